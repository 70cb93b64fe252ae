"""The loss of photon counts, of log utilities and of analytic centres."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...kernels.scalar_prox import LOGARITHM
from ..sets import Interval
from ..sets.dual_set import ConicForm, Hessian, Loss
from .epigraph import exponential_cone, variables


class Logarithm(Loss):
    """The sum of -weight log(-s)."""

    name = "logarithmic loss"
    holds_zero = False
    falls_forever = has_inverse = True

    def __init__(self, count: int, weight: ArrayLike = 1.0) -> None:
        super().__init__(count, weight)
        self.domain: Interval = Interval(self.size, 0.0, np.inf)

    def values(self, s: Array) -> Array:
        return -np.log(-s)

    def gradient(self, s: Array) -> Array:
        return self.weight / np.abs(s)

    def inverse(self, y: Array) -> Array:
        return -self.weight / y

    def hessian(self, s: Array) -> Hessian:
        return Hessian(self.weight / s**2)

    def h(self, y: Array) -> float:
        return self.support(-y / self.weight) - self.weight.sum()

    def prox(self, v: Array, sigma: float | Array) -> Array:
        """The positive root of y^2 - v y = sigma weight, in the form that does not cancel."""
        product = sigma * self.weight
        larger = (np.abs(v) + np.sqrt(v * v + 4 * product)) / 2
        return np.where(v > 0, larger, product / larger)

    def scalar_term(self, scale: Array) -> tuple[int, Array, float]:
        return LOGARITHM, self.weight, 0.0

    def guess(self, s: Array, y: Array) -> Array:
        return np.where(y > 0, -self.weight / y, np.where(s < 0, s, -1.0))

    def epigraph(self, scale: float) -> ConicForm:
        ones, s, t = variables(self.size, self.size)
        return ConicForm(self.weight / scale, [exponential_cone(-t, scale * ones, -s)])

    def without_curvature(self) -> Interval:
        return self.domain

    @property
    def work(self) -> float:
        return 1e4 + 8.0 * self.size
