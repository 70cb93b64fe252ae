"""Large or tiny numbers in one place must not buy a false claim in another."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import clarabel, data

from solver_backend import Block, Form, Interval, Quadratic
from solver_backend.certificate.certificate import Certifier
from solver_backend.certificate.rays import is_descent_ray, is_farkas_ray
from solver_backend.problem.form import Point


def solved(problem, **options):
    problem.solve(solver="PEDI", time_limit=20, **options)
    return problem


def assert_optimal(problem, value, rel=1e-5):
    assert solved(problem).status == "optimal"
    assert problem.value == pytest.approx(value, rel=rel, abs=0)


def assert_true_or_failed(problem, may_fail, at_most=np.inf, at_least=-np.inf):
    """At the edge of float64, failing is allowed, and lying is not."""
    try:
        solved(problem)
    except cp.SolverError:
        if may_fail:
            return
        raise
    assert problem.status == "optimal" or may_fail
    if problem.status != "user_limit":
        assert problem.status in ("optimal", "optimal_inaccurate")
        assert at_least <= problem.value <= at_most


def denoising(z, weight=0.1):
    x = cp.Variable(np.shape(z))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - z) / 2 + weight * cp.tv(x))), x


def test_contradictory_equations():
    rng, x = np.random.default_rng(0), cp.Variable(6)
    rows = rng.standard_normal((4, 6))
    equations = np.vstack([rows, rows[0] + rows[1]]) @ x == rng.standard_normal(5)
    assert solved(cp.Problem(cp.Minimize(0), [equations])).status == "infeasible"


def test_idle_bound_on_a_quadratic():
    w = cp.Variable(5)
    risk = cp.Minimize(cp.quad_form(w, 0.1 * np.eye(5) + 0.9))
    assert_optimal(cp.Problem(risk, [w[0] == 1, cp.abs(w) <= 1e8]), 4.6 / 37)


def test_large_number_for_no_bound():
    rng = np.random.default_rng(0)
    z, known, x = rng.random((12, 14)), rng.random((12, 14)) < 0.5, cp.Variable((12, 14))
    plain = cp.Problem(cp.Minimize(cp.tv(x)), [x[known] == z[known]])
    bounded = cp.Problem(plain.objective, [*plain.constraints, x >= -1e20, x <= 1e20])
    assert_optimal(bounded, plain.solve(solver="CLARABEL"))


def test_timestamps():
    stamps = 1.7e9 + 1e-3 * np.random.default_rng(0).standard_normal(200)
    value = denoising(1e3 * (stamps - 1.7e9), 5.0)[0].solve(solver="CLARABEL") / 1e6
    assert_optimal(denoising(stamps, 5e-3)[0], value, rel=1e-3)  # x itself rounds at 2e-7.


def test_empty_row_beside_an_idle_bound():
    x, cover = cp.Variable(3, nonneg=True), np.array([[1.0, 1, 0], [0, 0, 0], [0, 1, 1]])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cover @ x >= 1, x <= 1e15])
    assert solved(problem).status == "infeasible"


def test_ray_beside_a_steep_term():
    x, t = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(1e7 * cp.square(x) - t), [x >= 1, t >= x])
    assert solved(problem).status == "unbounded"


def test_flow_through_mostly_unlimited_pipes():
    flow = cp.Variable(9, nonneg=True)
    capacity = np.r_[5, np.full(7, 1e15), 2]
    assert_optimal(cp.Problem(cp.Maximize(flow[0]), [flow <= capacity, flow[1:] == flow[:-1]]), 2)


@pytest.mark.parametrize(("steps", "may_fail"), [(15, False), (60, True)])
def test_growth_beyond_the_data(steps, may_fail):
    stock = cp.Variable(steps + 1)
    problem = cp.Problem(cp.Minimize(stock[-1]), [stock[0] >= 1, stock[1:] >= 2 * stock[:-1]])
    assert_true_or_failed(problem, may_fail, at_least=0.999 * 2**steps, at_most=1.001 * 2**steps)


@pytest.mark.parametrize(("weight", "may_fail"), [(1e4, False), (1e16, True)])
def test_inaccurate_is_still_close(weight, may_fail):
    t = np.linspace(-1, 1, 2000)
    y = t**3 + 0.1 * np.random.default_rng(0).standard_normal(t.size)
    x, cubic = cp.Variable(t.size), np.polyval(np.polyfit(t, y, 3), t)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - y) + weight * cp.sum_squares(cp.diff(x, 4))))
    assert_true_or_failed(problem, may_fail, at_most=1.001 * np.abs(cubic - y).sum())


@pytest.mark.parametrize(("length", "weight", "may_fail"), [(200, 1.0, False), (60_000, 1e6, True)])
def test_heavy_weight_on_a_long_signal(length, weight, may_fail):
    t = np.linspace(0, 1, length)
    y = 1 + 1e-4 * np.random.default_rng(0).standard_normal(t.size)
    x, line = cp.Variable(t.size), np.polyval(np.polyfit(t, y, 1), t)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + weight * cp.norm1(cp.diff(x, 2))))
    assert_true_or_failed(problem, may_fail, at_most=1.001 * np.sum((line - y) ** 2) / 2)


@pytest.mark.parametrize("steepness", [1e7, 1e13, 1e19])
def test_no_term_is_steep_enough_to_hide_a_ray(steepness):
    x, t = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(steepness * cp.square(x) - t), [x >= 1, t >= x])
    assert solved(problem).status == "unbounded"


def test_a_large_penalty_on_a_slack_hides_no_error_in_the_fit():
    A, b, x, slack = data(30, 5), data(30), cp.Variable(5), cp.Variable(nonneg=True)
    value = clarabel(cp.Problem(cp.Minimize(cp.norm1(A @ x - b)), [cp.sum(x) >= 1])).value
    cost = cp.norm1(A @ x - b) + 1e10 * slack
    assert_optimal(cp.Problem(cp.Minimize(cost), [cp.sum(x) + slack >= 1]), value)


def test_marginals_whose_tails_vanish():
    t, plan = np.linspace(0, 1, 24), cp.Variable((24, 24), nonneg=True)
    a, b = (p / p.sum() for p in np.exp(-200 * (t - np.array([[0.3], [0.6]])) ** 2))
    cost = cp.Minimize(cp.vdot(np.subtract.outer(t, t) ** 2, plan))
    problem = cp.Problem(cost, [cp.sum(plan, axis=1) == a, cp.sum(plan, axis=0) == b])
    assert_optimal(problem, clarabel(problem).value)


@pytest.mark.parametrize("drift", [0.0, 1e6, 1e12, 1e17, 1e30])
def test_drift_never_turns_a_violation_into_rounding(drift):
    """x0 - x1 is to be both 0 and 1, and the violation is put where the row has no constant."""
    rows = Block(np.array([[1.0, -1.0], [1.0, -1.0]]), Interval(2, -np.inf, np.inf), [0.0, -1.0])
    certify = Certifier(Form(Quadratic(2, lower=-1e40, upper=1e40), [rows]))
    assert certify(Point(drift + np.array([1.0, 0.0]), [np.zeros(2)])).error > 1e-4


def test_a_ray_is_judged_by_its_own_terms():
    """With x1 >= 2 x0, x2 >= 2 x1 and so on, the last multiplier is tiny but never negligible."""
    n = 60
    K = sp.diags_array([2 * np.ones(n - 1), -np.ones(n)], offsets=[-1, 0])
    growth = Block(K, Interval(n, 0.0, np.inf), np.eye(n)[0])
    halving = [0.5 ** np.arange(n)]
    assert not is_farkas_ray(Form(Quadratic(n), [growth]), halving)
    assert is_farkas_ray(Form(Quadratic(n, upper=2.0**58), [growth]), halving)
    assert not is_farkas_ray(Form(Quadratic(n, upper=2.0**60), [growth]), halving)

    rising = Form(Quadratic(n, linear=-np.eye(n)[0]), [growth])
    assert is_descent_ray(rising, 2.0 ** np.arange(n))
    assert not is_descent_ray(rising, np.r_[1.0, 1.9, 2.0 ** np.arange(2, n)])
