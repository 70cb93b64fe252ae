"""The loss of logistic regression."""

import numpy as np
from scipy.special import expit, rel_entr, wrightomega

from ...arrays import Array
from ..sets import Interval
from ..sets.dual_set import ConicForm, Hessian, Loss
from .epigraph import exponential_cone, variables

NEWTON_STEPS = 5  # From within log(2) of the root, they reach rounding.


class Logistic(Loss):
    """The sum of weight log(1 + exp(s))."""

    name = "logistic loss"

    def values(self, s: Array) -> Array:
        return np.maximum(s, 0.0) + np.log1p(np.exp(-np.abs(s)))

    def gradient(self, s: Array) -> Array:
        return self.weight * expit(s)

    def hessian(self, s: Array) -> Hessian:
        return Hessian(self.gradient(s) * expit(-s))

    def h(self, y: Array) -> float:
        """By log1p, since a nearly perfect fit is all in the digits that 1 - p would lose."""
        p = y / self.weight
        rest = np.where(p == 1, 0.0, (1 - p) * np.log1p(-p))
        return float(self.weight @ (rel_entr(p, 1.0) + np.where(p > 1, np.inf, rest)))

    def prox(self, v: Array, sigma: float | Array) -> Array:
        """By symmetry s <= 0, where expit is convex and at least exp / 2. So Newton's method
        falls to the root from that of the exponential."""
        v, sigma = v / self.weight, sigma / self.weight
        is_mirrored = v > 0.5
        v = np.minimum(v, 1 - v)
        omega = wrightomega(v / sigma - np.log(2 * sigma))
        s = np.log(2 * sigma * omega + 1e-300).clip(max=0.0)
        for _ in range(NEWTON_STEPS):
            p = expit(s)
            s -= (p + sigma * s - v) / (p * (1 - p) + sigma)
        return self.weight * expit(np.where(is_mirrored, -s, s))

    def epigraph(self, scale: float) -> ConicForm:
        """exp(s - t) + exp(-t) <= 1."""
        ones, s, t, p = variables(self.size, self.size, self.size)
        cones = [exponential_cone(s - t, ones, p), exponential_cone(-t, ones, ones - p)]
        return ConicForm(np.pad(self.weight, (0, self.size)), cones)

    def without_curvature(self) -> Interval:
        return Interval(self.size, 0.0, self.weight)
