"""Each dual step solves A y = b, A'z - K x = d, y o d = mu e, strictly inside the cone."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver_backend import (
    Ball,
    Interval,
    Orthant,
    Product,
    SecondOrder,
    Section,
    Semidefinite,
    Simplex,
    SpectralBall,
    Spectraplex,
    lift_ball,
)
from solver_backend.problem.sets import RaggedBall
from solver_backend.problem.sets.barrier import InnerNewton, OneRowPerCone, barrier_solver

MIXED = Product(Orthant(3), SecondOrder([3, 4]), Semidefinite(3))


def inside(cone, rng):
    x = rng.standard_normal(cone.size)
    return cone.product(x, x) + 0.5 * cone.identity()


def section(cone, rows, repeated=0):
    """A bounded section with an inside: its first row and one of its points lie in the cone."""
    rng = np.random.default_rng(0)
    A = np.vstack([inside(cone, rng), rng.standard_normal((rows - 1, cone.size))])
    A = np.vstack([A, 2 * A[:repeated]])
    return Section(cone, A, A @ inside(cone, rng) / cone.size)


ONE_ROW_PER_CONE = {
    "ball": Ball(5, 1, 0.7),
    "balls": Ball(2, 4, [0.1, 1, 2, 3]),
    "ragged balls": RaggedBall(np.array([1, 4, 2]), [0.5, 1, 2]),
    "intervals": Interval(4, [-1, 0, -3, 1], [1, 2, 0.5, 1.5]),
    "simplices": Simplex(5, 3, [1, 0.2, 4]),
    "simplex of two": Simplex(2, 3, 1.5),
    "trace": Spectraplex(4, 2, [1, 3]),
    "a in a second-order cone": section(SecondOrder(5), 1),
    "-a in a second-order cone": Section(SecondOrder(3), [-2, 1, 0.5], -3),
    "a in an orthant": section(Orthant(6), 1),
    "a in a semidefinite cone": section(Semidefinite(3), 1),
    "a in a product": section(MIXED, 1),
}
GENERAL = {
    "capped simplices": Simplex(6, 3, [2, 2.5, 1], [1, 1, 0.2]),
    "spectral balls": SpectralBall((2, 3), 2, [1, 0.4]),
    "A on an orthant": section(Orthant(7), 3),
    "A on a second-order cone": section(SecondOrder(6), 3),
    "A on a semidefinite cone": section(Semidefinite(4), 4),
    "A on a product": section(MIXED, 5),
    "dependent rows": section(MIXED, 3, repeated=2),
    "many rows": section(Product(Orthant(30), SecondOrder(3, 10), Semidefinite(2, 3)), 45),
}
SETS = ONE_ROW_PER_CONE | GENERAL


@pytest.mark.parametrize("name", SETS)
def test_the_step_solves_the_central_path_equations(name):
    Y, rng = SETS[name], np.random.default_rng(1)
    cone, A, b, E = Y.lifting()
    solver = barrier_solver(cone, A, b)
    assert type(solver) is (InnerNewton if name in GENERAL else OneRowPerCone)
    # One after another, so that inner Newton steps start both near and far from the answer.
    for size, mu in [(0, 1), (1, 100), (1, 1), (1e-3, 1), (1, 1e-2), (1, 1e-5), (1e6, 1e4)]:
        s = size * rng.standard_normal(Y.size)
        y, d, z = solver.solve(E.T @ s, mu)
        assert_allclose(A @ y, b, atol=1e-11 * np.abs(b).max(), rtol=0)
        assert_allclose(A.T @ z - E.T @ s, d, atol=1e-11 * np.abs(d).max(), rtol=0)
        assert_allclose(cone.product(y, d) / mu, cone.identity(), atol=1e-7)
        assert min(cone.eigenvalues(y).min(), cone.eigenvalues(d).min()) > 0
        # Most sets have a kernel or a formula of their own, which must give the same y.
        assert_allclose(Y.barrier_step(s, mu), E @ y, atol=1e-9)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("mu", [1e-9, 1e-14, 1e-100])
def test_the_step_tends_to_the_maximiser_as_mu_vanishes(name, mu):
    Y = SETS[name]
    s = np.random.default_rng(2).standard_normal(Y.size)
    y = Y.barrier_step(s, mu)
    assert s @ y == pytest.approx(Y.support(s), rel=1e-10, abs=100 * mu)
    if isinstance(Y, Section):
        assert_allclose(Y.A @ y, Y.b, atol=1e-10 * Y.b.max(), rtol=0)
        assert Y.cone.eigenvalues(y).min() > -1e-14 * np.abs(y).max()
    else:
        assert_allclose(Y.project(y), y, atol=1e-12)


def membership(cone, u):
    """CVXPY's constraints for u in the cone."""
    constraints, start = [], 0
    for factor in Product(cone).factors:
        for dim in factor.layout()[0]:
            part, start = u[start : start + dim], start + dim
            if isinstance(factor, Semidefinite):
                basis = np.array([factor.unpack(unit)[0].ravel() for unit in np.eye(dim)])
                constraints.append(cp.reshape(part @ basis, (factor.order,) * 2, order="C") >> 0)
            else:
                constraints.append(cp.SOC(part[0], part[1:]) if dim > 1 else part >= 0)
    return constraints


