"""The nonnegative orthant."""

import numpy as np

from ..arrays import Array, Index, Sparse, selection
from .algebra import Algebra, Compose, step_to_boundary, whole_number


class Orthant(Algebra):
    """Vectors of `size` entries under the entrywise product."""

    def __init__(self, size: int) -> None:
        self.size = whole_number(size, "size")

    def __repr__(self) -> str:
        return f"Orthant({self.size})"

    def identity(self) -> Array:
        return np.ones(self.size)

    def product(self, x: Array, y: Array) -> Array:
        return x * y

    def divide(self, x: Array, y: Array) -> Array:
        return y / x

    def quadratic(self, x: Array, y: Array) -> Array:
        return x * x * y

    def spectral(self, x: Array) -> tuple[Array, Compose]:
        return x, np.asarray

    def Q(self, x: Array) -> Sparse:
        return selection(np.arange(self.size), self.size, x * x)

    def layout(self) -> tuple[Index, Index]:
        return np.ones(self.size, int), np.ones(self.size, int)

    def scaling_point(self, x: Array, y: Array) -> Array:
        return np.sqrt(y / x)

    def longest_step(self, x: Array, h: Array) -> float:
        return step_to_boundary(-(h / x).min(initial=0.0))
