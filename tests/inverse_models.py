"""Small inverse problems: squares of an operator, beside norms of differences."""

import cvxpy as cp
import numpy as np

import pedi_model


def _misfit(rng, x, kernel_shape=(3, 3), **how):
    kernel = rng.uniform(0.2, 1, kernel_shape)
    blurred = pedi_model.convolve(kernel / kernel.sum(), x, **{"mode": "same", **how})
    return cp.sum_squares(blurred - rng.random(blurred.shape))


def _lengths(*parts):
    return cp.sum(cp.norm(cp.vstack([cp.vec(part, order="F") for part in parts]), axis=0))


def _minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def bounded(rng):
    x = cp.Variable((7, 9), bounds=[0.3, 0.7])
    return _minimise(_misfit(rng, x, mode="valid") + 0.02 * cp.tv(x))


def reflected(rng):
    x = cp.Variable((7, 9))
    return _minimise(_misfit(rng, x, (2, 3), boundary="symm") + 0.05 * cp.tv(x))


def flattened(rng):
    x = cp.Variable((7, 9))
    return _minimise(_misfit(rng, x, mode="full") + 30 * cp.tv(x))


def periodic(rng):
    x = cp.Variable((7, 9))
    down, across = x[np.roll(np.arange(7), 1)] - x, x[:, np.roll(np.arange(9), 1)] - x
    return _minimise(_misfit(rng, x, boundary="wrap") + 0.03 * _lengths(down, across))


def colour(rng):
    planes = [cp.Variable((6, 7), nonneg=True) for _ in range(3)]
    return _minimise(sum(_misfit(rng, x) for x in planes) + 0.05 * cp.tv(*planes))


def volume(rng):
    x = cp.Variable((4, 5, 4))
    corner = x[:-1, :-1, :-1]
    steps = (x[1:, :-1, :-1] - corner, x[:-1, 1:, :-1] - corner, x[:-1, :-1, 1:] - corner)
    return _minimise(_misfit(rng, x, (2, 3, 2), mode="full") + 0.05 * _lengths(*steps))


def sparse_and_anisotropic(rng):
    x = cp.Variable((7, 9))
    variation = sum(cp.sum(cp.abs(cp.diff(x, axis=axis))) for axis in (0, 1))
    return _minimise(_misfit(rng, x) + 0.03 * variation + 0.2 * cp.sum(cp.abs(x - 0.5)))


def ridged(rng):
    x, weights = cp.Variable((7, 9)), rng.random((7, 9))
    return _minimise(_misfit(rng, x) + cp.sum_squares(cp.multiply(weights, x)) + 0.1 * cp.tv(x))


def generalised(rng):
    x, p, q = cp.Variable((7, 9)), cp.Variable((6, 8)), cp.Variable((6, 8))
    (x_i, x_j), (p_i, p_j), (q_i, q_j) = (
        (u[1:, :-1] - u[:-1, :-1], u[:-1, 1:] - u[:-1, :-1]) for u in (x, p, q)
    )
    first, second = _lengths(x_i - p, x_j - q), _lengths(p_i, q_j, (p_j + q_i) / np.sqrt(2))
    return _minimise(_misfit(rng, x) + 0.03 * first + 0.05 * second)


def on_a_simplex(rng):
    x, A = cp.Variable((5, 6), nonneg=True), rng.standard_normal((12, 30))
    misfit = cp.sum_squares(A @ cp.vec(x, order="F") - rng.standard_normal(12))
    return _minimise(misfit + 0.5 * cp.tv(x), cp.sum(x) == 3)


def constrained(rng):
    x = cp.Variable((7, 9))
    return _minimise(_misfit(rng, x) + 0.03 * cp.tv(x), cp.sum(x, axis=0) <= 3.4)


INVERSE_MODELS = {
    build.__name__: build
    for build in (
        bounded, reflected, flattened, periodic, colour, volume, sparse_and_anisotropic, ridged,
        generalised, on_a_simplex, constrained,
    )
}  # fmt: skip
