"""The primal step and the primal part of the duality gap, entry by entry."""

import numpy as np

from ..arrays import Array, Mask
from .jit import kernel, summing_kernel


@kernel
def primal_step(
    start: int, stop: int, x: Array, force: Array, pull: Array, weight: Array,
    lower: Array, upper: Array, rho: float, out: Array,
) -> None:  # fmt: skip
    """out = argmin of weight u^2 / 2 + (force - pull) u + rho (u - x)^2 / 2 within the bounds."""
    for i in range(np.uint64(start), np.uint64(stop)):
        u = (rho * x[i] + pull[i] - force[i]) / (rho + weight[i])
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
def box_descent(
    start: int, stop: int, x: Array, r: Array, modulus: Array, lower: Array, upper: Array
) -> float:
    """The sum of max over lower <= x + h <= upper of -r h - modulus h^2 / 2, for modulus > 0."""
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        h = min(max(-r[i] / modulus[i], lower[i] - x[i]), upper[i] - x[i])
        total -= h * (r[i] + 0.5 * modulus[i] * h)
    return total


@summing_kernel
def flat_errors(
    is_flat: Mask, x: Array, r: Array, terms: Array, noise: Array, lower: Array, upper: Array,
    moved: Array, share: float, x_size: float,
) -> tuple[float, float]:  # fmt: skip
    """The gap and the dual residual of `Certifier._flat_errors`. `share` is an entry's scale."""
    pressed, drift, squares, count = 0.0, 0.0, 0.0, 0
    for i in range(x.size):
        if is_flat[i]:
            size = terms[i] + share / x_size + 1e-300
            slope = r[i] - min(max(r[i], -noise[i]), noise[i])
            room = x[i] - lower[i] if slope > 0 else upper[i] - x[i]
            is_near = room * size <= 10 * share
            pressed += abs(slope) * room if is_near else 0.0
            loose = 0.0 if is_near else slope
            drift += loose * moved[i]
            squares, count = squares + (loose / size) ** 2, count + 1
    return pressed + abs(drift), np.sqrt(squares / count)
