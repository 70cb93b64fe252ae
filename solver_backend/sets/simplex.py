"""Simplices: the dual sets of max, sum_largest and lambda_max."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..arrays import Array, Sparse, as_sparse, csr, selection, vector
from ..cones import Orthant, Semidefinite
from ..kernels.budget import project_budget
from .ball import nonnegative
from .dual_set import DualSet, Lifting


def fill_greedily(s: Array, room: Array, total: Array) -> Array:
    """Row by row, the maximiser of <s, y> over 0 <= y <= room with the sum `total`."""
    order = np.argsort(-s, axis=1)
    room = np.minimum(np.take_along_axis(room, order, axis=1), total[:, None])
    y = np.empty_like(s)
    left = total[:, None] - (room.cumsum(axis=1) - room)
    np.put_along_axis(y, order, np.clip(left, 0, room), axis=1)
    return y


class Simplex(DualSet):
    """`count` sets of `dim` entries in [0, cap] that sum to `total`. Rows come set by set.

    The term is total max(s) without a cap, and the sum of the k largest with cap 1 and total k.
    """

    holds_zero = False

    def __init__(self, dim: int, count: int, total: ArrayLike, cap: ArrayLike = np.inf) -> None:
        self.dim, self.count, self.size = int(dim), int(count), int(dim * count)
        self.total = nonnegative(total, count, "The total")
        self.cap = np.minimum(vector(cap, count, "The cap", infinite=True), self.total)
        if (self.cap * dim < self.total).any():
            raise ValueError("The entries cannot reach the total: raise the cap.")
        self.is_capped = bool((self.cap < self.total).any())
        self._room = np.repeat(self.cap, dim).reshape(count, dim)
        self._shift = np.zeros(count)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        y, ones = np.empty_like(self._room), np.ones_like(self._room)
        project_budget(v.reshape(y.shape), ones, 0 * ones, self._room, self.total, y, self._shift)
        return y.ravel()

    def support(self, s: Array) -> float:
        rows = s.reshape(self.count, self.dim)
        if self.is_capped:
            return float(np.vdot(rows, fill_greedily(rows, self._room, self.total)))
        return float(self.total @ rows.max(axis=1))

    def lifting(self) -> Lifting:
        n, entries = self.size, np.arange(self.size)
        sums = csr(np.ones(n), entries, self.dim * np.arange(self.count + 1), n)
        if not self.is_capped:
            return Lifting(Orthant(n), sums, self.total, selection(entries, n))
        A = as_sparse(sp.block_array([[sums, None], [sp.eye_array(n), sp.eye_array(n)]]))
        b = np.concatenate([self.total, self._room.ravel()])
        return Lifting(Orthant(2 * n), A, b, selection(entries, 2 * n))

    def describe(self) -> str:
        return f"{self.count} x {'capped ' * self.is_capped}simplex of {self.dim} entries"


class Spectraplex(DualSet):
    """Positive semidefinite matrices with the trace `total`. The term is total lambda_max(S).

    Rows come packed as in `Semidefinite`.
    """

    holds_zero = False

    def __init__(self, order: int, count: int, total: ArrayLike) -> None:
        self.cone = Semidefinite(order, count)
        self.size = self.cone.size
        self._eigenvalues = Simplex(order, count, total)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        return self.cone.apply(self._eigenvalues.project, v)

    def support(self, s: Array) -> float:
        return self._eigenvalues.support(self.cone.eigenvalues(s))

    @property
    def work(self) -> float:
        return 3e4 + self.size * (100 + self.cone.order)

    def lifting(self) -> Lifting:
        diagonal, starts = np.flatnonzero(self.cone.identity()), np.arange(self.cone.count + 1)
        A: Sparse = csr(np.ones(diagonal.size), diagonal, self.cone.order * starts, self.size)
        identity = selection(np.arange(self.size), self.size)
        return Lifting(self.cone, A, self._eigenvalues.total, identity)

    def describe(self) -> str:
        return f"{self.cone.count} x semidefinite cone of order {self.cone.order}, trace fixed"
