"""Passes over the padded layout of `wavefront`, for components that are plain differences."""

from math import sqrt

from ..arrays import ZERO, Array, Index
from .dual import TILE, TINY
from .jit import helper, summing_kernel
from .wavefront import tile_start


@helper
def _adjoint(
    start: int, size: int, plane: int, y: Array, offsets: Index, coefficients: Array, out: Array
) -> None:
    """out = K'y on one tile of a plane."""
    for i in range(size):
        out[i] = 0.0
    for d in range(y.shape[0]):
        if offsets[d, 0] == plane:
            u, v = y[d, start - offsets[d, 1] :], y[d, start - offsets[d, 2] :]
            scale = coefficients[d, 1]
            for i in range(size):
                out[i] += scale * (v[i] - u[i])


@summing_kernel
def gap_sums(
    first: int, stop: int, begin: int, end: int, x: Array, y: Array, offsets: Index,
    coefficients: Array, mask: Index, balls: Index, radius: Array, centre: Array, weight: Array,
    box: Array, proved: Array, scratch: Array,
) -> tuple[float, float, float, float, float, float]:  # fmt: skip
    """`Sums` over the positions first to stop, in one pass. Unknowns lie from begin to end."""
    value = fall = norms = squares = inner = excess = 0.0
    planes = x.shape[0]
    for start in range(first, stop, TILE):
        size = min(TILE, stop - start)
        for ball in range(radius.shape[0]):
            for i in range(size):
                scratch[i] = 0.0
            for d in range(balls[ball], balls[ball + 1]):
                plane, scale = offsets[d, 0], coefficients[d, 1]
                u, v = x[plane, start + offsets[d, 1] :], x[plane, start + offsets[d, 2] :]
                y_d, mask_d = y[d, start:], mask[d, start:]
                for i in range(size):
                    step = (v[i] - u[i]) * mask_d[i]
                    scratch[i] += (scale * step) * (scale * step)
                    inner += scale * step * y_d[i]
                for i in range(0 if excess else size):
                    excess += mask_d[i] if abs(v[i] - u[i]) > ZERO * (abs(u[i]) + abs(v[i])) else 0
            alpha = radius[ball, tile_start(radius, start) :]
            for i in range(size):
                norms += alpha[i] * sqrt(scratch[i])
                squares += scratch[i]
        here = max(start, begin)
        size = min(start + size, end) - here
        for plane in range(planes):
            _adjoint(here, size, plane, y, offsets, coefficients, scratch)
            u, c = x[plane, here:], centre[plane, tile_start(centre, here) :]
            w, at = weight[plane, tile_start(weight, here) :], tile_start(box, here)
            lower, upper = box[plane, at:], box[planes + plane, at:]
            least, most = proved[plane, 0], proved[plane, 1]
            for i in range(0 if excess else size):
                excess += 1.0 if w[i] * abs(u[i] - c[i]) > w[i] * ZERO * abs(u[i]) else 0.0
            for i in range(size):
                offset = u[i] - c[i]
                value += 0.5 * w[i] * offset * offset
                down, up = max(lower[i], min(least, u[i])), min(upper[i], max(most, u[i]))
                slope = scratch[i] + w[i] * offset
                h = min(max(-slope / max(w[i], TINY), down - u[i]), up - u[i])
                fall -= h * (slope + 0.5 * w[i] * h)
    return value, fall, norms, squares, inner, excess


@summing_kernel
def differences(
    start: int, stop: int, x: Array, offsets: Index, coefficients: Array, mask: Index, s: Array
) -> float:
    """s = K x on the positions start to stop. Returns |s|^2."""
    square = 0.0
    for d in range(s.shape[0]):
        plane, scale = offsets[d, 0], coefficients[d, 1]
        u, v = x[plane, start + offsets[d, 1] :], x[plane, start + offsets[d, 2] :]
        s_d, mask_d = s[d, start:], mask[d, start:]
        for i in range(stop - start):
            s_d[i] = row = scale * (v[i] - u[i]) * mask_d[i]
            square += row * row
    return square


@summing_kernel
def descend(
    first: int, stop: int, x: Array, s: Array, offsets: Index, coefficients: Array, centre: Array,
    weight: Array, box: Array, factor: float, rho: float, out: Array,
) -> None:  # fmt: skip
    """out = argmin of G(u) + factor <K's, u> + rho |u - x|^2 / 2."""
    planes = x.shape[0]
    for start in range(first, stop, TILE):
        size = min(TILE, stop - start)
        for plane in range(planes):
            new = out[plane, start:]
            _adjoint(start, size, plane, s, offsets, coefficients, new)
            u, c = x[plane, start:], centre[plane, tile_start(centre, start) :]
            w, at = weight[plane, tile_start(weight, start) :], tile_start(box, start)
            lower, upper = box[plane, at:], box[planes + plane, at:]
            for i in range(size):
                move = (factor * new[i] + w[i] * (u[i] - c[i])) / (rho + w[i])
                new[i] = min(max(u[i] - move, lower[i]), upper[i])
