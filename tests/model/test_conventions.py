"""Corners of CVXPY's language and conventions that other solvers honour."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import needs_cvxpy_19, solved


def minimum(cost, constraints=()):
    return solved(cp.Problem(cp.Minimize(cost), list(constraints))).value


@needs_cvxpy_19
@pytest.mark.parametrize(
    "nothing",
    [
        lambda: cp.sum(cp.Variable(0)),
        lambda: cp.sum(cp.Variable((0, 2)), axis=0),
        lambda: np.zeros((2, 0)) @ cp.Variable(0, nonneg=True),
        lambda: cp.sum(cp.hstack([cp.Variable(0), np.zeros(1)])),
    ],
)
def test_sums_over_nothing(nothing):
    x = cp.Variable(2)
    assert minimum(cp.sum_squares(x) + cp.sum(nothing()), [x >= 1]) == pytest.approx(2)
    assert minimum(cp.sum_squares(x + nothing()), [x + nothing() >= 1]) == pytest.approx(2)


CAPS = np.array([0.25, np.inf])


@pytest.mark.parametrize(
    ("cost", "value"),
    [
        (lambda x: -cp.sum(cp.minimum(x, CAPS)), -0.4375),
        (lambda x: cp.sum(cp.maximum(-CAPS, -x, -x - 1)), -0.4375),
        (lambda x: -cp.min(cp.hstack([x, CAPS])), -0.125),
        (lambda x: cp.sum(cp.pos(x - CAPS)) - cp.sum(x), -0.4375),
        (lambda x: cp.sum(cp.square(cp.pos(x - CAPS))) - cp.sum(x), -0.46875),
        (lambda x: -cp.sum(cp.minimum(x, np.inf)), -0.5),
    ],
)
def test_an_entry_that_has_no_cap(cost, value):
    x = cp.Variable(2)
    assert minimum(cp.sum_squares(x) + cost(x)) == pytest.approx(value)


@pytest.mark.parametrize(("f", "value"), [(cp.lambda_max, 1), (cp.normNuc, 2), (cp.sum_squares, 1)])
def test_a_nested_perspective(f, value):
    S, scale = cp.Variable((2, 2), symmetric=True), cp.Variable(nonneg=True)
    twice = cp.perspective(cp.perspective(f(S), scale), scale)
    assert minimum(twice, [S >> np.eye(2), scale == 2]) == pytest.approx(value, rel=1e-5)


def test_the_status_is_the_constant_of_cvxpy():
    x = cp.Variable()
    cases = {cp.INFEASIBLE: [x >= 1, x <= 0], cp.UNBOUNDED: [], cp.OPTIMAL: [x >= 1]}
    for status, constraints in cases.items():
        problem = cp.Problem(cp.Minimize(x), constraints)
        problem.solve(solver="PEDI")
        assert problem.status is status


def test_a_diagonal_variable_has_the_format_that_other_solvers_give():
    D = cp.Variable((2, 2), diag=True)
    minimum(cp.sum_squares(D - 1) + cp.square(D[0, 0] - 3))
    assert D.value.format == "dia"
    assert D.value[0, 0] == pytest.approx(2)


@pytest.mark.parametrize(
    "P", [[[-1, 0], [0, -1]], [[2, 0], [0, -1]], [[1, 2], [2, 1]], [[0, 1], [1, 0]]]
)
def test_a_matrix_that_is_plainly_not_psd_is_refused(P):
    x = cp.Variable(2)
    form = cp.quad_form(x, np.array(P, float), assume_PSD=True)
    for cost, constraints in ((form, [cp.abs(x) <= 1]), (cp.sum(x), [form <= 1])):
        with pytest.raises(cp.SolverError, match="declared PSD"):
            minimum(cost, constraints)


def test_a_matrix_that_is_psd_but_for_rounding_is_taken():
    x = cp.Variable(2)
    form = cp.quad_form(x, np.ones((2, 2)) - 1e-9 * np.eye(2), assume_PSD=True)
    assert minimum(form, [x >= 1]) == pytest.approx(4)
    small = cp.quad_form(x, np.diag([1e-7, -5e-11]))  # CVXPY's own tolerance is absolute.
    assert minimum(small + cp.sum_squares(x), [x >= 1]) == pytest.approx(2)


def test_an_infinite_objective_without_variables_is_only_evaluated():
    objective = cp.Maximize(cp.log_det(np.diag([0.0, 1.0])))
    assert solved(cp.Problem(objective)).value == -np.inf
    impossible = cp.Problem(objective, [cp.Constant(1) <= 0])
    impossible.solve(solver="PEDI")
    assert impossible.status == "infeasible"


@needs_cvxpy_19
def test_an_atom_under_an_empty_sum_keeps_its_domain():
    x = cp.Variable()
    for nothing in (cp.sqrt(x - 1) + np.zeros(0), cp.hstack([cp.sqrt(x - 1), x])[:0]):
        assert minimum(cp.square(x) - cp.sum(nothing)) == pytest.approx(1)
        assert minimum(cp.square(x), [cp.sum(nothing) >= -1]) == pytest.approx(1)


@pytest.mark.parametrize("P", [np.eye(2), np.diag([1, -1]), np.eye(2) + 1, np.zeros((2, 2))])
@pytest.mark.parametrize("weight", [1, -1])
def test_a_cost_whose_matrix_cvxpy_takes_for_zero(P, weight):
    x = cp.Variable(2)
    tiny = weight * cp.quad_form(x, 1e-12 * P)
    assert minimum(cp.sum_squares(x) + tiny, [x >= 1]) == pytest.approx(2)


def test_a_tiny_matrix_counts_where_x_is_large():
    x = cp.Variable(2)
    cost = cp.quad_form(x, 1e-12 * (np.eye(2) + 1))
    assert minimum(cost, [cp.sum(x) == 2e6]) == pytest.approx(6)


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (lambda x: cp.Maximize(cp.ceil(x[0])), 4),
        (lambda x: cp.Maximize(cp.sign(x[0])), 1),
        (lambda x: cp.Minimize(cp.floor(x[0])), -2),
        (lambda x: cp.Maximize(cp.ceil(x[0] + x[1] / 2)), 6),
        (lambda x: cp.Minimize(cp.floor(x[0] - x[1] / 2)), -4),
    ],
)
def test_bisection_on_a_step_function(objective, value):
    """CVXPY closes a strict inequality, and relies on a point inside the feasible set."""
    x = cp.Variable(2)
    rules = [x >= -1.5, x <= 3.5, *[cp.norm(x) <= 10] * (value == 6)]
    assert cp.Problem(objective(x), rules).solve(solver="PEDI", qcp=True) == value


@pytest.mark.parametrize("divergence", [cp.rel_entr, lambda x, q: cp.rel_entr(q, x), cp.kl_div])
def test_a_divergence_that_vanishes(divergence):
    q, x = np.random.default_rng(0).dirichlet(np.ones(50)), cp.Variable(50)
    assert minimum(cp.sum(divergence(x, q)), [cp.sum(x) == 1]) == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(x.value, q, atol=1e-5)


def test_a_log_sum_exp_that_falls_below_its_rounding():
    w = cp.Variable(2)
    cost = sum(cp.log_sum_exp(cp.hstack([0, cp.sum(w)])) for _ in range(5))
    assert minimum(cost) == pytest.approx(0, abs=1e-12)
