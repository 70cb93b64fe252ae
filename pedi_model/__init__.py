"""Importing this package registers PEDI with CVXPY: `prob.solve(solver="PEDI")`."""

from solver_backend import History

from .atoms import apply, convolve, fft
from .atoms.convolve import Convolve
from .cvxpy_compat import patches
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

patches.install(TreeSolver(), Convolve)
