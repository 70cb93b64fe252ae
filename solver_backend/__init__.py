"""PEDI's numerical backend, usable without CVXPY.

It solves  min over x of G(x) + the sum over blocks of max over y in Y of <K x + c, y>.
"""

from .block import Block
from .cones import Orthant, Product, SecondOrder, Semidefinite
from .form import Form
from .primal import Proximable, Quadratic
from .reporting import History
from .result import Progress, Result, Status
from .sets import Ball, Cone, Interval, Section, Simplex, SpectralBall, Spectraplex, lift_ball
from .solver import solve

__all__ = [
    "Ball",
    "Block",
    "Cone",
    "Form",
    "History",
    "Interval",
    "Orthant",
    "Product",
    "Progress",
    "Proximable",
    "Quadratic",
    "Result",
    "SecondOrder",
    "Section",
    "Semidefinite",
    "Simplex",
    "SpectralBall",
    "Spectraplex",
    "Status",
    "lift_ball",
    "solve",
]
