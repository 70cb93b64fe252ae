"""The loss of multinomial regression."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr, softmax, wrightomega

from ...arrays import ROUNDING, Array, as_sparse, csr, largest, selection
from ..sets import Interval, Simplex
from ..sets.dual_set import ConicForm, Hessian, Loss
from .epigraph import exponential_cone, variables

MOST_STEPS = 50


class LogSumExp(Loss):
    """The sum of weight log(sum(exp(s))) over `count` groups of `dim` rows, group by group."""

    name = "log-sum-exp"
    holds_zero = False

    def __init__(self, dim: int, count: int, weight: ArrayLike = 1.0) -> None:
        super().__init__(count, weight, dim)
        self._simplex = Simplex(dim, count, self.weight)
        self.groups, self._weight = self._simplex.groups, self.weight[:, None]

    def values(self, s: Array) -> Array:
        rows = s.reshape(self.count, self.dim)
        most = rows.max(axis=1)
        return most + np.log(np.exp(rows - most[:, None]).sum(axis=1))

    def gradient(self, s: Array) -> Array:
        return (self._weight * softmax(s.reshape(self.count, self.dim), axis=1)).ravel()

    def hessian(self, s: Array) -> Hessian:
        y, starts = self.gradient(s), self.dim * np.arange(self.count + 1)
        V = csr(y / np.sqrt(self.weight).repeat(self.dim), np.arange(self.size), starts, self.size)
        return Hessian(y, V)

    def h(self, y: Array) -> float:
        rows = y.reshape(self.count, self.dim)
        if largest(rows.sum(axis=1) / self.weight - 1) > 100 * self.dim * ROUNDING:
            return np.inf
        return float(rel_entr(rows, self._weight).sum())

    def prox(self, v: Array, sigma: float | Array) -> Array:
        """y = sigma omega(z + shift), with the shift that gives each group its sum.

        That sum is convex in the shift, so Newton's method falls to it from above.
        """
        sigma = np.broadcast_to(sigma, self.size).reshape(self.count, self.dim)[:, :1]
        z, total = v.reshape(self.count, self.dim) / sigma, self._weight / sigma
        z = z - z.max(axis=1, keepdims=True) + total + np.log(total)
        for _ in range(MOST_STEPS):
            omega = wrightomega(z)
            sums = omega.sum(axis=1, keepdims=True)
            if largest(sums / total - 1) < 1e-13:
                break
            z -= (sums - total) / (omega / (1 + omega)).sum(axis=1, keepdims=True)
        return (omega * (self._weight / sums)).ravel()

    def epigraph(self, scale: float) -> ConicForm:
        """sum(exp(s - t)) <= 1."""
        ones, s, t, p = variables(self.size, self.count, self.size)
        spread = selection(self._simplex.groups, self.count)
        sums = as_sparse(ones[: self.count] - spread.T @ p), Interval(self.count, 0, np.inf)
        terms = exponential_cone(s - spread @ t, ones, p)
        return ConicForm(np.pad(self.weight, (0, self.size)), [sums, terms])

    def without_curvature(self) -> Simplex:
        return self._simplex

    @property
    def work(self) -> float:
        return 5 * super().work

    def describe(self) -> str:
        return f"{super().describe()} of {self.dim} entries"
