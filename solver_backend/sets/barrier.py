"""The dual step of Algorithm 4.1 on any cone: A y = b, A'z - s = d, y o d = mu e."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from ..arrays import Array, Index, Sparse, largest, row_of_entries
from ..cones import Algebra
from ..cones.algebra import inverse_root

MOST_STEPS = 100


class DualStep(NamedTuple):
    y: Array
    d: Array
    z: Array


class BarrierSolver(ABC):
    """Solves the dual step on {y in cone: A y = b}."""

    def __init__(self, cone: Algebra, A: Sparse, b: Array) -> None:
        self.cone, self.A, self.b = cone, A, b

    @abstractmethod
    def solve(self, s: Array, mu: float) -> DualStep:
        """The step for s = K x."""

    @abstractmethod
    def support(self, s: Array) -> float:
        """The maximum of <s, y> over the set, or an upper bound that is tight to ten digits."""

    @property
    @abstractmethod
    def b0(self) -> float:
        """The largest <a, y> of one cone, with a scaled so that its least eigenvalue is 1."""


def barrier_solver(cone: Algebra, A: Sparse, b: Array) -> BarrierSolver:
    """The quickest solver that applies."""
    dims, ranks = cone.layout()
    cone_of_entry = np.repeat(np.arange(dims.size), dims)[A.indices]
    row_of_cone = np.full(dims.size, -1)
    row_of_cone[cone_of_entry] = row_of_entries(A.indptr)
    a = A.sum(axis=0)
    if (
        np.array_equal(row_of_cone[cone_of_entry], row_of_entries(A.indptr))
        and (cone.eigenvalues(a) > 0).all()
        and (b > 0).all()
    ):
        return OneRowPerCone(cone, A, b, a, np.repeat(row_of_cone, ranks))
    return InnerNewton(cone, A, b)


class OneRowPerCone(BarrierSolver):
    """Each cone meets one row, <a, y> = b with a inside the cone.

    Scaling by Q_{a^(-1/2)} turns a into e. Then y shares its frame with s, and its eigenvalues
    are mu / (z - lambda_i(s)), which leaves one scalar equation for each z.
    """

    def __init__(self, cone: Algebra, A: Sparse, b: Array, a: Array, row: Index) -> None:
        super().__init__(cone, A, b)
        self.a, self.row = a, row
        self.scaling = cone.apply(inverse_root, a)
        self.share = _share_of_trace(cone)
        self.is_rank_two = (np.bincount(row) == 2).all() and np.ptp(self.share) == 0

    def solve(self, s: Array, mu: float) -> DualStep:
        values, compose = self.cone.spectral(self.cone.quadratic(self.scaling, s))
        top = self._row_maximum(values)
        below = top[self.row] - values
        margin = self._closed_form(below, mu) if self.is_rank_two else self._root(below, mu)
        y = self.cone.quadratic(self.scaling, compose(mu / (margin[self.row] + below)))
        return DualStep(y, self.A.T @ (top + margin) - s, top + margin)

    def _closed_form(self, below: Array, mu: float) -> Array:
        """z - lambda_max on a ball or an interval, where the equation is a quadratic."""
        m, half = self.share[0] * mu / self.b, np.bincount(self.row, below) / 2
        return m + m * m / (half + np.hypot(m, half))

    def _root(self, below: Array, mu: float) -> Array:
        """z - lambda_max by Newton's method on 1 / <e, y>, which is concave and so rises to it."""
        margin = self.share.min() * mu / self.b
        for _ in range(MOST_STEPS):
            values = mu / (margin[self.row] + below)
            total = np.bincount(self.row, self.share * values)
            slope = np.bincount(self.row, self.share * values**2) / mu
            margin = margin + (total / self.b - 1) * total / slope
            if largest(total / self.b - 1) < 1e-13:
                break
        return margin

    def support(self, s: Array) -> float:
        values = self.cone.eigenvalues(self.cone.quadratic(self.scaling, s))
        return float(self.b @ self._row_maximum(values))

    @property
    def b0(self) -> float:
        return float((self.b[self.row] / (self.share * self.cone.eigenvalues(self.a))).max())

    def _row_maximum(self, values: Array) -> Array:
        top = np.full(self.b.size, -np.inf)
        np.maximum.at(top, self.row, values)
        return top


class InnerNewton(BarrierSolver):
    """A general A, by Newton steps with Nesterov-Todd scaling, from the previous solution."""

    last: DualStep | None = None

    def solve(self, s: Array, mu: float) -> DualStep:
        step = self._follow(s, mu, self.last) if self.last else None
        self.last = step or self._from_scratch(s, mu)
        return self.last

    def support(self, s: Array) -> float:
        return float(self.b @ self._maximise(s).z) if s.any() else 0.0

    @cached_property
    def b0(self) -> float:
        dims, ranks = self.cone.layout()
        owner = np.repeat(np.arange(dims.size), dims)
        touches = sp.csr_array((np.ones(self.A.nnz), owner[self.A.indices], self.A.indptr))
        touches.resize(self.b.size, dims.size)
        _, group = connected_components(touches.T @ touches)
        trace = self.cone.spectral(self.cone.identity())[1](1 / _share_of_trace(self.cone))
        values = self.cone.eigenvalues(self._maximise(trace).y)
        return float(np.bincount(np.repeat(group, ranks), values).max())

    @cached_property
    def _y_size(self) -> float:
        return largest(self.b) / largest(self.A.data) or 1.0

    def _maximise(self, s: Array) -> DualStep:
        return self._from_scratch(s, 1e-11 * largest(s) * self._y_size, centrality=0.5)

    def _from_scratch(self, s: Array, mu: float, centrality: float = 1e-11) -> DualStep:
        e, d_size = self.cone.identity(), 10 * max(largest(s), mu / self._y_size)
        start = DualStep(10 * self._y_size * e, d_size * e, np.zeros(self.b.size))
        step = self._follow(s, mu, start, centrality)
        if step is None:
            raise ValueError(
                "The dual step has no solution. A must have independent rows, and the y in the "
                "cone with A y = b must be bounded and include a point strictly inside the cone."
            )
        return step

    def _follow(
        self, s: Array, mu: float, start: DualStep, centrality: float = 1e-11
    ) -> DualStep | None:
        cone, A, (y, d, z) = self.cone, self.A, start
        e, full_steps = cone.identity(), 0
        for _ in range(MOST_STEPS):
            target = max(mu, 0.2 * (y @ d) / (e @ e))
            Q = cone.Q(cone.scaling_point(d, y))
            r_d = A.T @ z - s - d
            aim = target * cone.inverse(d) - y - Q @ r_d
            dz = np.atleast_1d(spsolve(sp.csc_array(A @ Q @ A.T), A @ (y + aim) - self.b))
            dy, dd = aim - Q @ (A.T @ dz), r_d + A.T @ dz
            if not np.isfinite(dy).all():
                return None
            length = min(1.0, 0.9 * cone.longest_step(y, dy), 0.9 * cone.longest_step(d, dd))
            y, d, z = y + length * dy, d + length * dd, z + length * dz
            if length == 1 and target == mu:
                full_steps += 1  # After several, rounding is all that is left.
                if full_steps == 8 or largest(cone.product(y, d) / mu - e) < centrality:
                    return DualStep(y, d, z)
        return None


def _share_of_trace(cone: Algebra) -> Array:
    """What each eigenvalue of y adds to the dot product <e, y>: a half on second-order cones."""
    dims, ranks = cone.layout()
    ones = np.bincount(np.repeat(np.arange(dims.size), dims), cone.identity())
    return np.repeat(ones / ranks, ranks)
