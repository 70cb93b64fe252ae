"""Working sets reach the optimum of the whole problem, and `auto` knows when to use them."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import convolution_matrix
from scipy.optimize import nnls
from scipy.special import expit, softmax

from tests.conftest import assert_matches_clarabel, data, solved
from tests.sparse_models import FITS, PENALTIES, TALL, tall_fit, wide_fit


def stats(problem):
    return problem.solver_stats.extra_stats


def assert_opposes(gradient, w, weight):
    """The optimality conditions of a 1-norm, with exact zeros."""
    assert 0 < np.count_nonzero(w) < w.size / 2
    assert (np.abs(gradient) <= weight * (1 + 1e-6)).all()
    assert_allclose(gradient[w != 0], -(weight * np.sign(w))[w != 0], rtol=1e-6)


@pytest.mark.parametrize(("k", "penalty"), list(enumerate(PENALTIES)))
def test_columns_under_each_penalty(k, penalty):
    fit = list(FITS)[k % len(FITS)]
    problem = wide_fit(fit, penalty, np.random.default_rng(k), density=[1.0, 0.3][k % 2])
    assert_matches_clarabel(problem, algorithm="working_set")
    assert "columns" in stats(problem)["kernel"]


@pytest.mark.parametrize("kind", TALL)
def test_rows_of_each_kind(kind):
    problem = tall_fit(kind, np.random.default_rng(0), m=800, n=3)
    assert_matches_clarabel(problem, algorithm="working_set")
    assert "rows" in stats(problem)["kernel"]


@pytest.mark.parametrize(
    ("loss", "slope"),
    [
        (lambda s: cp.sum_squares(s) / 2, lambda s: s),
        (lambda s: cp.sum(cp.huber(s, 0.3)), lambda s: 2 * s.clip(-0.3, 0.3)),
        (lambda s: cp.sum(cp.logistic(s) + cp.logistic(-s)), lambda s: 2 * expit(s) - 1),
    ],
)
def test_auto_fits_a_weighted_elastic_net_exactly(loss, slope):
    X, weight = data(80, 900), 6 + np.abs(data(900))
    y, w, b = X[:, :5].sum(axis=1) + data(80) + 3, cp.Variable(900), cp.Variable()
    cost = loss(X @ w + b - y) + weight @ cp.abs(w) + cp.sum_squares(w) / 2
    assert stats(solved(cp.Problem(cp.Minimize(cost))))["algorithm"] == "proximal_newton"
    residual = slope(X @ w.value + b.value - y)
    assert abs(residual.sum()) < 1e-6
    assert_opposes(X.T @ residual + w.value, w.value, weight)


def test_a_multinomial_fit_is_sparse():
    X, W = data(60, 400), cp.Variable((400, 3))
    labels = np.eye(3)[(X[:, :3] + data(60, 3)).argmax(axis=1)]
    loss = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(labels, X @ W))
    solved(cp.Problem(cp.Minimize(loss + 5 * cp.sum(cp.abs(W)))))
    assert_opposes(X.T @ (softmax(X @ W.value, axis=1) - labels), W.value, 5.0)


@pytest.mark.parametrize(("n", "kernel"), [(300, "Cholesky"), (8000, "banded Cholesky")])
def test_deconvolution_with_nearly_dependent_columns(n, kernel):
    blur, x = np.exp(-(np.linspace(-3, 3, 101) ** 2)), cp.Variable(n, nonneg=True)
    z = np.convolve(blur, data(n) > 2) + 0.02 * data(n + 100)
    problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(blur, x) - z))), eps=1e-9)
    assert kernel in stats(problem)["kernel"]
    gradient = np.correlate(np.convolve(blur, x.value) - z, blur)
    assert gradient.min() > -1e-7
    assert_allclose(gradient[x.value > 0], 0, atol=1e-7)
    if n < 1000:
        assert problem.value == pytest.approx(nnls(convolution_matrix(blur, n), z)[1] ** 2)


@pytest.mark.parametrize(("gain", "is_sparse"), [(1.0, True), (0.0, False)])
def test_auto_keeps_a_working_set_only_while_the_answer_is_sparse(gain, is_sparse):
    factors, w = data(5, 1100), cp.Variable(1100, nonneg=True)
    risk, mean = factors.T @ factors / 100 + np.eye(1100), gain * data(1100)
    cost = cp.quad_form(w, cp.psd_wrap(risk)) - mean @ w
    problem = solved(cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w <= 0.1]), eps=1e-9)
    assert (stats(problem)["algorithm"] == "working_set") == is_sparse
    gradient = 2 * risk @ w.value - mean
    assert gradient @ w.value - np.sort(gradient)[:10].mean() < 1e-5 * abs(problem.value)


@pytest.mark.parametrize("algorithm", ["auto", "working_set"])
def test_a_part_proves_nothing_about_the_whole(algorithm):
    """The first rows leave the cost unbounded, and only the last one stops it or contradicts."""
    X, w, floor = np.abs(data(3000, 3)), cp.Variable(3), cp.Parameter()
    rows = np.vstack([X, -np.ones(3)]) @ w <= cp.hstack([np.ones(3000), -floor])
    problem = cp.Problem(cp.Minimize(cp.sum(w)), [rows])
    floor.value = -2.0
    assert solved(problem, algorithm=algorithm).value == pytest.approx(-2)
    floor.value = 50.0
    problem.solve(solver="PEDI", algorithm=algorithm)
    assert problem.status == "infeasible"


@pytest.mark.parametrize("algorithm", ["proximal_newton", "working_set"])
def test_a_path_starts_each_fit_from_the_last(algorithm):
    X, w, weight = data(80, 900), cp.Variable(900), cp.Parameter(nonneg=True)
    y = X[:, :5].sum(axis=1) + data(80)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) / 2 + weight * cp.norm1(w)))
    for weight.value in (50.0, 30.0, 10.0, 40.0):
        solved(problem, algorithm=algorithm, eps=1e-9)
        assert_opposes(X.T @ (X @ w.value - y), w.value, weight.value)


def test_a_problem_with_nothing_to_leave_out_is_refused():
    problem = cp.Problem(cp.Minimize(cp.norm(data(9, 4) @ cp.Variable(4) - 1)))
    with pytest.raises(cp.SolverError, match="needs 1-norms"):
        problem.solve(solver="PEDI", algorithm="working_set")
