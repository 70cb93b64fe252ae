"""Linear maps. They compose lazily, and only a factorisation asks one for its matrix."""

from .conversion import as_operator
from .fields import find_fields
from .operator import Operator
from .stencil import Stencil, find_stencil
from .stored import picking, stored

__all__ = ["Operator", "Stencil", "as_operator", "find_fields", "find_stencil", "picking", "stored"]
