"""The interface of the primal function G."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Index
from ...kernels.linear import dot
from .coupling import Coupling
from .separable import Flat, Separable

LEAST_RHO = 1e-4  # Over gamma. Longer proximal steps would lose digits in x - tau K'y.


class Descent(NamedTuple):
    """A bound on the conjugate of G, stated from x so that it loses no digits."""

    value: float
    """G(x), without its constant."""
    fall: float
    """How far G + <K'y, .> can fall from x, but for the flat entries."""
    flat: Flat | None = None


class Function(ABC):
    """A convex G. A strongly convex subclass needs `size`, `gamma`, `value` and `minimise`."""

    size: int
    gamma: float
    """The proved modulus of strong convexity."""
    constant = 0.0
    separable: Separable | None = None
    """With `coupling`, all of G. It opens the fused sweep, `newton` and the search for rays."""
    compact: Separable | None = None
    """`separable`, with equal entries held once, if that is at hand. It opens the tiles."""
    coupling = Coupling()

    @abstractmethod
    def value(self, x: Array) -> float:
        """G(x)."""

    @abstractmethod
    def minimise(self, x: Array, slope: Array, rho: float) -> Array:
        """The prox: argmin of G(u) + <slope, u> + rho |u - x|^2 / 2."""

    def project(self, x: Array) -> Array:
        """The nearest point where G is finite, if that is known."""
        return x

    def start(self) -> Array:
        """The minimiser of G, by the proximal point method."""
        x = zero = np.zeros(self.size)
        for _ in range(4):
            x = self.minimise(x, zero, LEAST_RHO * self.gamma)
        return x

    def descents(self, x: Array, Kty: Array, w: Array | None) -> Iterator[Descent]:
        """Bounds that all hold. Here a long proximal step gives a point and a subgradient."""
        rho, value = LEAST_RHO * self.gamma, self.value(x)
        u = self.minimise(x, Kty, rho)
        slope = rho * (x - u)
        fall = value - self.value(u) + dot(Kty, x - u) + dot(slope, slope) / (2 * self.gamma)
        yield Descent(value, max(fall, 0.0) if np.isfinite(fall) else np.inf)

    def without_rounding(self, x: Array, error: Array) -> tuple[float, float]:
        """The value less the constant, with each sum moved towards zero by the rounding that an
        `error` in x brings, and the size of the terms that cancel in that value."""
        value = self.value(x) - self.constant
        return value, abs(value)

    def uncoupled(self) -> "Function":
        """If `separable`, that part alone, for an algorithm's steps."""
        G = copy(self)
        G.coupling = Coupling()
        return G

    def without_costly_proof(self) -> "Function":
        """An equal function that claims only the curvature that is cheap to prove."""
        return self

    def restricted(self, index: Index, rest: Array) -> "Function":
        """If `separable`: but for a constant, G on the entries `index`, with the others at `rest`.
        That is zero on `index`, and on a region it is the region's own."""
        raise NotImplementedError

    def reusing(self, earlier: "Function") -> "Function":
        """An equal function that keeps what was worked out for `earlier`."""
        return self
