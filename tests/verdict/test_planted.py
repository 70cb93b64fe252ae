"""Random problems over all cones, with a planted solution or a planted proof that there is none."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import IS_CVXPY_18

import pedi_model  # noqa: F401

KINDS = ("zero", "orthant", "second order", "semidefinite")


def complementary_pair(kind, rng):
    """s in the cone and y in its dual, with <s, y> = 0."""
    size = int(rng.integers(2, 6))
    if kind == "zero":
        return np.zeros(2), rng.standard_normal(2)
    values, is_slack = rng.uniform(0.2, 2, size), rng.random(size) < 0.5
    s, y = values * is_slack, values * ~is_slack
    if kind == "orthant":
        return s, y
    if kind == "semidefinite":
        Q = np.linalg.qr(rng.standard_normal((size, size)))[0]
        return (Q * s @ Q.T).ravel(), (Q * y @ Q.T).ravel()
    axis = rng.standard_normal(size)
    frame = np.array([np.r_[1, sign * axis / np.linalg.norm(axis)] for sign in (1, -1)])
    return s[:2] @ frame, y[:2] @ frame


def square(v):
    return v.reshape((round(np.sqrt(v.size)),) * 2, order="C")


def depth(kind, v):
    """The least eigenvalue, which is negative outside the cone."""
    if kind == "second order":
        return v[0] - np.linalg.norm(v[1:])
    return np.linalg.eigvalsh(square(v)).min() if kind == "semidefinite" else v.min()


class Planted:
    """Constraints A x + b in cones, with a complementary pair (s, y) for each."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n = int(rng.integers(4, 16))
        self.kinds = list(rng.choice(KINDS, rng.integers(1, 4), replace=False))
        self.s, self.y = zip(*(complementary_pair(kind, rng) for kind in self.kinds), strict=True)
        self.A = [rng.standard_normal((s.size, self.n)) for s in self.s]
        for kind, A in zip(self.kinds, self.A, strict=True):
            if kind == "semidefinite":
                A += A[square(np.arange(len(A))).T.ravel()]
        self.point, self.x = rng.standard_normal(self.n), cp.Variable(self.n)

    def force(self, duals):
        return sum(A.T @ y for A, y in zip(self.A, duals, strict=True))

    def solve(self, objective, offsets, **options):
        self.b, self.constraints = offsets, []
        for kind, A, b in zip(self.kinds, self.A, offsets, strict=True):
            v = A @ self.x + b
            match kind:
                case "zero":
                    self.constraints.append(-v == 0)
                case "orthant":
                    self.constraints.append(v >= 0)
                case "second order":
                    self.constraints.append(cp.SOC(v[0], v[1:]))
                case "semidefinite":
                    self.constraints.append(square(v) >> 0)
        problem = cp.Problem(cp.Minimize(objective), self.constraints)
        problem.solve(solver="PEDI", **options)
        return problem

    def offsets(self):
        return [s - A @ self.point for s, A in zip(self.s, self.A, strict=True)]

    def duals(self):
        """The solver's duals, once each is seen to lie in its cone."""
        duals = []
        for kind, constraint in zip(self.kinds, self.constraints, strict=True):
            y = constraint.dual_value
            duals.append(np.concatenate([np.ravel(part) for part in y], axis=None))
            assert kind == "zero" or depth(kind, duals[-1]) >= -1e-9 * np.abs(duals[-1]).max()
        return duals


