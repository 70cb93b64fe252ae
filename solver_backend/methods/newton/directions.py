"""The linear system of a step on the embedding, in dw and dtau.

The regularisation is a proximal term about the iterate, as in PIQP (Schwan et al., 2023), so it
may slow the steps but does not move the solution. A larger one biases a solve and a smaller one
lets rounding grow, so it moves towards the size at which the two errors are equal.
"""

import numpy as np

from ...arrays import ROUNDING, Array
from ...conic.kkt import KktSystem
from ...conic.scalings import Scaling
from ...kernels.assembly import regularise
from ...kernels.linear import add_multiple
from ...linalg.refinement import refine

SHIFT, LEAST_SHIFT, MOST_SHIFT = 1e-9, 1e-16, 1e-6
MOST_CHANGE = 30.0  # Of the shift, in one step.
OF_RESIDUAL, OF_MU, OF_ROUNDING = 1e-3, 1e-6, 0.05  # The error that a solve may have.


class Directions:
    """Solves M dw + h dtau = right, with the embedding's last equation unless tau is held.
    A direction holds dw and then dtau."""

    def __init__(self, system: KktSystem) -> None:
        self.system, self.problem = system, system.problem
        self.shift = self._next_shift = np.full(2, SHIFT)
        """That of x, and that of y."""
        self.is_rough = False
        """Whether the last solve was far from its tolerance before refinement."""
        self._shifts, self.weights = np.zeros((2, self.problem.size))
        """A residual's weight is one over the size of the nodes that it sums."""

    def factor(self, w: Array, ratio: Array, cones: list[Scaling], floor: float) -> None:
        """Factorise M at w, with tau held. No side of w counts as below the root of `floor`."""
        at, self._sizes = self.problem.layout, np.empty(2 * self.problem.layout.components)
        self.shift = self._next_shift
        given = (at.sides, at.side_counts, self.problem.shrinkage, w, floor, self.shift)
        regularise(*given, self._sizes, self._shifts, self.weights)
        self.system.factor(ratio, cones, self._shifts)
        self._along: Array | None = None

    def release_tau(self, gradient: Array, stiffness: float) -> None:
        """Add the last equation: stiffness dtau - <gradient, dw> = excess."""
        self._along, self._gradient = self.system.solve(-self.problem.h), gradient
        self._stiffness = stiffness - float(gradient @ self._along)

    def tolerance(self, relative_residual: Array, mu: float) -> float:
        """That of a solve, at an iterate with this residual and mu."""
        least = OF_ROUNDING * ROUNDING * self.problem.size**0.5
        relative_mu = mu * float((self._sizes[::2] * self._sizes[1::2]).min())
        return least + OF_RESIDUAL * _norm(relative_residual) + OF_MU * relative_mu

    def solve(self, right: Array, excess: float = 0.0, tolerance: float = np.inf) -> Array:
        """The direction, refined against the system without its regularisation."""
        d = np.empty(right.size + 1)
        dw, d[-1] = self.system.solve(right, d[:-1]), 0.0
        if self._along is not None:
            d[-1] = (excess + float(self._gradient @ dw)) / self._stiffness
            add_multiple(dw, d[-1], self._along)
        if tolerance < np.inf:
            self._refine(d, self.weights * right - self._times(d), tolerance)
        return d

    def _times(self, d: Array) -> Array:
        out = self.system.times(d[:-1])
        if d[-1]:
            add_multiple(out, d[-1], self.problem.h)
        out *= self.weights
        return out

    def _refine(self, d: Array, residual: Array, tolerance: float) -> None:
        error = _norm(residual)
        self.is_rough = not error <= 100 * tolerance
        if error <= tolerance:
            return
        bias = self.weights * self.problem.signs * self._shifts * d[:-1]
        refine(d, residual, self._times, self._inverse, tolerance)
        rows = bias[self.problem.layout.rows]
        biases = np.sqrt([abs(bias @ bias - rows @ rows), rows @ rows]) + 1e-300
        change = np.fmin(np.sqrt(_norm(residual - bias) / biases), MOST_CHANGE)  # Also for NaN.
        change = np.fmax(change, 1 / MOST_CHANGE)
        self._next_shift = (self.shift * change).clip(LEAST_SHIFT, MOST_SHIFT)

    def _inverse(self, residual: Array) -> Array:
        return self.solve(residual / self.weights)


def _norm(v: Array) -> float:
    return float(v @ v) ** 0.5
