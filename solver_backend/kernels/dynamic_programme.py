"""The exact prox of penalties on the differences along a chain (Johnson, 2013)."""

import numpy as np

from ..arrays import Array
from .jit import kernel


@kernel
def chain_prox(
    v: Array, curvature: Array, lower: Array, upper: Array, most: float,
    knots: Array, u: Array, y: Array,
) -> None:  # fmt: skip
    """Minimise over u the sum of curvature (u - v)^2 / 2 + max of y_i (u_{i+1} - u_i).

    y_i lies between `lower` and `upper`, which are zero in the last entry, and within +-`most`.
    Minimising over u_0 to u_{i-1} leaves a function of u_i with a piecewise linear derivative.
    Its knots form a queue with two ends, as rows of (place, change in slope, change in offset).
    """
    n = v.size
    first, last, low, high = n, n - 1, 0.0, 0.0
    for i in range(n):
        left_slope, left = curvature[i], low - curvature[i] * v[i]
        right_slope, right = curvature[i], high - curvature[i] * v[i]
        low, high = max(lower[i], -most), min(upper[i], most)
        while first <= last and left_slope * knots[first, 0] + left < low:
            left_slope, left = left_slope + knots[first, 1], left + knots[first, 2]
            first += 1
        while first <= last and right_slope * knots[last, 0] + right > high:
            right_slope, right = right_slope - knots[last, 1], right - knots[last, 2]
            last -= 1
        # Between these two places, u_i equals u_{i+1}.
        u[i], y[i] = (low - left) / left_slope, (high - right) / right_slope
        first, last = first - 1, last + 1
        knots[first, 0], knots[first, 1], knots[first, 2] = u[i], left_slope, left - low
        knots[last, 0], knots[last, 1], knots[last, 2] = y[i], -right_slope, high - right
    for i in range(n - 2, -1, -1):
        u[i] = min(max(u[i + 1], u[i]), y[i])
    total = 0.0
    for i in range(n):
        total += curvature[i] * (u[i] - v[i])
        jump = u[min(i + 1, n - 1)] - u[i]
        bound = upper[i] if jump > 0 else lower[i]
        if jump != 0 and np.isfinite(bound):  # Stops rounding from building up.
            total = bound
        y[i] = total = min(max(total, lower[i]), upper[i])