@pytest.mark.parametrize("algorithm", ["auto", "newton", "recentred"])
@pytest.mark.parametrize("seed", range(24))
def test_planted_solution(seed, algorithm):
    p = Planted(seed)
    R = p.rng.standard_normal(((0, 2, 2 * p.n)[seed % 3], p.n))
    q = p.force(p.y) - R.T @ R @ p.point
    objective = q @ p.x + (cp.sum_squares(R @ p.x) / 2 if R.size else 0)
    problem = p.solve(objective, p.offsets(), algorithm=algorithm, eps=1e-7)

    assert problem.status == "optimal"
    x, duals = p.x.value, p.duals()
    value = q @ p.point + np.sum((R @ p.point) ** 2) / 2
    assert problem.value == pytest.approx(value, rel=2e-6, abs=1e-6)
    gradient = R.T @ R @ x + q - p.force(duals)
    if len(R) > p.n:  # With curvature in every direction, the gradient enters the gap squared.
        assert gradient @ np.linalg.solve(R.T @ R, gradient) / 2 <= 1e-7 * abs(value)
    else:
        assert np.abs(gradient).max() <= 1e-5 * (1 + np.abs(q).max())
    for kind, A, b, y in zip(p.kinds, p.A, p.b, duals, strict=True):
        v = A @ x + b
        assert (-np.abs(v).max() if kind == "zero" else depth(kind, v)) >= -1e-5
        assert abs(v @ y) <= 1e-4


@pytest.mark.parametrize("algorithm", ["auto", "recentred"])
@pytest.mark.parametrize("seed", range(16))
def test_planted_infeasibility(seed, algorithm):
    p = Planted(seed)
    p.kinds, p.A = [*p.kinds, "orthant"], [*p.A, -p.force(p.y)[None]]
    p.s = [*p.s, np.array([-0.5])]
    objective = cp.sum_squares(p.x) if seed % 2 else cp.sum(p.x)
    problem = p.solve(objective, p.offsets(), algorithm=algorithm)

    assert (problem.status, problem.value, p.x.value) == ("infeasible", np.inf, None)
    if IS_CVXPY_18:
        pytest.skip("CVXPY 1.8 drops the duals of an infeasible problem")
    ray = p.duals()
    margin = -sum(b @ y for b, y in zip(p.b, ray, strict=True))
    assert margin > 0 and np.abs(p.force(ray)).max() <= 1e-5 * margin


@pytest.mark.parametrize("seed", range(16))
def test_planted_ray_of_descent(seed):
    p = Planted(seed)
    ray = p.rng.standard_normal(p.n)
    for A, s in zip(p.A, p.s, strict=True):
        A += np.outer(s - A @ ray, ray) / (ray @ ray)
    problem = p.solve(-ray @ p.x, p.offsets())
    assert (problem.status, problem.value) == ("unbounded", -np.inf)


def test_multipliers_far_larger_than_the_data():
    """The convex sequence nearest to a concave one is its least-squares line."""
    t = np.linspace(0, 1, 4000)
    z, x = np.sqrt(t), cp.Variable(t.size)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z)), [cp.diff(x, 2) >= 0])
    problem.solve(solver="PEDI")
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(np.polyfit(t, z, 1, full=True)[1][0], rel=1e-5)


def test_a_constraint_that_is_false_without_its_variable():
    x = cp.Variable(3)
    constraints = [sp.csr_array((1, 3)) @ x + 1 <= 0, cp.norm(x - 4e4) <= x[0]]
    problem = cp.Problem(cp.Minimize(cp.norm1(x)), constraints)
    problem.solve(solver="PEDI")
    assert problem.status == "infeasible"


def test_an_exact_fit_in_the_inf_norm_stops():
    rng, x = np.random.default_rng(0), cp.Variable(3)
    constraints = [cp.SOC(x[0] + 5, rng.standard_normal((3, 3)) @ x + 1)]
    problem = cp.Problem(cp.Minimize(cp.norm_inf(rng.standard_normal((4, 3)) @ x)), constraints)
    problem.solve(solver="PEDI")
    assert problem.status == "optimal" and np.abs(x.value).max() < 1e-9


def test_a_fit_within_the_margin_stops():
    A, x = np.random.default_rng(0).standard_normal((9, 12)), cp.Variable(12)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.pos(cp.abs(A @ x - 5) - 1) + cp.pos(-A @ x))))
    assert (problem.solve(solver="PEDI"), problem.status) == (0, "optimal")