@pytest.mark.parametrize("name", SETS)
def test_the_term_is_the_maximum_over_the_lifted_set(name):
    Y = SETS[name]
    cone, A, b, E = Y.lifting()
    s, u = np.random.default_rng(3).standard_normal(Y.size), cp.Variable(cone.size)
    problem = cp.Problem(cp.Maximize(s @ E @ u), [A @ u == b, *membership(cone, u)])
    assert Y.support(s) == pytest.approx(problem.solve(solver="CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("name", SETS)
def test_b0_bounds_how_fast_the_step_moves(name):
    """The step lengths rest on mu |y - y'| <= b0^2 |s - s'|, which is tightest at small s."""
    Y, rng = SETS[name], np.random.default_rng(4)
    for size in (1e-3, 1e-3, 1, 1, 10):
        s, h = size * rng.standard_normal(Y.size), 1e-3 * rng.standard_normal(Y.size)
        move = Y.barrier_step(s + h, 1.0) - Y.barrier_step(s, 1.0)
        assert np.linalg.norm(move) <= Y.b0**2 * np.linalg.norm(h)


@pytest.mark.parametrize(
    ("Y", "b0"),
    [
        (Ball(2, 3, [1, 5, 2]), 10),
        (Section(*lift_ball(2, [1, 5, 2])[:3]), 10),
        (Interval(2, [-1, 0], [2, 1]), 3),
        (Simplex(4, 2, [1, 3]), 3),
        (Spectraplex(3, 1, 2), 2),
        (Section(Orthant(3), [2, 4, 8], 6), 3),
        (Section(SecondOrder(2), [3, 1], 4), 4),
        (Section(Orthant(3), [[1, 1, 1], [1, -1, 0]], [5, 0]), 5),
    ],
)
def test_b0_is_that_of_the_largest_cone(Y, b0):
    assert Y.b0 == pytest.approx(b0, rel=1e-9)


def test_the_ball_lifting_is_that_of_example_2_1():
    cone, A, b, E = lift_ball(2, [5.0, 13.0])
    u = np.array([5.0, 3.0, 4.0, 13.0, 5.0, 12.0])
    assert_allclose(cone.eigenvalues(u), [10, 0, 26, 0])
    assert_allclose([A @ u, b], [[5, 13], [5, 13]])
    assert_allclose((E @ u).reshape(2, 2).T, [[3, 4], [5, 12]])


def test_a_set_that_is_one_point_gives_that_point():
    s = np.array([3.0, -1.0, 0.5, 0.0, 0.0, 0.0])
    assert_allclose(Simplex(3, 2, [0, 3]).barrier_step(s, 1.0), [0, 0, 0, 1, 1, 1])
    assert_allclose(Simplex(3, 2, [3, 1.5], 1).barrier_step(s, 1.0), [1, 1, 1, 0.5, 0.5, 0.5])
    assert_allclose(Ball(3, 2, 0).barrier_step(s, 1.0), 0)
    assert_allclose(Interval(6, 2, 2).barrier_step(s, 1.0), 2)
    assert_allclose(Spectraplex(3, 1, 0).barrier_step(s, 1.0), 0)


@pytest.mark.parametrize("mu", [1.0, 1e-8, 1e-30])
def test_ties_share_a_capped_simplex_equally(mu):
    y = Simplex(5, 1, 2, 1).barrier_step(np.array([1.0, 1.0, 1.0, 1.0, 1.0]), mu)
    assert_allclose(y, 0.4)
    y = Simplex(5, 1, 2, 1).barrier_step(np.array([1e9, 1.0, 1.0, 1.0, -1e9]), mu)
    assert_allclose(y, [1, 1 / 3, 1 / 3, 1 / 3, 0], atol=1e-8)
