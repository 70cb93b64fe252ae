"""Reading total variation straight from slices of the variables, with no matrix and no index.

It is a short cut. Whatever it declines is compiled to a form, which also names any fault.
"""

from .assembly import read_grid
from .solving import solve_as_grid

__all__ = ["read_grid", "solve_as_grid"]
