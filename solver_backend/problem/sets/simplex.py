"""Simplices: the dual sets of max, sum_largest and lambda_max."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...arrays import Array, Index, Mask, as_sparse, csr, selection, vector
from ...cones import Orthant, Semidefinite
from ...cones.algebra import whole_number
from ...kernels.budget import project_budget
from .ball import nonnegative
from .barrier import MOST_STEPS
from .dual_set import DualSet, Lifting
from .interval import Interval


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
        self.dim, self.count = whole_number(dim, "dim", 1), whole_number(count, "count")
        self.size = self.dim * self.count
        self.total = nonnegative(total, count, "The total")
        self.cap = np.minimum(vector(cap, count, "The cap", infinite=True), self.total)
        if (self.cap * dim < self.total).any():
            raise ValueError("The entries cannot reach the total: raise the cap.")
        self.is_capped = bool((self.cap < self.total).any())
        self._room = np.repeat(self.cap, dim).reshape(count, dim)
        self._shift = np.zeros(count)
        self.groups: Index = np.repeat(np.arange(count), dim)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        y, ones = np.empty_like(self._room), np.ones_like(self._room)
        project_budget(v.reshape(y.shape), ones, 0 * ones, self._room, self.total, y, self._shift)
        return y.ravel()

    def support(self, s: Array) -> float:
        rows = s.reshape(self.count, self.dim)
        if self.is_capped:
            return float(np.vdot(rows, fill_greedily(rows, self._room, self.total)))
        return float(self.total @ rows.max(axis=1))

    @property
    def b0(self) -> float:
        """An entry and its distance to the cap count as one cone, as on an interval."""
        return float(self.cap.max())

    def barrier_step(self, s: Array, mu: float) -> Array:
        if self._is_point.any():  # A point has no interior, so a simplex takes its place.
            y = self._substitute.barrier_step(s, mu)
            point = np.repeat(self.total / self.dim, self.dim)
            return np.where(np.repeat(self._is_point, self.dim), point, y)
        return self._capped_step(s, mu) if self.is_capped else super().barrier_step(s, mu)

    @cached_property
    def _is_point(self) -> Mask:
        return self.cap * self.dim <= self.total if self.is_capped else self.total == 0

    @cached_property
    def _substitute(self) -> "Simplex":
        total = np.where(self._is_point, 1.0, self.total)
        return Simplex(self.dim, self.count, total, np.where(self._is_point, 1.0, self.cap))

    def _capped_step(self, s: Array, mu: float) -> Array:
        """The step on the intervals [0, cap] at s - z, with the z that gives the right sum.

        The sum falls as z rises. Newton's method finds z, and bisects if it leaves its bracket.
        """
        rows, room = s.reshape(self.count, self.dim), self._room
        # Measured from the entry that is filled last, z keeps its digits however small mu is.
        last = np.ceil(self.total / self.cap).astype(int).clip(1, self.dim)
        rows = rows - np.sort(rows, axis=1)[np.arange(self.count), -last][:, None]
        low = rows.min(axis=1) - mu * self.dim / (self.cap * self.dim - self.total)
        high = rows.max(axis=1) + mu * self.dim / self.total
        z = np.zeros(self.count)
        for _ in range(MOST_STEPS):
            y = self._entries.barrier_step((rows - z[:, None]).ravel(), mu).reshape(room.shape)
            excess = y.sum(axis=1) - self.total
            is_unsolved = np.abs(excess) > 1e-14 * self.cap * self.dim
            if not is_unsolved.any():
                break
            low, high = np.where(excess > 0, z, low), np.where(excess > 0, high, z)
            slope = np.square(y * (room - y) / np.hypot(y, room - y)).sum(axis=1) / mu
            newton = z + excess / np.maximum(slope, 1e-300)
            inside = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            z = np.where(is_unsolved, inside, z)
        return y.ravel()

    @cached_property
    def _entries(self) -> Interval:
        return Interval(self.size, 0.0, self._room.ravel())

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
        self.size, self.semidefinite_orders = self.cone.size, self.cone.semidefinite_orders
        self._eigenvalues = Simplex(order, count, total)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        return self.cone.apply(self._eigenvalues.project, v)

    def barrier_step(self, s: Array, mu: float) -> Array:
        return self.cone.apply(lambda values: self._eigenvalues.barrier_step(values, mu), s)

    @property
    def b0(self) -> float:
        return self._eigenvalues.b0

    def support(self, s: Array) -> float:
        return self._eigenvalues.support(self.cone.eigenvalues(s))

    @property
    def work(self) -> float:
        return 3e4 + self.size * (100 + self.cone.order)

    def lifting(self) -> Lifting:
        diagonal, starts = np.flatnonzero(self.cone.identity()), np.arange(self.cone.count + 1)
        A = csr(np.ones(diagonal.size), diagonal, self.cone.order * starts, self.size)
        identity = selection(np.arange(self.size), self.size)
        return Lifting(self.cone, A, self._eigenvalues.total, identity)

    def describe(self) -> str:
        return f"{self.cone.count} x semidefinite cone of order {self.cone.order}, trace fixed"
