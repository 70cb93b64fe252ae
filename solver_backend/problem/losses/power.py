"""The losses of p-norm fits and of market impact, and the utilities of fair shares."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, largest
from ...kernels.linear import dot
from ..sets import DualSet, Interval
from ..sets.dual_set import ConicForm, Hessian, Loss
from .epigraph import power_cone, variables

MOST_STEPS = 50
NEAR_ZERO = 1e-8  # Of the largest row. Below p = 2 the curvature has no bound at zero.


class Power(Loss):
    """The sum of weight |s|^p, for p > 1."""

    def __init__(self, p: float, count: int, weight: ArrayLike = 1.0) -> None:
        super().__init__(count, weight)
        self.p, self.name, self._slope = p, f"power {p:.4g}", abs(p) * self.weight
        self.has_inverse = p > 1

    def values(self, s: Array) -> Array:
        return np.abs(s) ** self.p

    def gradient(self, s: Array) -> Array:
        return self._slope * np.sign(s) * np.abs(s) ** (self.p - 1)

    def inverse(self, y: Array) -> Array:
        return np.sign(y) * (np.abs(y) / self._slope) ** (1 / (self.p - 1))

    def hessian(self, s: Array) -> Hessian:
        size = np.maximum(np.abs(s), NEAR_ZERO * largest(s) or 1.0)
        return Hessian(self._slope * abs(self.p - 1) * size ** (self.p - 2))

    def h(self, y: Array) -> float:
        p = self.p
        return (1 - 1 / p) * dot(self._slope, (np.abs(y) / self._slope) ** (p / (p - 1)))

    def prox(self, v: Array, sigma: float | Array) -> Array:
        return np.sign(v) * self._root(np.maximum(np.abs(v), 1e-300), sigma)

    def _root(self, v: Array, sigma: float | Array) -> Array:
        """y = slope a^(p - 1) at the a > 0 with y + sigma a = v, or y - sigma a = v if p < 1.

        With each term on the side where it is positive, the logarithms of the two sides differ by
        a convex or concave function of log(a), so Newton's method converges from anywhere.
        """
        order, log_slope, log_sigma = self.p - 1, np.log(self._slope), np.log(sigma)
        with np.errstate(divide="ignore"):
            above, below = np.log(np.maximum(v, 0.0)), np.log(np.maximum(-v, 0.0))
        log_a = np.zeros(self.size)
        for _ in range(MOST_STEPS):
            y, linear = log_slope + order * log_a, log_sigma + log_a
            if order > 0:
                left, right = np.logaddexp(y, linear), above
                rate = np.exp(linear - left)
            else:
                left, right = np.logaddexp(y, below), np.logaddexp(above, linear)
                rate = -np.exp(linear - right)
            log_a -= (step := (left - right) / (rate + order * np.exp(y - left)))
            if largest(step) < 1e-9:
                break
        return np.exp(log_slope + order * log_a)

    def without_rounding(self, s: Array, error: Array) -> tuple[float, float]:
        """Without a domain the loss vanishes at s = 0, as a square does."""
        return (Loss if self.domain else DualSet).without_rounding(self, s, error)

    def epigraph(self, scale: float) -> ConicForm:
        ones, s, t = variables(self.size, self.size)
        cost = self.weight * scale ** (self.p - 1)
        return ConicForm(cost, [power_cone(t, scale * ones, s, 1 / self.p)])

    def without_curvature(self) -> Interval:
        return Interval(self.size, -np.inf, np.inf)

    @property
    def work(self) -> float:
        return 5 * super().work


class Utility(Power):
    """The sum of -weight (-s)^p for 0 < p < 1, and of weight (-s)^p for p < 0."""

    holds_zero = False

    def __init__(self, p: float, count: int, weight: ArrayLike = 1.0) -> None:
        super().__init__(p, count, weight)
        self.domain: Interval = Interval(self.size, 0.0, np.inf)
        self.falls_forever = p > 0

    def values(self, s: Array) -> Array:
        return np.where(s > 0, np.inf, -np.sign(self.p) * np.abs(s) ** self.p)

    def gradient(self, s: Array) -> Array:
        return self._slope * np.abs(s) ** (self.p - 1)

    def h(self, y: Array) -> float:
        return np.inf if (y < 0).any() else -super().h(y)

    def prox(self, v: Array, sigma: float | Array) -> Array:
        return self._root(v, sigma)

    def guess(self, s: Array, y: Array) -> Array:
        return np.where(y > 0, -((y / self._slope) ** (1 / (self.p - 1))), np.where(s < 0, s, -1.0))

    def epigraph(self, scale: float) -> ConicForm:
        ones, s, t = variables(self.size, self.size)
        cost = self.weight * scale ** (self.p - 1)
        if self.p > 0:
            return ConicForm(-cost, [power_cone(-s, scale * ones, t, self.p)])
        return ConicForm(cost, [power_cone(t, -s, scale * ones, 1 / (1 - self.p))])

    def without_curvature(self) -> Interval:
        return self.domain
