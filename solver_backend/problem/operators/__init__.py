"""Linear maps, and finding the fastest representation of a matrix."""

from .operator import Operator
from .representations import as_operator
from .stencil import Stencil, find_stencil

__all__ = ["Operator", "Stencil", "as_operator", "find_stencil"]
