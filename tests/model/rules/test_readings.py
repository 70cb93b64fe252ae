"""Models whose meaning is easily lost: domains, copies, perspectives and near symmetry."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_matches_clarabel, data, solved

from pedi_model import canonicalize

WEIGHTLESS = {  # Each keeps x >= 0 and nothing else. The weight w is zero.
    "objective": lambda x, w: (-w * cp.sqrt(x), []),
    "constant weight": lambda x, w: (-0 * cp.sqrt(x), []),
    "constraint": lambda x, w: (0, [w * cp.sqrt(x) >= -1]),
    "infinite bound": lambda x, w: (0, [cp.power(x, 1.5) <= np.inf]),
    "inside an atom": lambda x, w: (w * cp.pos(1 - cp.sqrt(x)), []),
    "inside a maximum": lambda x, w: (cp.maximum(-w * cp.sqrt(x), 0), []),
    "beside a norm": lambda x, w: (0, [cp.norm(cp.hstack([x, x])) + w * x**3 <= 9]),
    "left out by an index": lambda x, w: (cp.hstack([w * x, -cp.sqrt(x)])[0], []),
    "geometric mean": lambda x, w: (-w * cp.geo_mean(cp.hstack([x, 1])), []),
    "zeroth power": lambda x, w: (cp.sqrt(x) ** 0 - 1, []),
    "huber": lambda x, w: (cp.huber(x**3, w), []),
    "entropy": lambda x, w: (-w * cp.entr(x), []),
    "on an epigraph variable": lambda x, w: (
        (t := cp.Variable()) - 3 - w * cp.sqrt(t - 3) + 4 * cp.neg(x),
        [cp.abs(x) <= t],
    ),
}


@pytest.mark.parametrize("write", WEIGHTLESS.values(), ids=WEIGHTLESS)
def test_zero_weight_keeps_the_domain(write):
    x = cp.Variable()
    cost, rules = write(x, cp.Parameter(nonneg=True, value=0.0))
    problem = solved(cp.Problem(cp.Minimize(cp.square(x + 1) + cost), rules))
    assert problem.value == pytest.approx(1.0)


@pytest.mark.parametrize("kind", [{}, {"complex": True}])
def test_copies_of_a_constraint_each_count_and_get_their_own_dual(kind):
    x, y = cp.Variable(**kind), cp.Variable(2, **kind)
    rule = x == 1
    twin = rule.tree_copy({id(x): y})
    cost = cp.abs(x) ** 2 + 3 * cp.sum_squares(y)
    assert solved(cp.Problem(cp.Minimize(cost), [rule, twin, rule])).value == pytest.approx(7)
    np.testing.assert_allclose([rule.dual_value, *twin.dual_value], [-2, -6, -6], atol=1e-6)


@pytest.mark.parametrize(
    ("f", "of_s"),
    [
        (lambda x: cp.normNuc(x - np.eye(2)), lambda x, s: cp.normNuc(x - s * np.eye(2))),
        (lambda x: cp.sigma_max(x - 1), lambda x, s: cp.sigma_max(x - s)),
        (lambda x: cp.sum_squares(x - 1), lambda x, s: cp.quad_over_lin(x - s, s)),
        (
            lambda x: cp.sum(cp.norm(x - 1, axis=0)) + 2,
            lambda x, s: cp.sum(cp.norm(x - s, axis=0)) + 2 * s,
        ),
    ],
)
def test_perspective(f, of_s):
    x, s = cp.Variable((2, 2)), cp.Variable(nonneg=True)
    rules = [s >= 0.5, x[0] == [3, 1]]
    expected = cp.Problem(cp.Minimize(of_s(x, s) + s / 2), rules).solve(solver="CLARABEL")
    problem = solved(cp.Problem(cp.Minimize(cp.perspective(f(x), s) + s / 2), rules))
    assert problem.value == pytest.approx(expected, rel=2e-6)


def test_a_huge_entry_hides_no_asymmetry_from_lambda_max():
    x = cp.Variable(2)
    S = cp.bmat([[0, x[0], 0], [x[1], 0, 0], [0, 0, -1e15 * x[0] - 1e15]])
    assert canonicalize(cp.Problem(cp.Minimize(cp.lambda_max(S)))).has_constraints


def test_rounding_is_no_asymmetry_to_lambda_max():
    Q, x = np.linalg.qr(data(5, 5))[0], cp.Variable(5)
    cost = cp.lambda_max(3 * Q @ Q.T @ np.eye(5) / 7 + Q @ cp.diag(x) @ Q.T) + cp.sum_squares(x)
    problem = cp.Problem(cp.Minimize(cost))
    assert not canonicalize(problem).has_constraints
    assert solved(problem).value == pytest.approx(3 / 7 - 0.05)


def test_a_huge_eigenvalue_hides_no_other_of_a_singular_form():
    x, P = cp.Variable(3), np.array([[1e18, -1e18, 0], [-1e18, 1e18, 0], [0, 0, 1]])
    rules = [cp.quad_form(x, P, assume_PSD=True) <= 4, x[:2] == 0]
    assert solved(cp.Problem(cp.Maximize(x[2]), rules)).value == pytest.approx(2)


def test_reciprocal_in_a_polygon():
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    rules = [x <= 12, y <= 6, x + y <= 15, 64 * cp.inv_pos(y) <= x]
    assert_matches_clarabel(cp.Problem(cp.Minimize(0), rules))


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (lambda x, y: cp.Maximize(x * y), 54),
        (lambda x, y: cp.Maximize(cp.sqrt(x) / (x + 1)), 0.5),
        (lambda x, y: cp.Minimize((cp.square(x - 14) + 1) / (y + 1)), 1.25),
        (lambda x, y: cp.Minimize(cp.ceil(16.5 - x - y)), 2),
    ],
)
def test_quasiconvex_bisection(objective, value):
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = cp.Problem(objective(x, y), [x <= 12, y <= 6, x + y <= 15])
    assert problem.solve(solver="PEDI", qcp=True) == pytest.approx(value, rel=1e-4)
