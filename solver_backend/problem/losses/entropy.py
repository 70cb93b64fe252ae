"""The loss of maximum entropy and of entropic transport."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, wrightomega

from ...arrays import Array
from ...kernels.linear import dot
from ...kernels.scalar_prox import ENTROPY
from ..sets import Interval
from ..sets.dual_set import ConicForm, Loss
from .epigraph import exponential_cone, variables


class Entropy(Loss):
    """The sum of weight p log(p) for p = -s. Its curvature has no bound where p may be zero."""

    name = "negative entropy"
    holds_zero = False
    has_inverse = True

    def __init__(self, count: int, weight: ArrayLike = 1.0) -> None:
        super().__init__(count, weight)
        self.domain = Interval(self.size, 0.0, np.inf)

    def values(self, s: Array) -> Array:
        return -entr(-s)

    def gradient(self, s: Array) -> Array:
        return -self.weight * (1 + np.log(np.maximum(-s, 1e-300)))

    def inverse(self, y: Array) -> Array:
        return -np.exp(np.clip(-y / self.weight - 1, -600.0, 600.0))

    def h(self, y: Array) -> float:
        return dot(self.weight, np.exp(-y / self.weight - 1))

    def prox(self, v: Array, sigma: float | Array) -> Array:
        v, sigma = v / self.weight, sigma / self.weight
        omega = wrightomega(np.log(sigma) - v - 1)  # omega = sigma p.
        return self.weight * np.where(omega < 1, v + omega, -1 - np.log(omega / sigma))

    def scalar_term(self, scale: Array) -> tuple[int, Array, Array]:
        return ENTROPY, self.weight * scale, self.weight * scale * (1 + np.log(scale))

    def epigraph(self, scale: float) -> ConicForm:
        ones, s, t = variables(self.size, self.size)
        return ConicForm(self.weight, [exponential_cone(-t - np.log(scale) * s, -s, scale * ones)])

    def without_curvature(self) -> Interval:
        return Interval(self.size, -np.inf, np.inf)
