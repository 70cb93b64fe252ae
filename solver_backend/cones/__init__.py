"""Euclidean Jordan algebras, whose squares form the symmetric cones."""

from .algebra import Algebra
from .orthant import Orthant
from .product import Product
from .second_order import SecondOrder
from .semidefinite import Semidefinite

__all__ = ["Algebra", "Orthant", "Product", "SecondOrder", "Semidefinite"]
