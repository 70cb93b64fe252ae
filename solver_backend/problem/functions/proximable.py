"""A G that the user gives by its proximal map."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, largest, require_numbers
from ...cones.algebra import whole_number
from .function import LEAST_RHO, Function

SLACK = 1e-4  # In the checks of a prox, which may itself come from an iteration.


class Proximable(Function):
    """A strongly convex G on vectors of `size` entries.

    `prox(v, tau)` returns argmin of G(x) + |x - v|^2 / (2 tau), `value(x)` returns G(x), and
    `gamma` is the modulus of strong convexity. The certificate relies on all three, so they are
    checked against each other at a few points.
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
        if not (callable(prox) and callable(value)):
            raise ValueError("prox and value must be functions: prox(v, tau) and value(x).")
        self.size, self.gamma = whole_number(size, "size", 1), float(gamma)
        self.prox, self._value = prox, value
        self._check_consistency()

    def value(self, x: Array) -> float:
        return self._value(x)

    def minimise(self, x: Array, slope: Array, rho: float) -> Array:
        rho = max(rho, LEAST_RHO * self.gamma)
        u = np.array(self.prox(x - slope / rho, 1 / rho), dtype=float).ravel()
        if u.size != self.size:
            raise ValueError(f"prox must return a vector of {self.size} entries, not {u.size}.")
        return u

    def _check_consistency(self) -> None:
        """Each prox gives a point and a subgradient, and strong convexity binds any two pairs."""
        centre, rng = self.start(), np.random.default_rng(0)
        require_numbers(centre, "what prox returned")
        for reach in (largest(centre) or 1.0) * np.array([0.1, 10.0]):
            (u, slope_u, G_u), (w, slope_w, G_w) = (
                self._probe(centre + reach * rng.standard_normal(self.size)) for _ in range(2)
            )
            h = w - u
            bend = self.gamma * (h @ h)
            slack = SLACK * (np.abs(slope_u) + np.abs(slope_w)) @ np.abs(h)
            if (slope_w - slope_u) @ h < bend - slack:
                raise ValueError(
                    f"prox is not that of a function with the modulus gamma = {self.gamma:g}. "
                    "Lower gamma, or check how prox uses tau."
                )
            slack += 1e-12 * (abs(G_u) + abs(G_w))
            if not slope_u @ h + bend / 2 - slack <= G_w - G_u <= slope_w @ h - bend / 2 + slack:
                raise ValueError(
                    "The G of prox and the G of value are not the same function, or gamma is too "
                    "large. Check their factors: prox minimises G(x) + |x - v|^2 / (2 tau)."
                )

    def _probe(self, v: Array) -> tuple[Array, Array, float]:
        """A point near v, a subgradient of G there, and G's value."""
        u = self.minimise(v, np.zeros(self.size), self.gamma)
        require_numbers(u, "what prox returned")
        value = self.value(u)
        if np.ndim(value) or not np.isfinite(value):
            raise ValueError(
                "value must return one finite number at each point that prox returns. "
                "If G holds a set, let value allow for rounding at its boundary."
            )
        return u, self.gamma * (v - u), value
