"""Penalties and orders on neighbours in a vector, which have an exact prox."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_matches_clarabel
from scipy.optimize import isotonic_regression

N = 1200


def signal(seed):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.standard_normal(12), N // 12) + 0.3 * rng.standard_normal(N), rng.random(N)


def kernel(problem):
    return problem.solver_stats.extra_stats["kernel"]


MODELS = {
    "weighted": lambda x, z, w: (w @ cp.square(x - z) + w[1:] @ cp.abs(cp.diff(x)), []),
    "rises only": lambda x, z, w: (cp.sum_squares(x - z) + cp.sum(cp.pos(3 * cp.diff(x))), []),
    "fused lasso": lambda x, z, w: (cp.sum_squares(x - z) + cp.tv(x) + cp.norm1(x), [x >= -0.4]),
    "two signals": lambda x, z, w: (cp.sum_squares(x - z) + cp.tv(x[:500]) + cp.tv(x[600:]), []),
    "falling": lambda x, z, w: (cp.sum_squares(x - z), [x[1:] <= x[:-1], x <= 0.1]),
    "rows": lambda x, z, w: (w @ cp.square(x - z) + cp.norm1(x[30:] - x[:-30]), []),
    "ragged stride": lambda x, z, w: (cp.sum_squares(x - z), [x[7:] >= x[:-7], x >= -0.4]),
}
NOT_EXACT = {
    "two strides": lambda x, z, w: (
        cp.sum_squares(x - z) + cp.tv(x[:500]) + cp.norm1(x[502:] - x[500:-2]),
        [],
    ),
    "uneven bounds": lambda x, z, w: (cp.sum_squares(x - z) + cp.tv(x), [x <= w]),
    "uneven lasso": lambda x, z, w: (cp.sum_squares(x - z) + cp.tv(x) + w @ cp.abs(x), []),
    "lasso, uneven fit": lambda x, z, w: (w @ cp.square(x - z) + cp.tv(x) + cp.norm1(x), []),
    "repeated links": lambda x, z, w: (
        cp.sum_squares(x - z) + cp.tv(x) + cp.sum(cp.pos(cp.diff(x))),
        [],
    ),
}


@pytest.mark.parametrize("name", MODELS | NOT_EXACT)
def test_chain_is_taken_exactly_where_its_prox_composes(name):
    objective, constraints = (MODELS | NOT_EXACT)[name](cp.Variable(N), *signal(0))
    problem = cp.Problem(cp.Minimize(objective), constraints)
    assert_matches_clarabel(problem)
    assert (kernel(problem) == "exact chain prox") == (name in MODELS)


@pytest.mark.parametrize("seed", range(3))
def test_isotonic_regression_is_that_of_pooling_neighbours(seed):
    (z, w), x = signal(seed), cp.Variable(N)
    problem = cp.Problem(cp.Minimize(w @ cp.square(x - z)), [cp.diff(x) >= 0])
    problem.solve(solver="PEDI")
    np.testing.assert_allclose(x.value, isotonic_regression(z, weights=w).x, atol=1e-9)


def test_deconvolution_takes_the_chain_in_its_prox():
    (z, _), x = signal(0), cp.Variable(N)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x[1:] + x[:-1] / 2 - z[1:]) + cp.tv(x)))
    assert_matches_clarabel(problem, algorithm="recentred")
    assert kernel(problem) == "exact chain prox"
