"""The primal step and the primal part of the duality gap, entry by entry."""

import numpy as np

from ..arrays import Array, Mask
from .jit import kernel, summing_kernel


@kernel
def primal_step(
    start: int, stop: int, x: Array, Kty: Array, rhs: Array, weight: Array,
    lower: Array, upper: Array, rho: float, out: Array,
) -> None:  # fmt: skip
    """out = argmin of weight u^2 / 2 + (Kty - rhs) u + rho (u - x)^2 / 2 within the bounds."""
    for i in range(np.uint64(start), np.uint64(stop)):
        u = (rho * x[i] + rhs[i] - Kty[i]) / (rho + weight[i])
        out[i] = min(max(u, lower[i]), upper[i])


@kernel
def extrapolate(
    start: int, stop: int, x: Array, new: Array, theta: float, relax: float, x_bar: Array
) -> None:
    """x_bar = new + theta (new - x), and then x moves `relax` times the way to new."""
    for i in range(np.uint64(start), np.uint64(stop)):
        move = new[i] - x[i]
        x[i], x_bar[i] = new[i] + (relax - 1) * move, new[i] + theta * move


@summing_kernel
def project_ball(x: Array, centre: Array, radius: float) -> None:
    """Project x in place onto |x - centre| <= radius."""
    square = 0.0
    for i in range(x.size):
        square += (x[i] - centre[i]) * (x[i] - centre[i])
    if square > radius * radius:
        factor = radius / np.sqrt(square)
        for i in range(x.size):
            x[i] = centre[i] + factor * (x[i] - centre[i])


@summing_kernel
def diagonal_quadratic(
    start: int, stop: int, x: Array, weight: Array, centre: Array, linear: Array, gradient: Array
) -> float:
    """The sum of weight (x - centre)^2 / 2 + linear x. Its gradient is added to `gradient`."""
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        offset = x[i] - centre[i]
        total += 0.5 * weight[i] * offset * offset + linear[i] * x[i]
        gradient[i] += weight[i] * offset + linear[i]
    return total


@summing_kernel
def box_fall(
    start: int, stop: int, mask: Mask, x: Array, r: Array, modulus: Array, lower: Array,
    upper: Array,
) -> float:  # fmt: skip
    """The sum of max over lower <= x + h <= upper of -r h - modulus h^2 / 2, where modulus > 0."""
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        h = min(max(-r[i] / modulus[i], lower[i] - x[i]), upper[i] - x[i])
        total -= h * (r[i] + 0.5 * modulus[i] * h) if mask[i] & (modulus[i] > 0) else 0.0
    return total
