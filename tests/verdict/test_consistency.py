"""Equations that agree to nine digits are consistent, and those that clash beyond that are not."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest
from conftest import clarabel, data, solved
from scipy.sparse.linalg import LinearOperator

from solver_backend import Block, Form, Interval, Quadratic, solve


def least(cost, constraints):
    return cp.Problem(cp.Minimize(cost), constraints)


@pytest.mark.parametrize("seed", range(4))
def test_eigenvectors_with_ten_digits(seed):
    vectors = np.linalg.qr(data(3, 3, seed=seed))[0][:, :2].round(10)
    S = cp.Variable((3, 3), symmetric=True)
    problem = least(cp.trace(S), [S @ vectors == vectors * [2.0, 1.0], S >> 0])
    assert solved(problem).value == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_constants_that_are_small_beside_their_rounded_terms(seed):
    A, point, x = data(8, 3, seed=seed), 2 + data(3, seed=seed) / 4, cp.Variable(3)
    A[:5] -= np.outer(A[:5] @ point - 0.03, point) / (point @ point)
    problem = least(cp.sum(x), [A.round(10) @ x == (A @ point).round(10)])
    assert solved(problem).value == pytest.approx(point.sum())


@pytest.mark.parametrize("sign", [None, "nonneg"])
def test_a_budget_that_is_stated_twice(sign):
    x = cp.Variable(4, **({sign: True} if sign else {}))
    problem = least(cp.sum_squares(x), [cp.sum(x) == 1, cp.sum(x) / 3 == 0.3333333333])
    assert solved(problem).value == pytest.approx(0.25)


@pytest.mark.parametrize(("clash", "status"), [(9e-10, "optimal"), (2e-9, "infeasible")])
def test_nine_digits_are_those_of_the_constants_together(clash, status):
    x = cp.Variable(2)
    problem = least(0, [x[0] + x[1] == 1, x[0] - x[1] == 3, 3 * x[0] + x[1] == 5 + 10 * clash])
    problem.solve(solver="PEDI")
    assert problem.status == status


@pytest.mark.parametrize("weight", [0.0, 1.0])
@pytest.mark.parametrize("size", [4, 40])
@pytest.mark.parametrize(("clash", "status"), [(0.0, "optimal"), (1e-6, "infeasible")])
def test_tabulated_marginals(clash, status, size, weight):
    table = np.add.outer(*np.exp(data(2, size))) / size
    plan = cp.Variable(table.shape, nonneg=True)
    sums = [cp.sum(plan, k) == table.sum(k).round(10) * (1 + k * clash) for k in (0, 1)]
    problem = least(weight * cp.sum_squares(plan), sums)
    problem.solve(solver="PEDI")
    assert problem.status == status
    assert status == "infeasible" or problem.value == pytest.approx(weight * np.sum(table**2))


@pytest.mark.parametrize("weight", [0.0, 1.0])
@pytest.mark.parametrize("is_scalar", [False, True])
@pytest.mark.parametrize("span", [60.0, 3e7])
def test_timestamps_that_clash_by_a_second(span, is_scalar, weight):
    t = cp.hstack([cp.Variable() for _ in range(3)]) if is_scalar else cp.Variable(3)
    rules = [t[0] + t[1] == 3.4e9 + span, t[1] - t[0] == span, t[1] + t[2] == 3.4e9 + span]
    problem = least(weight * cp.sum(t), [*rules, t[2] - t[0] == 1])
    problem.solve(solver="PEDI")
    assert problem.status == "infeasible"


def test_an_iterate_that_has_diverged_is_not_returned():
    """A wrong adjoint makes the iteration unstable."""
    A, objectives = data(20, 20), []

    def stops(now):
        objectives.append(now.objective)
        return now.objective > 1e30

    def adjoint(y):
        return A.T @ y * (-5 if objectives else 1)

    K = LinearOperator(A.shape, lambda x: A @ x, adjoint, dtype=float)
    form = Form(Quadratic(20, weight=1.0), [Block(K, Interval(20, -np.inf, np.inf, 1.0), data(20))])
    result = solve(form, algorithm="pdhgm", callback=stops, check_every=5)
    assert objectives[-1] > 1e30
    assert result.status == "user_limit"
    assert result.objective <= form.objective(np.zeros(20))


@pytest.mark.parametrize(("large", "may_fail"), [(1e9, False), (1e11, False), (1e12, True)])
def test_a_large_entry_lends_small_equations_no_digits(large, may_fail):
    x = cp.Variable(4)
    rows = [x[0] + x[1] == large, cp.sum(x[1:]) == 1, x[1] + x[2] == 0.5, x[3] == 0.49]
    problem = least(cp.norm1(x), rows)
    with contextlib.suppress(cp.SolverError):
        problem.solve(solver="PEDI")
    assert problem.status == "infeasible" or (may_fail and problem.status is None)


@pytest.mark.parametrize(("jitter", "eps"), [(1e-1, 1e-4), (1e-3, 1e-3), (1e-4, 1e-2)])
@pytest.mark.parametrize("norm", [cp.norm1, cp.sum_squares])
def test_timestamps_with_jitter_are_not_evenly_spaced(norm, jitter, eps):
    """Each time is rounded to 2e-7, so the objective has fewer digits as the jitter shrinks."""
    times, x = 1.7e9 + np.arange(20.0) + jitter * data(20), cp.Variable(20)
    even = [cp.diff(x, 2) == 0]
    value = jitter * clarabel(least(norm(x - (times - 1.7e9) / jitter), even)).value
    value *= jitter if norm is cp.sum_squares else 1.0
    assert solved(least(norm(x - times), even), eps=eps).value == pytest.approx(value, rel=eps)


def test_long_rows_hide_no_clash():
    """The last row is the sum of the others. Its constant is off by 1e-7 of its terms."""
    x, rows = cp.Variable(100_000), data(2, 100_000)
    rows, target = np.vstack([rows, rows.sum(axis=0)]), data(100_000, seed=1)
    problem = least(cp.sum_squares(x - 2 * target), [rows @ x == rows @ target + [0, 0, 1e-2]])
    problem.solve(solver="PEDI", eps=1e-6)
    assert problem.status == "infeasible"
