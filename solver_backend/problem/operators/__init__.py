"""Linear maps. They compose lazily, and only a factorisation asks one for its matrix."""

from .conversion import as_operator
from .differences import find_grid
from .grid import Grid
from .operator import Operator
from .stencil import Stencil
from .stored import picking, stored

__all__ = ["Grid", "Operator", "Stencil", "as_operator", "find_grid", "picking", "stored"]
