"""Bases whose rows are convolutions, transforms and operators with hidden entries."""

import cvxpy as cp
import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.linalg import aslinearoperator

from pedi_model import apply, convolve, fft

from .bases import base, dyadic, pick, planted


def _hidden(rng, x):
    """Its two halves share nothing, but no solver can see that."""
    A = block_diag(*(dyadic(rng, rng.integers(3, 8), x.size // 2) for _ in range(2)))
    return apply(aslinearoperator(A), x)


def _convolved(rng, x):
    mode, boundary = pick(rng, ["full", "same"]), pick(rng, ["fill", "wrap", "symm"])
    return convolve(dyadic(rng, 2, 2), x, mode, boundary)


def _transformed(rng, x):
    """Along lengths of 2 and 4 the transform is exact."""
    spectrum = fft(x, axes=pick(rng, [None, 0, 1]))
    return cp.real(spectrum) + 2 * cp.imag(spectrum)


def _operator(rng):
    """A vector of rows on a new variable, their matrix, and a point."""
    x = cp.Variable(pick(rng, [(2, 4), (4, 2)]))
    rows = cp.vec(pick(rng, [_hidden, _convolved, _transformed])(rng, x), order="F")
    columns = []
    for impulse in np.eye(x.size):
        x.value = impulse.reshape(x.shape)
        columns.append(rows.value)
    x.value = None
    return x, rows, np.array(columns).T, dyadic(rng, *x.shape)


def _optimal_at(point, x, cost, constraints):
    x.value = point
    value, x.value = cost.value, None
    return planted(cost, constraints, x, point, value)


@base()
def operator_in_a_constraint(rng):
    x, rows, A, point = _operator(rng)
    values, is_slack = rng.integers(2, 16, len(A)) / 8, rng.random(len(A)) < 0.5
    slope = (A.T @ (values * ~is_slack)).reshape(x.shape)
    cost = pick(rng, [cp.sum(cp.multiply(slope, x)), cp.sum_squares(x - (point - slope)) / 2])
    return _optimal_at(point, x, cost, [rows >= A @ point.ravel() - values * is_slack])


@base()
def operator_in_a_fit(rng):
    """The linear cost cancels the slopes of the other two at the point."""
    x, rows, A, point = _operator(rng)
    residual = dyadic(rng, len(A))
    slope = -np.sign(point) - (A.T @ residual).reshape(x.shape)
    misfit = cp.sum_squares(rows - (A @ point.ravel() - residual)) / 2
    return _optimal_at(point, x, misfit + cp.sum(cp.abs(x) + cp.multiply(slope, x)), [])
