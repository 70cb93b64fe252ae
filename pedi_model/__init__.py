"""Importing this package registers PEDI with CVXPY: `prob.solve(solver="PEDI")`."""

from solver_backend import History

from . import cvxpy_private, name
from .atoms import apply, convolve, fft
from .batch import solve_many
from .comparison import compare
from .explanation import explain
from .interface import TreeSolver, canonicalize
from .name import PEDI

__all__ = [
    "PEDI",
    "History",
    "apply",
    "canonicalize",
    "compare",
    "convolve",
    "explain",
    "fft",
    "solve_many",
]

cvxpy_private.register(TreeSolver())
name.tell_libraries()
