"""Whole iterations for a K made of differences, fused into one pass over memory.

Vectors are padded planes: x is (planes, length) and y is (components, length). Row i of
component d is `mask[d, i] * (a x[plane, i + p] + b x[plane, i + q])`, with
(plane, p, q) = taps[d], (a, b) = coefficients[d] and 0 <= p < q <= reach.

A pass runs several iterations as a wavefront: iteration t trails iteration t - 1 by `reach`
entries, so it finds its operands still in the cache. An array that holds one value throughout
is passed as a single tile of it.
"""

from ..arrays import Array, Index
from .compilation import kernel
from .dual import TILE, shrinkage


@kernel
def _tile(array: Array, row: int, start: int) -> Array:
    return array[row, start:] if array.shape[1] > TILE else array[row, 0:]


@kernel
def _dual_tile(
    start: int, stop: int, x_bar: Array, y: Array, taps: Index, coefficients: Array, mask: Array,
    radius: Array, keep: float, sigma: float, least: float, mu: float, floor: float, work: Array,
) -> None:  # fmt: skip
    size = stop - start
    width = y.shape[0] // radius.shape[0]
    for ball in range(radius.shape[0]):
        for i in range(size):
            work[i] = 0.0
        for d in range(ball * width, (ball + 1) * width):
            u, v = x_bar[taps[d, 0], start + taps[d, 1] :], x_bar[taps[d, 0], start + taps[d, 2] :]
            a, b = sigma * coefficients[d, 0], sigma * coefficients[d, 1]
            y_d, mask_d = y[d, start:], mask[d, start:]
            for i in range(size):
                trial = keep * y_d[i] + (a * u[i] + b * v[i]) if mask_d[i] else 0.0
                y_d[i] = trial
                work[i] += trial * trial
        alpha = _tile(radius, ball, start)
        for i in range(size):
            work[i] = shrinkage(work[i], alpha[i], least, mu, floor)
        for d in range(ball * width, (ball + 1) * width):
            y_d = y[d, start:]
            for i in range(size):
                y_d[i] *= work[i]


@kernel
def _primal_tile(
    start: int, stop: int, x: Array, x_bar: Array, y: Array, taps: Index, coefficients: Array,
    pull: Array, weight: Array, box: Array, kink: Array, rho: float, theta: float, work: Array,
) -> None:  # fmt: skip
    size = stop - start
    planes = x.shape[0]
    for plane in range(planes):
        x_p, pull_p, weight_p = (
            x[plane, start:],
            _tile(pull, plane, start),
            _tile(weight, plane, start),
        )
        for i in range(size):
            work[i] = rho * x_p[i] + pull_p[i]
        for d in range(y.shape[0]):
            if taps[d, 0] == plane:
                u, v = y[d, start - taps[d, 1] :], y[d, start - taps[d, 2] :]
                a, b = coefficients[d, 0], coefficients[d, 1]
                for i in range(size):
                    work[i] -= a * u[i] + b * v[i]
        if kink.shape[0] > 0:
            at = _tile(kink, plane, start)
            left, right = _tile(kink, planes + plane, start), _tile(kink, 2 * planes + plane, start)
            for i in range(size):
                curvature = rho + weight_p[i]
                excess = work[i] - curvature * at[i]
                work[i] = at[i] + (excess - min(max(excess, left[i]), right[i])) / curvature
        elif weight.shape[1] > TILE:
            for i in range(size):
                work[i] /= rho + weight_p[i]
        else:
            reciprocal = 1.0 / (rho + weight_p[0])
            for i in range(size):
                work[i] *= reciprocal
        if box.shape[0] > 0:
            lower, upper = _tile(box, plane, start), _tile(box, planes + plane, start)
            for i in range(size):
                work[i] = min(max(work[i], lower[i]), upper[i])
        x_bar_p = x_bar[plane, start:]
        for i in range(size):
            x_bar_p[i] = work[i] + theta * (work[i] - x_p[i])
            x_p[i] = work[i]


@kernel
def wavefront(
    span: Index, reach: int, x: Array, x_bar: Array, y: Array, taps: Index, coefficients: Array,
    mask: Array, radius: Array, pull: Array, weight: Array, box: Array, kink: Array,
    steps: Array, keep: float, least: float, floor: float, work: Array,
) -> None:  # fmt: skip
    """Run the iterations whose (sigma, mu, rho, theta) are the rows of `steps`.

    With span = (dual start, primal start, stop, start's slope, stop's slope, overhang), iteration
    t covers start + t slope to stop + t slope, and its primal step goes on by the overhang.
    `box` stacks the lower and upper bounds, and `kink` the
    place and the two slopes of a piecewise linear term; either may be empty.
    """
    depth = steps.shape[0]
    for front in range(span[0] - depth * reach, span[2] + 2 * depth * reach, TILE):
        for t in range(depth):
            here = front - t * reach
            stop = min(here + TILE, span[2] + t * span[4])
            start = max(here, span[0] + t * span[3])
            if start < stop:
                _dual_tile(
                    start, stop, x_bar, y, taps, coefficients, mask, radius,
                    keep, steps[t, 0], least, steps[t, 1], floor, work,
                )  # fmt: skip
            stop = min(here + TILE, span[2] + span[5] + t * span[4])
            start = max(here, span[1] + t * span[3])
            if start < stop:
                _primal_tile(
                    start, stop, x, x_bar, y, taps, coefficients, pull, weight, box, kink,
                    steps[t, 2], steps[t, 3], work,
                )  # fmt: skip
