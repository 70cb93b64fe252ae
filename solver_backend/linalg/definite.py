"""Solving with a matrix that may be positive definite, dense or sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..arrays import Array
from ..clock import Clock
from .ldl import Elimination, Factorisation
from .ordering import Graph

Solver = Callable[[Array], Array]


class Cholesky:
    """The factors of a symmetric H plus any diagonal. They take `work`, which for a sparse H is
    inf if it would be far more than `most_work`."""

    def __init__(self, H: Any, most_work: float = np.inf) -> None:
        self.H, self.work = H, 0.0
        if sp.issparse(H):
            self._upper = upper = sp.triu(H, 1, "coo")
            graph = Graph(H.shape[0], *(one.astype(np.uint32) for one in upper.coords))
            self._elimination = Elimination(graph, Clock(np.inf), most_work)
            self.work = self._elimination.factor_work

    def solver(self, shift: Array) -> Solver | None:
        """That of H + diag(shift), if all its pivots are positive."""
        if not sp.issparse(self.H):
            shifted = (self.H + np.diag(shift)).T
            root, info = lapack.dpotrf(shifted, lower=True, overwrite_a=True)
            return None if info else lambda b: lapack.dpotrs(root, b, lower=True)[0]
        factors = Factorisation(self._elimination, np.ones(shift.size), Clock(np.inf))
        diagonal = self.H.diagonal()
        factors.factor(self._upper.data, diagonal + shift)
        return factors.solve if factors.had_positive_pivots(diagonal + shift) else None
