"""A G that the user gives by its proximal map."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, require_numbers


class Proximable:
    """A strongly convex G on vectors of `size` entries.

    `prox(v, tau)` returns argmin of G(x) + |x - v|^2 / (2 tau), `value(x)` returns G(x), and
    `gamma` is the modulus of strong convexity. The certificate relies on all three.
    """

    def __init__(
        self,
        size: int,
        prox: Callable[[Array, float], Array],
        value: Callable[[Array], float],
        gamma: float,
    ) -> None:
        if not 0 < gamma < np.inf:
            raise ValueError(f"gamma must be positive, not {gamma}. Use Quadratic for a flat G.")
        self.size, self.prox, self.value, self.gamma = size, prox, value, float(gamma)
        self.least_rho = 1e-4 * self.gamma  # Longer steps would lose digits in x - tau force.

    def minimise(self, x: Array, force: Array, rho: float) -> Array:
        """argmin of G(u) + <force, u> + rho |u - x|^2 / 2."""
        rho = max(rho, self.least_rho)
        u = np.array(self.prox(x - force / rho, 1 / rho), dtype=float).ravel()
        if u.size != self.size:
            raise ValueError(f"prox must return a vector of {self.size} entries, not {u.size}.")
        return u

    def start(self) -> Array:
        """The minimiser of G, by the proximal point method."""
        x = zero = np.zeros(self.size)
        for _ in range(4):
            x = self.minimise(x, zero, 0.0)
        require_numbers(x, "what prox returned")
        return x

    def project(self, x: Array) -> Array:
        return x
