"""Smooth losses and the cones that are not symmetric, as users meet them."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import clarabel
from loss_models import LOSS_MODELS
from numpy.testing import assert_allclose
from scipy.special import expit

import pedi_model
from benchmarks.gallery import GALLERY, GEOMETRIC


def solved(cost, *constraints, **options):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    problem.solve(solver="PEDI", **options)
    assert problem.status == "optimal"
    assert np.isfinite(problem.objective.value)
    return problem


@pytest.mark.parametrize("build", [*LOSS_MODELS.values(), *GALLERY], ids=[
    *LOSS_MODELS, *(build.__name__ for build in GALLERY)
])  # fmt: skip
def test_agrees_with_clarabel(build):
    ours, theirs = (build(np.random.default_rng(1)) for _ in range(2))
    ours.solve(solver="PEDI", gp=build in GEOMETRIC)
    theirs.solve(solver="CLARABEL", gp=build in GEOMETRIC)
    assert ours.status == "optimal"
    assert ours.objective.value == pytest.approx(theirs.value, rel=1e-5)


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (cp.logistic, "logistic loss"),
        (cp.exp, "exponential loss"),
        (lambda s: -cp.log1p(s), "logarithmic loss"),
        (lambda s: cp.kl_div(2, s), "logarithmic loss"),
        (lambda s: -cp.entr(s), "negative entropy"),
        (lambda s: cp.rel_entr(s, 2), "negative entropy"),
        (lambda s: cp.log_sum_exp(s, axis=1), "log-sum-exp"),
        (lambda s: -cp.log_det(s), "log-determinant"),
        (lambda s: cp.abs(s) ** 1.5, "power 1.5"),
        (lambda s: s**3, "power 3"),
        (lambda s: -cp.sqrt(s), "power 0.5"),
        (cp.inv_pos, "power -1"),
    ],
)
def test_explain_names_the_loss(write, name):
    x = cp.Variable((10, 10))
    text = pedi_model.explain(cp.Problem(cp.Minimize(cp.sum(write(x)) + cp.sum_squares(x))))
    assert name in text
    assert "Lowered" not in text


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("p", [-1, 0, 0.5])
def test_a_budget_is_shared_in_closed_form_in_any_unit(p, unit):
    x, weight = cp.Variable(6), np.arange(1.0, 7)
    cost = weight @ (cp.inv_pos(x) if p < 0 else -cp.sqrt(x) if p else -cp.log(x))
    problem = solved(cost, x[1:] >= x[:-1], cp.sum(x) <= unit)
    shares = weight ** (1 / (1 - p))
    assert_allclose(x.value, unit * shares / shares.sum(), rtol=1e-3)
    assert problem.solver_stats.num_iters < 30


@pytest.mark.parametrize("algorithm", ["auto", "recentred", "newton"])
@pytest.mark.parametrize("p", [-2, 0.3, 1.5, 4])
def test_the_prox_of_a_power_is_stationary(p, algorithm):
    x, z = cp.Variable(100), np.linspace(0.2, 3, 100)
    sign = -1 if 0 < p < 1 else 1
    solved(sign * cp.sum(x**p) + cp.sum_squares(x - z) / 2, algorithm=algorithm)
    assert_allclose(sign * p * x.value ** (p - 1), z - x.value, atol=1e-3)


@pytest.mark.parametrize("share", [0.0, 0.1, 1.0])
@pytest.mark.parametrize("by_log", [False, True])
def test_counts_of_zero(share, by_log):
    rng = np.random.default_rng(0)
    counts = (1 + rng.poisson(3, 30)) * (rng.random(30) < share)
    x = cp.Variable(30)
    fit = x - cp.multiply(counts, cp.log(x)) if by_log else cp.kl_div(counts, x)
    solved(cp.sum(fit) + 1)
    assert_allclose(x.value, counts, atol=1e-3)


def test_a_count_of_zero_in_a_loop_and_in_a_parameter():
    x, counts = cp.Variable(3), cp.Parameter(3, nonneg=True, value=[2.0, 0.0, 1.0])
    problem = solved(sum(x[i] - counts[i] * cp.log(x[i]) for i in range(3)))
    for counts.value in ([0.0, 3.0, 1.0], [0.0, 3.0, 0.0], [1.0, 1.0, 2.0]):
        assert np.isfinite(problem.solve(solver="PEDI"))
        assert_allclose(x.value, counts.value, atol=1e-3)


@pytest.mark.parametrize("size", [1.0, 1e3])
def test_separable_classes_with_a_penalty(size):
    rng = np.random.default_rng(0)
    A, w = size * rng.standard_normal((40, 3)), cp.Variable(3)
    A *= np.sign(A[:, :1])
    solved(cp.sum(cp.logistic(-A @ w)) + 1e-3 * cp.sum_squares(w))
    assert_allclose(A.T @ expit(-A @ w.value), 2e-3 * w.value, rtol=1e-2)


def test_scores_of_a_thousand_do_not_overflow():
    x, far = cp.Variable(3), np.array([1e3, -1e3, 0.0])
    solved(cp.sum(cp.logistic(x)) + cp.log_sum_exp(x) + cp.sum_squares(x - far) / 2)
    assert_allclose(x.value[:2], [998, -1000], rtol=1e-6)
    solved(cp.sum(cp.exp(x + far)) - 2 * cp.sum(x))
    assert_allclose(x.value, np.log(2) - far, atol=1e-2)


@pytest.mark.parametrize("samples", [4, 60])
def test_graphical_lasso_meets_its_conditions_even_if_the_covariance_is_singular(samples):
    S = np.cov(np.random.default_rng(0).standard_normal((12, samples)))
    X, weights = cp.Variable((12, 12), symmetric=True), 0.1 * (1 - np.eye(12))
    problem = solved(cp.trace(S @ X) - cp.log_det(X) + cp.sum(cp.abs(cp.multiply(weights, X))))
    assert problem.solver_stats.extra_stats["algorithm"] == "glasso"
    slope, is_edge = np.linalg.inv(X.value) - S, np.abs(X.value) > 1e-5
    assert_allclose(slope[is_edge], (weights * np.sign(X.value))[is_edge], atol=1e-3)
    assert (np.abs(slope) <= weights + 1e-3).all()
    assert 12 < is_edge.sum() < 144


@pytest.mark.parametrize("rule", [lambda e: e == 0, lambda e: e <= 0])
def test_glasso_keeps_zeros_and_signs(rule):
    def build():
        S = np.cov(np.random.default_rng(0).standard_normal((6, 20)))
        X = cp.Variable((6, 6), PSD=True)
        cost = 3 * (cp.trace(S @ X) - cp.log_det(X)) + 0.1 * cp.sum(cp.pos(cp.diag(X, 1)))
        return cp.Problem(cp.Minimize(cost), [rule(X[np.triu_indices(6, 2)])])

    ours, theirs = build(), clarabel(build())
    assert ours.solve(solver="PEDI", algorithm="glasso") == pytest.approx(theirs.value)
    assert_allclose(ours.constraints[0].dual_value, theirs.constraints[0].dual_value, atol=1e-3)


@pytest.mark.parametrize(
    "name", ["logistic_group_lasso", "logistic_under_constraints", "kelly_bets", "smooth_maximum"]
)
def test_sequential_takes_any_penalty_or_constraint(name):
    ours, theirs = (LOSS_MODELS[name](np.random.default_rng(1)) for _ in range(2))
    value = ours.solve(solver="PEDI", algorithm="sequential")
    assert value == pytest.approx(clarabel(theirs).value, rel=1e-6)
    assert ours.solver_stats.num_iters < 12


@pytest.mark.parametrize("algorithm", ["glasso", "sequential"])
def test_an_algorithm_for_losses_refuses_other_problems(algorithm):
    with pytest.raises(cp.SolverError, match='Use algorithm="auto"'):
        solved(
            cp.norm1(cp.Variable(3) - 1) + cp.sum_squares(cp.Variable(2) - 1), algorithm=algorithm
        )


def test_duals_of_a_power_cone_of_many_factors():
    def build():
        x, alpha = cp.Variable(4), np.array([0.1, 0.2, 0.3, 0.4])
        return cp.Problem(cp.Minimize(cp.sum(x)), [cp.PowConeND(x, cp.Constant(2.0), alpha)])

    ours, theirs = build(), clarabel(build())
    ours.solve(solver="PEDI")
    assert ours.value == pytest.approx(theirs.value)
    factors, top = ours.constraints[0].dual_value
    assert_allclose(np.ravel(factors), 1.0, rtol=1e-5)
    assert top == pytest.approx(-ours.value / 2, rel=1e-5)


def test_an_entropy_by_quadrature_is_judged_as_that():
    def build():
        X, target = cp.Variable((3, 3), symmetric=True), np.diag([4.0, 1.0, 0.5])
        entropy = cp.von_neumann_entr(X, quad_approx=(2, 2))
        return cp.Problem(cp.Maximize(entropy - cp.sum_squares(X - target)))

    assert solved(-build().objective.expr).value == pytest.approx(-clarabel(build()).value, 1e-5)


def test_counts_of_zero_leave_a_large_table_of_data_where_it_is():
    rng = np.random.default_rng(0)
    A, counts, w = rng.standard_normal((4000, 20)), rng.poisson(1, 4000), cp.Variable(20)
    s = A @ w + (intercept := cp.Variable())
    solved(cp.sum(cp.exp(s) - cp.multiply(counts, s)) + cp.sum_squares(cp.multiply(counts == 0, s)))
    s = A @ w.value + intercept.value
    assert_allclose((np.exp(s) - counts + 2 * (counts == 0) * s) @ A, 0, atol=1e-2)


def test_separable_classes_without_a_penalty_get_a_loss_that_has_underflowed():
    A, w = np.random.default_rng(0).standard_normal((300, 10)), cp.Variable(10)
    problem = solved(cp.sum(cp.logistic(-(A * np.sign(A[:, :1])) @ w)))
    assert problem.objective.value == 0
    assert problem.solver_stats.num_iters < 20


@pytest.mark.parametrize("S", [np.ones((3, 3)), np.diag([1.0, 2.0, 0.0])])
def test_a_singular_covariance_without_a_penalty_is_an_error(S):
    X = cp.Variable((3, 3), symmetric=True)
    with pytest.raises(cp.SolverError, match="unattained"):
        solved(cp.trace(S @ X) - cp.log_det(X))


@pytest.mark.parametrize("write", [lambda V, D: V @ D @ V.T, lambda V, D: V @ (D @ V.T)])
def test_a_design_among_many_experiments_meets_the_equivalence_theorem(write):
    V, x = np.random.default_rng(0).standard_normal((5, 80)), cp.Variable(80, nonneg=True)
    solved(-cp.log_det(write(V, cp.diag(x))), cp.sum(x) == 1)
    variances = np.sum(V * np.linalg.solve(V * x.value @ V.T, V), axis=0)
    assert variances.max() == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize("p", [1.5, 4])
def test_an_exact_fit_in_a_power(p):
    A, w = np.random.default_rng(0).standard_normal((120, 5)), cp.Variable(5)
    solved(cp.sum(cp.abs(A @ w - A @ np.arange(5)) ** p))
    assert_allclose(w.value, np.arange(5), atol=1e-9)


def test_a_graphical_lasso_of_few_samples_takes_gradient_steps():
    sample, X = (
        np.cov(30 * np.random.default_rng(0).standard_normal((80, 20))),
        cp.Variable((80, 80), symmetric=True),
    )
    problem = cp.Problem(cp.Minimize(cp.trace(sample @ X) - cp.log_det(X) + cp.norm1(X)))
    problem.solve(solver="PEDI", algorithm="glasso", eps=1e-10)
    assert problem.solver_stats.extra_stats["kernel"] == "projected gradients"
    dual = np.linalg.eigvalsh(sample + np.clip(np.linalg.inv(X.value) - sample, -1, 1))
    assert problem.value == pytest.approx(np.log(dual).sum() + 80, rel=1e-3)
    assert 0.2 < np.mean(X.value == 0) < 0.8
