"""Affine maps of the unknowns. `Affine` is the interface, and nothing here knows CVXPY."""

from .affine import Affine, Explicit, is_increasing, require_room
from .gather import Gather, flat
from .slices import Slices

__all__ = ["Affine", "Explicit", "Gather", "Slices", "flat", "is_increasing", "require_room"]
