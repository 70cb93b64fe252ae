"""Importing this package registers PEDI with CVXPY: `prob.solve(solver="PEDI")`."""

from solver_backend import History

from . import cvxpy_compat, name
from .atoms import apply, convolve, fft
from .interface import TreeSolver, canonicalize
from .name import PEDI
from .tools.batch import solve_many
from .tools.comparison import compare
from .tools.explanation import explain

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

cvxpy_compat.register(TreeSolver())
name.tell_libraries()
