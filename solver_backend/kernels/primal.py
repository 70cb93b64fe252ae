"""The primal step and the primal part of the duality gap, entry by entry."""

import numpy as np

from ..arrays import NOISE, Array, Index, Mask
from .jit import kernel, summing_kernel


@kernel
def free_step(
    start: int, stop: int, x: Array, Kty: Array, rhs: Array, weight: Array,
    rho: float, columns: Array | None, out: Array,
) -> None:  # fmt: skip
    """out = argmin of weight u^2 / 2 + (Kty - rhs) u + rho columns (u - x)^2 / 2."""
    for i in range(np.uint64(start), np.uint64(stop)):
        damping = rho if columns is None else rho * columns[i]
        out[i] = (damping * x[i] + rhs[i] - Kty[i]) / (damping + weight[i])


@kernel
def extrapolate(
    start: int, stop: int, x: Array, new: Array, theta: float, relax: float, x_bar: Array
) -> None:
    """x_bar = new + theta (new - x), and then x moves `relax` times the way to new."""
    for i in range(np.uint64(start), np.uint64(stop)):
        move = new[i] - x[i]
        x[i], x_bar[i] = new[i] + (relax - 1) * move, new[i] + theta * move


@summing_kernel
def accelerate(
    x: Array, x_bar: Array, x_hat: Array, new: Array, beta: float, lead: float
) -> tuple[float, float]:
    """x_bar = new + beta (new - x), x_hat = new + lead beta (new - x), and then x = new.

    Returns <g, new - x> and |g|^2, where g is the old x_bar less new: tau times the gradient.
    """
    uphill = square = 0.0
    for i in range(x.size):
        g, move = x_bar[i] - new[i], new[i] - x[i]
        uphill, square = uphill + g * move, square + g * g
        x[i], x_bar[i], x_hat[i] = new[i], new[i] + beta * move, new[i] + lead * beta * move
    return uphill, square


@summing_kernel
def follow(x: Array, z: Array, new: Array, theta: float) -> float:
    """x += theta (new - x) + theta (1 - theta) (new - z). Returns |new - z|^2."""
    square = 0.0
    for i in range(x.size):
        move = new[i] - z[i]
        x[i] += theta * (new[i] - x[i] + (1 - theta) * move)
        square += move * move
    return square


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


@summing_kernel
def flat_errors(
    is_flat: Mask, x: Array, anchor: Array, slope: Array, lower: Array, upper: Array, terms: Array,
    has_floor: Mask, component: Index, limits: Array, share: float, errors: Array, left: Array,
) -> tuple[float, float]:  # fmt: skip
    """The two sums of `certificate.stationarity`. `left` receives each slope that no near bound
    stops, and `errors` each entry's relative residual.

    `limits` has, for each component, the floor and the cap on the terms of a slope.
    """
    decrease, estimate = 0.0, 0.0
    for i in range(x.size):
        if is_flat[i]:
            floor, cap = limits[0, component[i]], limits[1, component[i]]
            size = max(min(terms[i], cap), floor if has_floor[i] else 0.0)
            error = NOISE * max(terms[i] - size, 0.0)  # Multipliers beyond the cap bring rounding.
            room = x[i] - lower[i] if slope[i] > 0 else upper[i] - x[i]
            if room * size <= 10 * share:
                decrease += abs(slope[i]) * room
            else:
                moved = x[i] - anchor[i] if abs(x[i] - anchor[i]) < abs(x[i]) else x[i]
                estimate += slope[i] * moved
                error, left[i] = error + abs(slope[i]), slope[i]
            errors[i] = error / (max(size, error) + 1e-300)
    return decrease, abs(estimate)
