"""Whole iterations for a K made of differences, fused into one pass over memory.

Vectors are padded planes: x is (planes, length) and y is (components, length). Row i of
component d is `mask[d, i] * (a x[plane, i + p] + b x[plane, i + q])`, with
(plane, p, q) = offsets[d], (a, b) = coefficients[d] and 0 <= p < q <= reach.

A pass runs several iterations as a wavefront: iteration t trails iteration t - 1 by `reach`
entries, so it finds its operands still in the cache. There, stores cost more than arithmetic. So
two components, all that an image has, stay in registers, and only further ones go through
scratch rows. An array that holds one value throughout is passed as a single tile of it.
"""

from math import copysign, sqrt

from ..arrays import Array, Index
from .dual import TILE, shrinkage
from .jit import helper, kernel

# The scratch rows, which start as zeros. From TRIALS on there is one for each component.
SQUARE, FACTOR, ADJOINT, ABSENT, TRIALS = range(5)


@helper
def _start(array: Array, start: int) -> int:
    return start if array.shape[1] > TILE else 0


@helper
def _operands(x: Array, offsets: Index, d: int, start: int) -> tuple[Array, Array]:
    return x[offsets[d, 0], start + offsets[d, 1] :], x[offsets[d, 0], start + offsets[d, 2] :]


@helper
def _trial(kept: float, a: float, u: float, b: float, v: float, is_row: float) -> float:
    trial = kept + (a * u + b * v)
    return trial if is_row else 0.0


@helper
def _dual_tile(
    start: int, size: int, x_bar: Array, y: Array, offsets: Index, coefficients: Array,
    mask: Index, radius: Array, step: Array, scratch: Array,
) -> None:  # fmt: skip
    sigma, mu, relax = step[0], step[1], step[4]
    keep = 1.0 if mu == 0 else 0.0
    width, square, factor = y.shape[0] // radius.shape[0], scratch[SQUARE], scratch[FACTOR]
    for ball in range(radius.shape[0]):
        d, stop = ball * width, (ball + 1) * width
        for k in range(d + 2, stop):
            u, v = _operands(x_bar, offsets, k, start)
            a, b = sigma * coefficients[k, 0], sigma * coefficients[k, 1]
            y_k, mask_k, trial = y[k, start:], mask[k, start:], scratch[TRIALS + k]
            earlier = 1.0 if k > d + 2 else 0.0
            for i in range(size):
                p = _trial(keep * y_k[i], a, u[i], b, v[i], mask_k[i])
                trial[i], square[i] = p, earlier * square[i] + p * p

        e, share = (d + 1, sigma) if width > 1 else (d, 0.0)
        u, v = _operands(x_bar, offsets, d, start)
        w, z = _operands(x_bar, offsets, e, start)
        a, b = sigma * coefficients[d, 0], sigma * coefficients[d, 1]
        f, g = share * coefficients[e, 0], share * coefficients[e, 1]
        y_d, y_e = y[d, start:], y[e, start:] if width > 1 else scratch[ABSENT, 0:]
        mask_d, mask_e = mask[d, start:], mask[e, start:]
        alpha = radius[ball, _start(radius, start) :]
        for i in range(size):
            old_p, old_q = y_d[i], y_e[i]
            p = _trial(keep * old_p, a, u[i], b, v[i], mask_d[i])
            q = _trial(keep * old_q, f, w[i], g, z[i], mask_e[i])
            c = relax * shrinkage(p * p + q * q + square[i], alpha[i], mu)
            factor[i], y_d[i], y_e[i] = c, c * p + (1 - relax) * old_p, c * q + (1 - relax) * old_q

        for k in range(d + 2, stop):
            y_k, trial = y[k, start:], scratch[TRIALS + k]
            for i in range(size):
                y_k[i] = factor[i] * trial[i] + (1 - relax) * y_k[i]


@helper
def _past_pole(excess: float, curvature: float, count: float) -> float:
    """argmin of curvature u^2 / 2 - excess u - count log(u), in the form that does not cancel."""
    larger = 0.5 * (abs(excess) + sqrt(excess * excess + 4 * curvature * count))
    is_direct = (excess > 0) | (count == 0)
    return (copysign(larger, excess) if is_direct else count) / (curvature if is_direct else larger)


