"""Bounds on sums of norms stay whole, and are solved as their penalised twins are."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_matches_clarabel, data
from numpy.testing import assert_allclose

import pedi_model
from solver_backend import Ball, Interval, SpectralBall
from solver_backend.problem.sets import NormCone, RaggedBall

NORMS = {
    "tv": cp.tv,
    "tv with its edges": lambda X: cp.tv(X) + cp.tv(X[-1]) + cp.tv(X[:, -1]),
    "mixed": lambda X: cp.mixed_norm(X, 2, 1),
    "weighted rows": lambda X: np.arange(X.shape[0]) @ cp.norm(X - 0.1, axis=1),
    "uneven groups": lambda X: sum(cp.norm(X[k, : k + 2]) for k in range(4)),
    "nuclear": cp.normNuc,
    "nuclear and entrywise": lambda X: 2 * cp.normNuc(X.T) + cp.norm1(X) + cp.norm(X, "fro"),
}


def value_at(norm, Z):
    return float(norm(cp.Constant(Z)).value)


@pytest.mark.parametrize("share", [0.4, 2.0], ids=["tight", "idle"])
@pytest.mark.parametrize("norm", NORMS.values(), ids=NORMS)
def test_a_ball_matches_clarabel(norm, share):
    X, Z = cp.Variable((4, 5)), data(4, 5)
    cost = cp.sum_squares(X - Z) + cp.sum_squares(X) / 10
    problem = cp.Problem(cp.Minimize(cost), [norm(X) <= share * value_at(norm, Z)])
    assert "stayed whole" in pedi_model.explain(problem)
    assert_matches_clarabel(problem)


@pytest.mark.parametrize("algorithm", ["auto", "newton", "recentred"])
def test_a_bound_may_be_a_variable(algorithm):
    X, t = cp.Variable((4, 5)), cp.Variable()
    cost = cp.sum_squares(X - data(4, 5)) + cp.square(t)
    assert_matches_clarabel(cp.Problem(cp.Minimize(cost), [cp.tv(X) <= 3 * t]), algorithm=algorithm)


@pytest.mark.parametrize("norm", NORMS.values(), ids=NORMS)
def test_a_ball_that_misses_the_bounds_is_infeasible(norm):
    X, Z = cp.Variable((4, 5)), data(4, 5)
    rules = [norm(X) <= 0.5 * value_at(norm, Z), cp.abs(X - Z) <= 0.01]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X)), rules)
    problem.solve(solver="PEDI")
    assert problem.status == "infeasible"


@pytest.mark.parametrize("head", [-30.0, -1.0, 0.5, 30.0])
def test_the_projection_is_that_of_a_cone(head):
    """Moreau's decomposition: the point is in the cone, and the rest is in its polar."""
    norms = [Ball(2, 3, [1, 2, 3]), RaggedBall(np.array([1, 3]), 0.5), SpectralBall((2, 3), 1, 2.0)]
    cone = NormCone([*norms, Interval(2, -1, 1)])
    v = np.append(head, data(cone.size - 1))
    y = cone.project(v)
    rest, penalties = v - y, cone.penalties(cone.unit)
    assert sum(Y.support(rest[span]) for span, Y in penalties) <= -rest[0] + 1e-12
    for span, Y in cone.penalties(cone.unit * y[0]):
        assert_allclose(Y.project(y[span]), y[span], atol=1e-12)
    assert y @ rest == pytest.approx(0, abs=1e-12)
