"""Bounds on sums of norms stay whole, and are solved as their penalised twins are."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_matches_clarabel, data, solved
from models import wedge
from numpy.testing import assert_allclose

import pedi_model
from solver_backend import Ball, Interval, SpectralBall
from solver_backend.problem.sets import CurvedBall, NormCone, RaggedBall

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


@pytest.mark.parametrize(
    ("norm", "shape", "kernel"),
    [
        (cp.tv, (70, 80), "fused stencil"),
        (cp.tv, (6000,), "exact chain prox"),
        (lambda X: cp.mixed_norm(X, 2, 1), (2000, 3), "general sweep"),
        (cp.normNuc, (30, 20), "general sweep"),
    ],
)
def test_a_large_ball_runs_as_its_penalised_twin(norm, shape, kernel):
    """The twin's answer sets the radius. The ball has that answer, and the weight as its dual."""
    Z = wedge(np.random.default_rng(0), 1, *shape).reshape(shape)
    X, weight, radius = cp.Variable(shape), 0.3, cp.Parameter()
    fit = cp.sum_squares(X - Z)
    solved(cp.Problem(cp.Minimize(fit + weight * norm(X))), eps=1e-9)
    radius.value, expected = norm(X).value, fit.value
    problem = solved(cp.Problem(cp.Minimize(fit), [ball := norm(X) <= radius]))
    assert problem.solver_stats.extra_stats["kernel"] == kernel
    assert problem.value == pytest.approx(expected, rel=2e-6)
    assert norm(X).value <= radius.value * (1 + 1e-6)
    assert ball.dual_value == pytest.approx(weight, rel=2e-2)
    radius.value = 1.001 * radius.value  # The multiplier is the slope of the optimal value.
    fall = expected - solved(problem).value
    assert fall == pytest.approx(weight * radius.value / 1001, rel=5e-2)


@pytest.mark.parametrize("algorithm", ["auto", "newton", "recentred"])
@pytest.mark.parametrize("level", [0.3, 50.0, np.inf])
def test_the_huber_of_a_norm_is_not_lowered(level, algorithm):
    X = cp.Variable((3, 6))
    lengths = [cp.norm(cp.diff(X, axis=1), axis=0), cp.norm(X[:2, 0] - 1)]
    penalty = np.arange(5) @ cp.huber(lengths[0], level) + cp.huber(lengths[1], level)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - data(3, 6)) + penalty))
    assert "Lowered" not in pedi_model.explain(problem)
    if level < np.inf:
        return assert_matches_clarabel(problem, algorithm=algorithm)
    assert solved(problem, algorithm=algorithm).solution.opt_val == pytest.approx(problem.value)


def test_the_barrier_step_on_a_curved_ball_is_stationary():
    Y, s, mu = CurvedBall(Ball(2, 3, [0.5, 1, 2]), [3.0, 1.0, 0.1]), data(6), 0.2
    y = Y.barrier_step(s, mu)
    assert_allclose(Y.ball.barrier_step(s - Y.curvature * y, mu), y, atol=1e-12)