@helper
def _primal_tile(
    start: int, size: int, x: Array, x_bar: Array, y: Array, columns: Index, entries: Array,
    rhs: Array, weight: Array, box: Array, kink: Array, step: Array, scratch: Array,
) -> None:  # fmt: skip
    rho, theta, relax = step[2], step[3], step[5]
    planes, Kty = x.shape[0], scratch[ADJOINT]
    for plane in range(planes):
        at, c = columns[plane], entries[plane]
        for k in range(2, at.shape[0]):
            u, v = y[at[k, 0], start - at[k, 1] :], y[at[k, 0], start - at[k, 2] :]
            a, b, earlier = c[k, 0], c[k, 1], 1.0 if k > 2 else 0.0
            for i in range(size):
                Kty[i] = earlier * Kty[i] + (a * u[i] + b * v[i])

        u, v = y[at[0, 0], start - at[0, 1] :], y[at[0, 0], start - at[0, 2] :]
        w, z = y[at[1, 0], start - at[1, 1] :], y[at[1, 0], start - at[1, 2] :]
        a, b, f, g = c[0, 0], c[0, 1], c[1, 0], c[1, 1]
        x_p, x_bar_p = x[plane, start:], x_bar[plane, start:]
        rhs_p, weight_p = (
            rhs[plane, _start(rhs, start) :],
            weight[plane, _start(weight, start) :],
        )
        lower, upper = box[plane, _start(box, start) :], box[planes + plane, _start(box, start) :]
        if kink.shape[0] == 0:
            reciprocal = 1.0 / (rho + weight_p[0])
            for i in range(size):
                old = x_p[i]
                total = (a * u[i] + b * v[i]) + (f * w[i] + g * z[i]) + Kty[i]
                new = min(max((rho * old + rhs_p[i] - total) * reciprocal, lower[i]), upper[i])
                x_bar_p[i], x_p[i] = new + theta * (new - old), new + (relax - 1) * (new - old)
            continue
        first = _start(kink, start)
        if kink.shape[0] == 2 * planes:
            place, count = kink[plane, first:], kink[planes + plane, first:]
            for i in range(size):
                old, curvature = x_p[i], rho + weight_p[i]
                total = (a * u[i] + b * v[i]) + (f * w[i] + g * z[i]) + Kty[i]
                excess = rho * old + rhs_p[i] - total - curvature * place[i]
                new = min(
                    max(place[i] + _past_pole(excess, curvature, count[i]), lower[i]), upper[i]
                )
                x_bar_p[i], x_p[i] = new + theta * (new - old), new + (relax - 1) * (new - old)
            continue
        place, left = kink[plane, first:], kink[planes + plane, first:]
        right = kink[2 * planes + plane, first:]
        for i in range(size):
            old, curvature = x_p[i], rho + weight_p[i]
            total = (a * u[i] + b * v[i]) + (f * w[i] + g * z[i]) + Kty[i]
            excess = rho * old + rhs_p[i] - total - curvature * place[i]
            new = place[i] + (excess - min(max(excess, left[i]), right[i])) / curvature
            new = min(max(new, lower[i]), upper[i])
            x_bar_p[i], x_p[i] = new + theta * (new - old), new + (relax - 1) * (new - old)


@kernel
def wavefront(
    span: Index, reach: int, x: Array, x_bar: Array, y: Array, offsets: Index, coefficients: Array,
    mask: Index, columns: Index, entries: Array, radius: Array, rhs: Array, weight: Array,
    box: Array, kink: Array, steps: Array, scratch: Array,
) -> None:  # fmt: skip
    """Run the iterations whose (sigma, mu, rho, theta, y's relax, x's relax) are in `steps`.

    With span = (dual start, primal start, stop, start's slope, stop's slope, overhang), iteration
    t covers start + t slope to stop + t slope, and its primal step goes on by the overhang.
    `columns` and `entries` are `Stencil.transposed`. `box` stacks the lower and upper bounds.
    `kink` stacks the place and the two slopes of a piecewise linear term, or the place and the
    weight of a logarithm; where it is empty, each plane must have one weight.
    """
    depth = steps.shape[0]
    for front in range(span[0] - depth * reach, span[2] + 2 * depth * reach, TILE):
        for t in range(depth):
            here = front - t * reach
            start = max(here, span[0] + t * span[3])
            size = min(here + TILE, span[2] + t * span[4]) - start
            if size > 0:
                _dual_tile(
                    start, size, x_bar, y, offsets, coefficients, mask, radius, steps[t], scratch
                )
            start = max(here, span[1] + t * span[3])
            size = min(here + TILE, span[2] + span[5] + t * span[4]) - start
            if size > 0:
                _primal_tile(
                    start, size, x, x_bar, y, columns, entries, rhs, weight, box, kink,
                    steps[t], scratch,
                )  # fmt: skip
