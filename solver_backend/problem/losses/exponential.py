"""The loss of Poisson regression."""

import numpy as np
from scipy.special import rel_entr, wrightomega

from ...arrays import Array
from ..sets import Interval
from ..sets.dual_set import ConicForm, Hessian, Loss
from .epigraph import exponential_cone, variables


class Exponential(Loss):
    """The sum of weight exp(s)."""

    name = "exponential loss"

    def values(self, s: Array) -> Array:
        return np.exp(s)

    def gradient(self, s: Array) -> Array:
        return self.weight * np.exp(s)

    def hessian(self, s: Array) -> Hessian:
        return Hessian(self.gradient(s))

    def h(self, y: Array) -> float:
        return float(np.sum(rel_entr(y, self.weight) - y))

    def prox(self, v: Array, sigma: float | Array) -> Array:
        """Wright's omega(z) is the root of omega + log(omega) = z."""
        return sigma * wrightomega(v / sigma + np.log(self.weight / sigma))

    def epigraph(self, scale: float) -> ConicForm:
        ones, s, t = variables(self.size, self.size)
        return ConicForm(self.weight, [exponential_cone(s, ones, t)])

    def without_curvature(self) -> Interval:
        return Interval(self.size, 0.0, np.inf)
