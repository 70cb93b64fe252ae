"""N on the cones where it has a small dense block for each."""

from abc import ABC, abstractmethod

import numpy as np

from ...arrays import ROUNDING, Array
from ...cones import Semidefinite
from ...kernels import nonsymmetric

LOADING = 1 + 4 * ROUNDING * np.eye(3)  # Rounding must not make a block indefinite.


class Blocks(ABC):
    @abstractmethod
    def times(self, columns: Array, power: float) -> Array:
        """N^power times a matrix, for 1 and -1. For -1/2, any W with W'W = N^-1 will do."""

    @abstractmethod
    def matrices(self) -> Array:
        """The blocks, with shape (count, dim, dim)."""


class QuadraticBlocks(Blocks):
    """Q_v on semidefinite cones."""

    def __init__(self, cone: Semidefinite, v: Array) -> None:
        self.cone, self.v, self._powers = cone, v, {1.0: v}

    def times(self, columns: Array, power: float) -> Array:
        cone, powers = self.cone, self._powers
        if power not in powers:
            powers[power] = cone.apply(lambda values: np.abs(values) ** power, self.v)
        return cone.quadratic(powers[power], columns.T).reshape(-1, cone.size).T

    def matrices(self) -> Array:
        return self.cone.quadratic_blocks(self.v)


class SecantBlocks(Blocks):
    """On nonsymmetric cones no point scales u to d, so N is fitted to two secants."""

    def __init__(self, exponents: Array, u: Array, d: Array) -> None:
        self.roots, self.W, self.V = np.empty((3, 9 * exponents.size))
        nonsymmetric.scale(exponents, u, d, self.roots, self.W, self.V)

    def times(self, columns: Array, power: float) -> Array:
        out = np.empty(columns.shape)
        nonsymmetric.multiply(self.V if power > 0 else self.W, abs(power) == 1, columns, out)
        return out

    def matrices(self) -> Array:
        V = self.V.reshape(-1, 3, 3)
        return (V.mT @ V) * LOADING
