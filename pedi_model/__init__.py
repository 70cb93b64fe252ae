"""Importing this package registers PEDI with CVXPY: `prob.solve(solver="PEDI")`."""

from solver_backend import History

from . import cvxpy_private
from .atoms import convolve
from .batch import solve_many
from .comparison import compare
from .explanation import explain
from .interface import TreeSolver, canonicalize
from .name import PEDI

__all__ = ["PEDI", "History", "canonicalize", "compare", "convolve", "explain", "solve_many"]

cvxpy_private.register(TreeSolver())
