"""Hubs, rows and columns in different units, and tiny ridges, on the first-order path alone."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel

import pedi_model  # noqa: F401

ROWS, COLUMNS = 240, 60
RNG = np.random.default_rng(0)
UNITS = 10 ** RNG.uniform(-1.5, 1.5, COLUMNS)
A, b = RNG.standard_normal((ROWS, COLUMNS)) * UNITS, RNG.standard_normal(ROWS)


def fit(x):
    return cp.sum_squares(A @ x - b)


def groups(x):
    return cp.norm(cp.reshape(x, (2, COLUMNS // 2), order="C"), 2, axis=0)


MODELS = {
    "lasso": lambda x: (fit(x) + 5 * cp.norm1(x), []),
    "group lasso": lambda x: (fit(x) + 5 * cp.sum(groups(x)), []),
    "largest entry": lambda x: (fit(x) + 5 * cp.norm_inf(x[:2]), []),
    "bounds": lambda x: (fit(x), [x >= 0]),
    "simplex": lambda x: (fit(x), [x >= 0, cp.sum(x) == 1]),
    "balls": lambda x: (fit(x), [groups(x) <= 0.1]),
    "quadratic form": lambda x: (cp.quad_form(x, cp.psd_wrap(A.T @ A)) - b @ A @ x, []),
    "hinge": lambda x: (cp.sum_squares(x) + cp.sum(cp.pos(b - A @ x)), []),
}


@pytest.mark.parametrize("name", MODELS)
def test_features_in_different_units(name):
    objective, constraints = MODELS[name](cp.Variable(COLUMNS))
    problem = cp.Problem(cp.Minimize(objective), constraints)
    assert_matches_clarabel(problem, duals=False, algorithm="recentred", max_iters=2500)


ROW_MODELS = {
    "inequalities": lambda s: (0, [s <= 1]),
    "equalities": lambda s: (0, [s == 0]),
    "1-norm": lambda s: (cp.norm1(s), []),
    "norms of pairs": lambda s: (cp.sum(cp.norm(cp.vstack([s[::2], s[1::2]]), axis=0)), []),
    "cones": lambda s: (0, [cp.SOC(s[::2] + 1, cp.reshape(s[1::2], (1, 30), order="F"))]),
}


@pytest.mark.parametrize("name", ROW_MODELS)
def test_rows_in_different_units(name):
    rng, x = np.random.default_rng(3), cp.Variable(ROWS)
    K = np.repeat(UNITS[::2], 2)[:, None] * rng.standard_normal((COLUMNS, ROWS))
    penalty, constraints = ROW_MODELS[name](K @ x)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - b) + penalty), constraints)
    assert_matches_clarabel(problem, duals=False, algorithm="recentred", max_iters=1000)


@pytest.mark.parametrize("ridge", [1e-3, 1e-6])
def test_a_tiny_ridge_does_not_set_the_steps(ridge):
    rng, x = np.random.default_rng(4), cp.Variable((30, 40))
    z = np.add.outer(np.arange(30) > 12, np.arange(40) / 40) + 0.1 * rng.standard_normal(x.shape)
    known = cp.sum_squares(cp.multiply(rng.random(x.shape) < 0.3, x - z))
    problem = cp.Problem(cp.Minimize(known + ridge * cp.sum_squares(x) + 0.1 * cp.tv(x)))
    assert_matches_clarabel(problem, algorithm="recentred", max_iters=4000)


@pytest.mark.parametrize("weight", [0.05, 0.2, 0.5])
def test_a_graph_with_hubs(weight):
    rng, n = np.random.default_rng(1), 1500
    tails, heads = rng.integers(n, size=3 * n), (n ** rng.random(3 * n)).astype(int) - 1
    x = cp.Variable(n)
    variation = cp.norm1(x[tails] - x[heads])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - rng.normal(size=n)) + weight * variation))
    assert_matches_clarabel(problem, algorithm="recentred", max_iters=400)


def test_a_large_irregular_regression_needs_no_ordering(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("a sparse ordering was made")

    monkeypatch.setattr("solver_backend.linalg.ldl.fill_reducing_order", refuse)
    rng = np.random.default_rng(2)
    B = sp.random_array(
        (30000, 6000), density=0.002, random_state=rng, data_sampler=rng.standard_normal
    )
    d, x = rng.standard_normal(30000), cp.Variable(6000)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(B @ x - d) / 2 + 8 * cp.norm1(x)))
    problem.solve(solver="PEDI", eps=1e-8)
    gradient, is_used = B.T @ (d - B @ x.value), x.value != 0
    assert np.abs(gradient).max() <= 8.001
    np.testing.assert_allclose(gradient[is_used], 8 * np.sign(x.value[is_used]), rtol=1e-4)


@pytest.mark.parametrize("ridge", [1.0, 1e-2])
def test_a_start_that_balances_cost_and_ridge_gives_usable_steps(ridge):
    rng, x = np.random.default_rng(0), cp.Variable(20)
    A = rng.standard_normal((50, 20))
    objective = ridge * cp.sum_squares(x) / 3 - rng.random(50) @ A @ x
    problem = cp.Problem(cp.Minimize(objective), [A @ x <= 1])
    assert_matches_clarabel(problem, algorithm="recentred", max_iters=8000)
