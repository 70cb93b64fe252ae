"""The dual sets of constraints in cones that are not their own duals."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...cones.algebra import whole_number
from ...kernels import exponential, power
from .dual_set import DualCone


class NonsymmetricCone(DualCone):
    """The term is the constraint that each triple (p, r, t) of -s lies in a cone.

    y ranges over the dual cones. `interior` lies in both: it is minus the barrier's gradient there.
    """

    has_common_unit = False
    exponents: Array

    def __init__(self, exponents: Array) -> None:
        self.exponents, self.size = exponents, 3 * exponents.size
        self.groups = np.repeat(np.arange(exponents.size), 3)

    def _element(self, v: Array) -> Array:
        """The kernels do not check their indices."""
        if v.shape != (self.size,):
            raise ValueError(f"A point of this set has shape ({self.size},), not {v.shape}.")
        return np.ascontiguousarray(v, float)


class ExponentialCone(NonsymmetricCone):
    """`count` constraints p exp(t / p) <= r, with their limits at p = 0."""

    def __init__(self, count: int = 1) -> None:
        super().__init__(np.ones(whole_number(count, "count")))

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        exponential.project_dual(self._element(v), out := np.empty(self.size))
        return out

    def interior(self) -> Array:
        return np.tile([0.8051020015847954, 1.290927709856958, -0.8278383990656786], self.size // 3)

    @property
    def work(self) -> float:
        return 3e3 + 300.0 * self.size

    def describe(self) -> str:
        return f"cone constraint, {self.size // 3} exponential"


class PowerCone(NonsymmetricCone):
    """For each entry of `alpha`, the constraint |t| <= p^alpha r^(1 - alpha) with p, r >= 0."""

    def __init__(self, alpha: ArrayLike) -> None:
        super().__init__(np.array(alpha, float).ravel())
        if not ((self.exponents > 0) & (self.exponents < 1)).all():
            raise ValueError("Each alpha of a power cone must lie strictly between 0 and 1.")

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        power.project_dual(self.exponents, self._element(v), out := np.empty(self.size))
        return out

    def interior(self) -> Array:
        alpha = self.exponents
        return np.sqrt(np.column_stack([1 + alpha, 2 - alpha, 0 * alpha])).ravel()

    @property
    def work(self) -> float:
        return 3e3 + 1500.0 * self.size

    def describe(self) -> str:
        return f"cone constraint, {self.size // 3} power"
