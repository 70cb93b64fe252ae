"""The dual step of Algorithm 4.1 on any cone: A y = b, A'z - s = d, y o d = mu e."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...arrays import Array, Index, Sparse, largest, row_of_entries
from ...cones import Algebra
from ...cones.algebra import inverse_root

MOST_STEPS = 100
WARM_STEPS = 12  # If s has moved so far that more are needed, a fresh start is quicker.
FEW_ROWS = 40  # Of A, up to which dense algebra is quicker than sparse.
LEAST_MU = 1e-12  # Relative to s and y. Below it, rounding decides the small eigenvalues.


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
    def work(self) -> float:
        """The cost of one step, in operations of about a nanosecond."""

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
        and np.diff(A.indptr).all()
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

    @property
    def work(self) -> float:
        dims, ranks = self.cone.layout()
        return 1e5 + float(dims @ np.where(ranks > 2, 300 + 5 * ranks, 50))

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

    def __init__(self, cone: Algebra, A: Sparse, b: Array) -> None:
        super().__init__(cone, A, b)
        self.last: DualStep | None = None
        self.is_dense = b.size <= FEW_ROWS
        self.rows = A.toarray() if self.is_dense else A
        row_sizes = abs(A).sum(axis=1)
        self.row_sizes = np.where(row_sizes > 0, row_sizes, 1.0)
        self.y_size = largest(b / self.row_sizes) or 1.0

    @property
    def work(self) -> float:
        dims = self.cone.layout()[0].astype(float)
        if self.is_dense:
            return 5 * (3e5 + self.b.size * (2e4 + 20 * dims.sum()))
        return 5 * (2e6 + 20 * float(dims @ dims) + 100 * self.A.nnz)

    def solve(self, s: Array, mu: float) -> DualStep:
        # Every solve begins at s = 0. Forgetting there makes a second solve repeat the first.
        last = self.last if s.any() else None
        step = self._follow(s, mu, last, is_warm=True) if last else None
        self.last = step = step or self._from_scratch(s, mu)
        return step

    def support(self, s: Array) -> float:
        return float(self.b @ self._from_scratch(s, 0.0).z) if s.any() else 0.0

    @cached_property
    def b0(self) -> float:
        """Here a = e, and cones that share a row of A count as one."""
        dims, ranks = self.cone.layout()
        owner = np.repeat(np.arange(dims.size), dims)
        entries = (np.ones(self.A.nnz), owner[self.A.indices], self.A.indptr)
        touches = sp.csr_array(entries, shape=(self.b.size, dims.size))
        _, group = connected_components(touches.T @ touches)
        trace = self.cone.apply(lambda _: 1 / _share_of_trace(self.cone), self.cone.identity())
        values = self.cone.eigenvalues(self._from_scratch(trace, 0.0).y)
        return float(np.bincount(np.repeat(group, ranks), values).max())

    def _from_scratch(self, s: Array, mu: float) -> DualStep:
        e, d_size = self.cone.identity(), 10 * max(largest(s), mu / self.y_size)
        start = DualStep(100 * self.y_size * e, d_size * e, np.zeros(self.b.size))
        step = self._follow(s, mu, start, is_warm=False)
        if step is None:
            raise ValueError(
                "The dual step has no solution. The y in the cone with A y = b must be bounded, "
                "and one of them must lie strictly inside the cone."
            )
        return step

    @np.errstate(invalid="ignore", divide="ignore")  # The loop ends where rounding spoils a point.
    def _follow(self, s: Array, mu: float, start: DualStep, is_warm: bool) -> DualStep | None:
        """Follow the central path down to mu, or as far towards it as rounding allows."""
        cone, (y, d, z) = self.cone, start
        e, least = cone.identity(), LEAST_MU * largest(s) * self.y_size
        mu, reached, full_steps = max(mu, least), None, 0
        for _ in range(WARM_STEPS if is_warm else MOST_STEPS):
            target = max(mu, float(0.1 * (y @ d) / (e @ e)))
            try:
                dy, dd, dz = self._direction(s, target, DualStep(y, d, z))
                length = min(1.0, 0.9 * cone.longest_step(y, dy), 0.9 * cone.longest_step(d, dd))
            except (np.linalg.LinAlgError, RuntimeError):
                break
            y, d, z = now = DualStep(y + length * dy, d + length * dd, z + length * dz)
            if not (np.isfinite(y @ d) and cone.barrier(y) + cone.barrier(d) < np.inf):
                break  # Rounding has put the point on the boundary.
            is_full = length == 1 and target == mu
            if not (is_full or target < 1e4 * least):
                continue
            infeasibility = self._infeasibility(s, now)
            reached = now if infeasibility < 1e-7 else reached
            is_central = largest(cone.product(y, d) / mu - e) < 1e-11 + 0.03 * least / mu
            full_steps += is_full  # After several, only rounding error is left.
            if full_steps == 8 or (is_central and infeasibility < 1e-12):
                return reached
        return None if is_warm else reached

    def _infeasibility(self, s: Array, now: DualStep) -> float:
        primal = (self.rows @ now.y - self.b) / (self.row_sizes * largest(now.y))
        dual = (self.rows.T @ now.z - s - now.d) / max(largest(s), largest(now.d))
        return max(largest(primal), largest(dual))

    def _direction(self, s: Array, mu: float, now: DualStep) -> DualStep:
        """The Newton step, which leaves one system in A Q_w A' for the change in z."""
        cone, A, (y, d, z) = self.cone, self.rows, now
        w = cone.scaling_point(d, y)
        residual = A.T @ z - s - d
        centring = mu * cone.inverse(d) - y - cone.quadratic(w, residual)
        right = A @ (y + centring) - self.b
        if self.is_dense:  # The matrix of Q_w is dense on each cone, however large.
            normal = np.array([A @ cone.quadratic(w, row) for row in A])
            dz = np.linalg.solve(normal + np.diag(_ridge(normal.diagonal())), right)
        else:
            normal = A @ cone.Q(w) @ A.T
            dz = splu(sp.csc_array(normal + sp.diags_array(_ridge(normal.diagonal())))).solve(right)
        lift = A.T @ dz
        return DualStep(centring - cone.quadratic(w, lift), residual + lift, dz)


def _ridge(diagonal: Array) -> Array:
    """The shift that keeps A Q_w A' regular if rows are dependent, or nearly so."""
    return np.where(diagonal > 0, 1e-14 * diagonal, 1.0)


def _share_of_trace(cone: Algebra) -> Array:
    """The weight of each eigenvalue of y in the product <e, y>: a half on second-order cones."""
    dims, ranks = cone.layout()
    ones = np.bincount(np.repeat(np.arange(dims.size), dims), cone.identity())
    return np.repeat(ones / ranks, ranks)
