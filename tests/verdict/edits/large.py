"""Bases with planted solutions, above the sizes at which a solver may change its way of working."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.signal import convolve2d, correlate2d
from scipy.sparse.linalg import aslinearoperator

from pedi_model import apply, convolve, fft

from .bases import complementary, dyadic, pick, planted
from .model import Model, Multiplier, Unknown

LEAST_JUMP = 1 / 8  # Between a pixel of the texture and each of its neighbours.


def _picture(rng, m, n):
    """Flat blocks, below a texture in which alone the values 0 and 1 occur."""
    i, j = np.indices((m, n))
    blocks = rng.integers(3, 6, (m // 6 + 1, n // 6 + 1))[i // 6, j // 6] / 8
    level = np.where((i > 0) & (rng.random((m, n)) < 0.5), 0, 0.25)
    return np.where(i < m // 4, np.where((i + j) % 2, level, 1 - level), blocks)


def _total_variation(rng, x, point):
    """A total variation of x, its value at the point, and a subgradient there."""
    if rng.random() < 0.6:
        jumps = np.array([point[1:, :-1], point[:-1, 1:]]) - point[:-1, :-1]
        lengths = np.hypot(*jumps)
        inside = rng.uniform(-0.6, 0.6, jumps.shape)
        down, across = np.divide(jumps, lengths, out=inside, where=lengths > 0)
        down, across = np.pad(down, [(0, 0), (0, 1)]), np.pad(across, [(0, 1), (0, 0)])
        tv, value = cp.tv(x), lengths.sum()
    else:
        jumps = [np.diff(point, axis=axis) for axis in (0, 1)]
        down, across = (np.where(d, np.sign(d), rng.uniform(-0.9, 0.9, d.shape)) for d in jumps)
        tv = cp.sum(cp.abs(cp.diff(x, axis=0))) + cp.sum(cp.abs(cp.diff(x, axis=1)))
        value = sum(np.abs(d).sum() for d in jumps)
    divergence = sum(np.diff(p, axis=k, prepend=0, append=0) for k, p in enumerate([down, across]))
    return tv, value, -divergence


def planted_image(rng, m, n):
    """z = x + weight D'p + the multipliers' terms, where p is a subgradient of the norm at Dx.

    Constraints are active only in the texture, where the total variation is smooth, so their
    multipliers are unique. The gap is at least |dx|^2 / 2 + weight LEAST_JUMP |dp|^2 / 2, and
    |D|^2 <= 8, so they are within sqrt(2 gap (1 + 8 weight / LEAST_JUMP)) of the planted ones.
    """
    x, point, weight = cp.Variable((m, n)), _picture(rng, m, n), rng.uniform(0.03, 0.15)
    tv, variation, subgradient = _total_variation(rng, x, point)
    z, multipliers, constraints = point + weight * subgradient, {}, []
    for constraint, key, sign, slack in [
        (x >= 0, ..., -1, point),
        (x <= 1, ..., 1, 1 - point),
        (x[0] == point[0], 0, 1, None),
    ]:
        if not constraints or rng.random() < 0.6:
            y = rng.uniform(0.1, 0.5, constraint.shape)
            y *= rng.choice([-1, 1], y.shape) if slack is None else slack == 0
            z[key] += sign * y
            constraints.append(constraint)
            multipliers[constraint.id] = Multiplier(y, slack, 2 + 16 * weight / LEAST_JUMP)
    value = np.sum((point - z) ** 2) / 2 + weight * variation
    model = planted(cp.sum_squares(x - z) / 2 + weight * tv, constraints, x, point, value)
    model.multipliers = multipliers
    return model


def image(rng):
    """Over 50,000 pixels. Most edits make it more than a grid, so half the draws avoid them."""
    model = planted_image(rng, *rng.integers(225, 250, 2))
    model.stays_a_grid = rng.random() < 0.5
    return model


def megapixel_image(rng):
    model = planted_image(rng, *rng.integers(1000, 1030, 2))
    model.stays_a_grid = True
    return model


def image_in_tiles(rng):
    model = planted_image(rng, *rng.integers(64, 250, 2))
    model.stays_a_grid = model.needs_cluster = True
    return model


# Each operator gives a variable, its rows, and the same map and its adjoint in NumPy.
# All are well conditioned, so that a solve without factors is short.


def _convolution(rng, side):
    x, kernel = cp.Variable((2 * side, 2 * side)), dyadic(rng, 9, 9) / 64
    kernel[4, 4] = 1
    maps = lambda v: convolve2d(v, kernel, "same"), lambda y: correlate2d(y, kernel, "same")
    return x, convolve(kernel, x, "same"), *maps


def _fourier(rng, side):
    """The Hartley transform, which is its own adjoint."""

    def hartley(v):
        return ((1 + 1j) * np.fft.fft2(v)).real / side

    spectrum = fft(x := cp.Variable((side, side)))
    return x, (cp.real(spectrum) - cp.imag(spectrum)) / side, hartley, hartley


def _both_sides(rng, side):
    x, (A, B) = cp.Variable((side, side)), np.eye(side) + dyadic(rng, 2, side, side) / 32
    return x, A @ x @ B, lambda v: A @ v @ B, lambda y: A.T @ y @ B.T


def _matrix_free(rng, side):
    x, A = cp.Variable(32 * side), dyadic(rng, 8 * side, 32 * side) / 32
    return x, apply(aslinearoperator(A), x), lambda v: A @ v, lambda y: A.T @ y


def large_operator(rng, side=32):
    """Its matrix would have more than 250,000 entries."""
    write = pick(rng, [_convolution, _fourier, _both_sides, _matrix_free])
    x, rows, forward, adjoint = write(rng, side)
    point = dyadic(rng, *x.shape) * (rng.random(x.shape) < 0.5)
    if rng.random() < 0.5:
        slack, y = complementary(rng, rows.shape)
        cost, value = cp.sum_squares(x - (point - adjoint(y))) / 2, np.sum(adjoint(y) ** 2) / 2
        return planted(cost, [rows >= forward(point) - slack], x, point, value)
    residual = dyadic(rng, *rows.shape)
    signs = np.where(point, np.sign(point), rng.uniform(-0.9, 0.9, x.shape))
    z = point + 4 * (adjoint(residual) + signs)
    misfit = cp.sum_squares(rows - (forward(point) - residual)) / 2
    value = np.sum(residual**2) / 2 + np.sum((point - z) ** 2) / 8 + np.abs(point).sum()
    return planted(misfit + cp.sum_squares(x - z) / 8 + cp.norm1(x), [], x, point, value)


def planted_banded(rng, n):
    """A box, banded inequalities and a dense equation, under a linear, square or 1-norm cost."""
    x, point = cp.Variable(n), np.clip(dyadic(rng, n), -1, 1)
    A = sp.diags_array(list(dyadic(rng, 3, n - 2)), offsets=[0, 1, 2], shape=(n - 2, n)).tocsr()
    slack, y = complementary(rng, n - 2)
    slope = A.T @ y + dyadic(rng, 1) - np.trunc(point) * rng.integers(2, 16, n) / 8
    constraints = [A @ x >= A @ point - slack, x >= -1, x <= 1, cp.sum(x) == point.sum()]
    cost, value = pick(
        rng,
        [
            (slope @ x, slope @ point),
            (cp.sum_squares(x - (point - slope)) / 2, slope @ slope / 2),
            (cp.norm1(x) + (slope - np.sign(point)) @ x, slope @ point),
        ],
    )
    return planted(cost, constraints, x, point, value)


def hundreds_of_unknowns(rng):
    return planted_banded(rng, rng.integers(401, 1200))


def thousands_of_unknowns(rng):
    return planted_banded(rng, rng.integers(5001, 7000))


def trend_lines(rng):
    """A line for each of 2 to 3000 sensors against Unix time, so that columns nearly cancel."""
    count, start, seconds = round(2 * 1500 ** rng.random()), 1.7e9, 60.0 * np.arange(6)
    readings = dyadic(rng, count, 1) + dyadic(rng, count, 1) * seconds / 256
    readings += dyadic(rng, count, 6) / 8
    (slopes, levels), squares, *_ = np.polyfit(seconds, readings.T, 1, full=True)
    slope, level, sensor = cp.Variable(count), cp.Variable(count), np.repeat(np.arange(count), 6)
    fitted = level[sensor] + cp.multiply(np.tile(start + seconds, count), slope[sensor])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(fitted - readings.ravel())))
    solution = {slope.id: slopes, level.id: levels - start * slopes}
    model = Model(problem, cp.OPTIMAL, float(squares.sum()), solution)
    model.unknowns = [Unknown(x.variable, x.value, np.abs(x.value).max()) for x in model.unknowns]
    return model


# The share of all cases that each takes. It is small where a solve is slow.
LARGE_BASES = {
    hundreds_of_unknowns: 0.012,
    trend_lines: 0.01,
    large_operator: 0.008,
    image: 0.006,
    image_in_tiles: 0.005,
    thousands_of_unknowns: 0.005,
    megapixel_image: 0.0007,
}
