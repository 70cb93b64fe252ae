"""Intervals: the dual sets of abs, hinges, huber, inequalities and equalities."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Mask, compact, csr, distinct, expanded, selection, vector
from ...cones import Orthant
from ...kernels import dual
from ...kernels.linear import dot
from ...kernels.threads import over_range, sum_over_range
from .dual_set import Box, DualSet, Lifting, Radii


def nearer_kink(radius: Array, size: Array, inside: Array, scale: float) -> Mask:
    """At the optimum a norm's size is zero, or its y is not inside. Which is relatively nearer?"""
    return radius**2 * size * radius.size < inside * scale


class Interval(DualSet):
    """lower <= y <= upper in each of `size` rows, with h(y) = curvature y^2 / 2.

    ============= =========== =========================
    interval      curvature   term
    ============= =========== =========================
    [-a, a]       0           a abs(s)
    [0, a]        0           a pos(s)
    [-2M, 2M]     1/2         huber(s, M)
    [0, inf]      1/2         pos(s)^2
    [0, inf]      0           the constraint s <= 0
    [-inf, inf]   0           the constraint s = 0
    ============= =========== =========================

    All rows of a block are of one kind: bounded, [0, inf] or [-inf, inf], and curved or not.
    """

    groups = None

    def __init__(
        self, size: int, lower: ArrayLike, upper: ArrayLike, curvature: ArrayLike = 0.0
    ) -> None:
        self.size = int(size)
        self._lower = compact(lower, size, "The lower end", infinite=True)
        self._upper = compact(upper, size, "The upper end", infinite=True)
        low, high = distinct(self._lower), distinct(self._upper)
        self.is_curved = bool(np.any(curvature))
        self.curvature = vector(curvature, size, "The curvature") if self.is_curved else np.zeros(1)
        self.is_bounded = bool(np.isfinite(high - low).all())
        self.is_free = not self.is_bounded and bool((low == -np.inf).all())
        self.is_constraint = not (self.is_bounded or self.is_curved)
        self.holds_zero = bool(low.max(initial=0) <= 0 <= high.min(initial=0))
        self.is_norm = self.is_bounded and bool((low * high < 0).all())
        if self.is_bounded:
            is_valid = bool((low <= high).all())
        else:
            is_valid = bool((high == np.inf).all()) and (self.is_free or not low.any())
        if not is_valid or (self.is_curved and self.curvature.min() <= 0):
            raise ValueError(
                "The rows of an Interval must all be bounded with lower <= upper, all [0, inf] "
                "or all [-inf, inf], with curvature all zero or all positive. Use several blocks."
            )
        if self.is_bounded and not (self.is_curved or (low + high).any()):
            self.balls = Radii(self._upper, 1)

    @cached_property
    def lower(self) -> Array:
        return expanded(self._lower)

    @cached_property
    def upper(self) -> Array:
        return expanded(self._upper)

    @cached_property
    def box(self) -> Box:  # type: ignore[override]
        return Box(self.lower, self.upper, self.curvature if self.is_curved else 0.0)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        if self.is_curved:
            v = v / (1 + sigma * self.curvature)
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def support(self, s: Array) -> float:
        if self.is_curved:
            y = self.subgradient(s)
            return dot(s, y) - self.h(y)
        if self.is_constraint:
            return 0.0
        return sum_over_range(dual.interval_support, self.size, s, self.lower, self.upper)

    def h(self, y: Array) -> float:
        return dot(self.curvature * y, y) / 2 if self.is_curved else 0.0

    def subgradient(self, s: Array) -> Array:
        if self.is_constraint:
            return np.zeros(self.size)
        y = s / self.curvature if self.is_curved else np.where(s, np.copysign(np.inf, s), 0.0)
        return np.minimum(np.maximum(y, self.lower), self.upper)

    def restricted(self, is_kept: Mask) -> "Interval":
        curvature = self.curvature[is_kept] if self.is_curved else 0.0
        return Interval(int(is_kept.sum()), self.lower[is_kept], self.upper[is_kept], curvature)

    def without_curvature(self) -> "Interval":
        return Interval(self.size, self.lower, self.upper)

    def at_kink(self, s: Array, y: Array, scale: float) -> Mask | None:
        if self.is_curved or not self.is_bounded:
            return None
        inside = np.minimum(self.upper - y, y - self.lower)
        return nearer_kink((self.upper - self.lower) / 2, np.abs(s), inside, scale)

    def step(self, y: Array, s: Array, sigma: float, mu: float) -> None:
        if self.is_curved or not self.is_bounded:
            return super().step(y, s, sigma, mu)
        arrays = (y, s, self.lower, self.upper)
        over_range(dual.interval_step, self.size, self.size, *arrays, sigma, mu)

    def barrier_step(self, s: Array, mu: float) -> Array:
        if not self.is_curved:
            y = np.zeros(self.size)
            self.step(y, s, 1.0, mu)
            return y
        # The step is a fixed point of the flat one at s - curvature y, which falls as y rises.
        flat, low, high = self.without_curvature(), self.lower, self.upper
        for _ in range(53):
            y = (low + high) / 2
            is_low = y < flat.barrier_step(s - self.curvature * y, mu)
            low, high = np.where(is_low, y, low), np.where(is_low, high, y)
        return y

    @property
    def b0(self) -> float:
        return float((self.upper - self.lower).max())

    def lifting(self) -> Lifting:
        """A bounded row has the two entries (upper - y, y - lower), which sum to its width."""
        n = self.size
        pairs, starts = np.arange(2 * n), 2 * np.arange(n + 1)
        if self.is_bounded:
            width = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
            mix = np.column_stack([self.lower / width, self.upper / width]).ravel()
            A = csr(np.ones(2 * n), pairs, starts, 2 * n)
            return Lifting(Orthant(2 * n), A, width, csr(mix, pairs, starts, 2 * n))
        if self.is_free:
            E = csr(np.tile([1.0, -1.0], n), pairs, starts, 2 * n)
        else:
            E = selection(np.arange(n), n)
        return Lifting(Orthant(E.shape[1]), selection(pairs[:0], E.shape[1]), np.zeros(0), E)

    def describe(self) -> str:
        if self.is_constraint:
            return f"{self.size} x {'equality' if self.is_free else 'inequality'}"
        return f"{self.size} x interval" + " with curvature" * self.is_curved
