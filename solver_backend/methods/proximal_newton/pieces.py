"""The part of a problem that is not smooth: a kink and two bounds on each entry."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Index, Mask
from ...kernels.linear import dot


class Pieces(NamedTuple):
    """For lower <= x <= upper, the slope `left` below `at` and the slope `right` above it."""

    at: Array
    left: Array
    right: Array
    lower: Array
    upper: Array

    def take(self, index: Index) -> "Pieces":
        return Pieces(*(part[index] for part in self))

    def rise(self, x: Array, u: Array) -> float:
        """The change from x to u."""
        above = np.maximum(u, self.at) - np.maximum(x, self.at)
        return dot(self.right, above) + dot(self.left, u - x - above)

    def slopes(self, x: Array) -> tuple[Array, Array]:
        """The ends of the subdifferential, which meet where x is free to move."""
        least = np.where(x <= self.lower, -np.inf, np.where(x > self.at, self.right, self.left))
        most = np.where(x >= self.upper, np.inf, np.where(x < self.at, self.left, self.right))
        return least, most

    def is_free(self, x: Array) -> Mask:
        """Whether each entry lies inside a linear piece."""
        return (self.lower < x) & (x < self.upper) & ((x != self.at) | (self.left == self.right))

    def excess(self, x: Array, gradient: Array) -> Array:
        """The violation of optimality at each entry: negative at a strict kink or bound."""
        least, most = self.slopes(x)
        return np.maximum(gradient + least, -gradient - most)

    def ends(self, x: Array) -> tuple[Array, Array]:
        """The ends of the linear piece that x lies on."""
        has_kink = self.left < self.right
        low = np.where(has_kink & (x >= self.at), np.maximum(self.at, self.lower), self.lower)
        return low, np.where(has_kink & (x <= self.at), np.minimum(self.at, self.upper), self.upper)

    def prox(self, x: Array, gradient: Array, curvature: Array) -> Array:
        """argmin of the pieces + <gradient, u> + curvature (u - x)^2 / 2."""
        ends = (x - (gradient + slope) / curvature for slope in (self.right, self.left))
        return np.clip(np.clip(self.at, *ends), self.lower, self.upper)
