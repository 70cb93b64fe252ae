"""Affine maps of the unknowns. `Affine` is the interface, and nothing here knows CVXPY."""

from .affine import Affine, Explicit, is_increasing, require_room
from .gather import Gather, flat

__all__ = ["Affine", "Explicit", "Gather", "flat", "is_increasing", "require_room"]
