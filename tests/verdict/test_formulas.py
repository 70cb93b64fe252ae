"""The reported numbers, recomputed in plain NumPy from the formulas of `docs/accuracy.md`."""

import logging

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import clarabel, data, solved
from scipy.sparse.linalg import aslinearoperator

import pedi_model
from solver_backend import Ball, Block, Cone, Form, Interval, Quadratic, SecondOrder, solve
from solver_backend.certificate.certificate import Certifier
from solver_backend.problem.form import Point

U, Z = 4 * np.finfo(float).eps, 1e-13


@pytest.mark.parametrize("seed", range(3))
def test_a_bound_by_curvature_is_the_primal_less_the_dual_objective(seed):
    K, z = data(24, 10, seed=seed), data(10, seed=seed)
    form = Form(Quadratic(10, weight=2.0, centre=z, lower=-0.5), [Block(K, Ball(2, 12, 0.3))])
    result = solve(form, algorithm="recentred", eps=1e-3)
    x, (y,) = result.x, result.y
    primal = np.sum((x - z) ** 2) + 0.3 * np.linalg.norm((K @ x).reshape(2, 12), axis=0).sum()
    u = np.maximum(z - K.T @ y / 2, -0.5)
    dual = np.sum((u - z) ** 2) + y @ K @ u
    assert np.linalg.norm(y.reshape(2, 12), axis=0).max() <= 0.3 * (1 + U)
    assert result.gap_is_bound and result.primal_residual == result.dual_residual == 0
    assert result.gap == pytest.approx((primal - dual) / primal, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_bound_by_a_box(seed):
    K, c = data(30, 6, seed=seed), data(30, seed=seed)
    form = Form(Quadratic(6, lower=-1.0, upper=1.0), [Block(K, Interval(30, -1.0, 1.0), c)])
    result = solve(form, algorithm="recentred", eps=1e-3)
    x, (y,) = result.x, result.y
    primal, dual = np.abs(K @ x + c).sum(), c @ y - np.abs(K.T @ y).sum()
    assert result.gap_is_bound and np.abs(y).max() <= 1
    assert result.gap == pytest.approx((primal - dual) / primal, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_bound_by_rescaling_is_the_gap_of_safe_screening(seed):
    B, d = data(20, 60, seed=seed), data(20, seed=seed)
    form = Form(Quadratic(60, B=B, d=d), [Block(sp.eye_array(60), Interval(60, -2.0, 2.0))])
    x = solve(form).x * (1 + 1e-6 * data(60))
    residual = B @ x + d
    y = np.where(x, 2 * np.sign(x), -B.T @ residual)
    certificate = Certifier(form, 1e-3, eps=1e-3)(Point(x, [y]))
    w = residual * min(1, 2 / np.abs(B.T @ residual).max())
    primal, dual = residual @ residual / 2 + 2 * np.abs(x).sum(), w @ d - w @ w / 2
    assert certificate.gap_is_bound
    assert certificate.gap == pytest.approx((primal - dual) / primal, rel=1e-6)


class Program:
    """min q'x + |L x + l|_1 with E x + e = 0, A x + a <= 0 and -(C x + c) in a second-order cone.

    It is one variable and one component, with no offset, and no entry reaches the cap.
    """

    def __init__(self, seed, has_cone):
        rng, n = np.random.default_rng(seed), 8
        point, sizes = rng.standard_normal(n), (12, 3, 8, 4)[: 3 + has_cone]
        self.K = [rng.standard_normal((m, n)) for m in sizes]
        s = [rng.standard_normal(12), np.zeros(3), -np.r_[0, 0, 0, rng.random(5)], [-5, 3, 4, 0]]
        self.c = [s_j - K @ point for s_j, K in zip(s, self.K, strict=False)]
        y = [np.sign(s[0]), rng.standard_normal(3), np.r_[1, 2, 1, np.zeros(5)], [5, 3, 4, 0]]
        self.q = -sum(K.T @ y_j for K, y_j in zip(self.K, y, strict=False))
        sets = [Interval(12, -1.0, 1.0), Interval(3, -np.inf, np.inf), Interval(8, 0.0, np.inf)]
        blocks = map(Block, self.K, [*sets, Cone(SecondOrder(4))], self.c)
        self.form = Form(Quadratic(n, linear=self.q), list(blocks))

    def numbers(self, x, y):
        """The gap without the decrement, the two residuals, and what the decrement adds."""
        K, q, n = self.K, self.q, x.size
        s = [K_j @ x + c for K_j, c in zip(K, self.c, strict=True)]
        e = [None, s[1], np.maximum(s[2], 0), *map(onto_second_order_cone, s[3:])]
        constraints, S = range(1, len(K)), abs(q @ x + np.abs(s[0]).sum())
        r = q + sum(K_j.T @ y_j for K_j, y_j in zip(K, y, strict=True))
        gap = np.abs(s[0]).sum() - s[0] @ y[0] + abs(r @ x)
        gap += sum(abs((s[j] - e[j]) @ y[j]) + np.abs(e[j]) @ np.abs(y[j]) for j in constraints)

        m = sum(np.abs(K[j]).T @ np.abs(y[j]) for j in constraints)
        t = np.abs(q) + np.abs(K[0]).T @ np.abs(y[0]) + m
        dual = np.sqrt(np.mean((r / t) ** 2))

        floored = np.maximum(np.abs(x), 1e-3 * np.abs(x).max())
        counted = np.abs(x) * min(1, m @ np.abs(x) / (1e-3 * S)) ** 2
        primal = 0.0
        for j in (1, 2):
            M = np.abs(K[j])
            terms = M @ counted
            is_inactive = (s[j] < 0) & (y[j] * M.sum(1) <= 1e-3 * (y[j] * M.sum(1)).max())
            if j == 2 and is_inactive.mean() >= 1 / 4:
                width = np.median((-s[j] / M.sum(1))[is_inactive]) * M.sum(1)
                terms = np.minimum(terms, 4 * width)
            digits = np.minimum(M @ np.abs(x), 1e6 * np.abs(self.c[j]))
            miss = np.abs(e[j]) - 4 * U * M @ np.abs(x) - Z * (digits + M @ (floored - np.abs(x)))
            primal = max(primal, (miss / (terms + 1e-8 * digits)).max())
        if len(K) > 3 and e[3].any():
            row = np.abs(K[3].T @ e[3])
            miss = e[3] @ e[3] - row @ (Z * floored + U * np.abs(x))
            primal = max(primal, miss / (row @ counted))

        share, M = S / (1 + sum(map(len, K))), np.zeros((n, n))
        for j, (K_j, y_j) in enumerate(zip(K, y, strict=True)):
            norms = np.abs(K_j).sum(1) if j else 1.0
            size = np.sqrt(np.mean((norms * y_j) ** 2)) / norms
            size = np.maximum(size, share / (np.abs(K_j) @ np.abs(x) + np.abs(self.c[j])))
            size = np.minimum(size, share / np.maximum(-s[j], 1e-100)) if j == 2 else size
            M += K_j.T @ (np.maximum(np.abs(y_j), size)[:, None] ** 2 / share * K_j)
        decrement = r @ np.linalg.solve(M, r) / S
        return gap / S, primal, dual, decrement + 0.01 * np.sqrt(decrement)


def onto_second_order_cone(v):
    length = np.linalg.norm(v[1:])
    if length <= abs(v[0]):
        return v * (v[0] > 0)
    return (v[0] + length) / 2 * np.r_[1, v[1:] / length]


@pytest.mark.parametrize("has_cone", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_backward_error(seed, has_cone):
    program = Program(seed, has_cone)
    for options in ({"max_iters": 30, "eps": 1e-9}, {"eps": 1e-4}):
        result = solve(program.form, algorithm="recentred", **options)
        gap, primal, dual, decrement = program.numbers(result.x, result.y)
        assert not result.gap_is_bound
        assert result.status == ("user_limit" if "max_iters" in options else "optimal")
        assert result.gap == pytest.approx(gap + decrement * (result.status == "optimal"), rel=1e-4)
        assert result.primal_residual == pytest.approx(primal, rel=1e-4)
        assert result.dual_residual == pytest.approx(dual, rel=1e-4)


def models():
    A, b, x = data(30, 40), data(30), cp.Variable(40)
    yield cp.sum_squares(x - data(40)) + cp.tv(x), []
    yield cp.sum_squares(A @ x - b) + 3 * cp.norm1(x), []
    yield cp.sum(cp.logistic(A @ x)) + cp.norm1(x), []
    yield cp.norm1(A @ x - b), [cp.abs(x) <= 0.1]
    yield cp.norm(A @ x - b), [x >= 0, cp.sum(x) == 1]
    yield cp.norm1(x), [A @ x == b]


@pytest.mark.parametrize("eps", [1e-2, 1e-4])
@pytest.mark.parametrize("algorithm", ["auto", "recentred", "newton"])
def test_a_gap_that_is_called_a_bound_is_one(algorithm, eps):
    bounds = 0
    for cost, constraints in models():
        problem = cp.Problem(cp.Minimize(cost), constraints)
        optimum = clarabel(problem).value
        stats = solved(problem, algorithm=algorithm, eps=eps).solver_stats.extra_stats
        if stats["gap_is_bound"]:
            assert -1e-8 <= (problem.value - optimum) / problem.value <= stats["gap"] + 1e-8
            bounds += 1
    assert bounds >= 2


def test_an_unfinished_decrement_is_logged(caplog):
    D = sp.diags_array([1.0, -0.99], offsets=[0, 1], shape=(3000, 3000))
    rows, x = aslinearoperator(sp.vstack([D, D.T]).tocsr()), cp.Variable(3000)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(pedi_model.apply(rows, x) - data(6000)))))
    with caplog.at_level(logging.INFO, "pedi"):
        stats = solved(problem, eps=1e-3, algorithm="recentred").solver_stats.extra_stats
    assert stats["gap_is_bound"] is False
    assert "decrement was too costly" in caplog.text


@pytest.mark.parametrize("copies", [1, 2, 300, 5000])
@pytest.mark.parametrize("tilt", [1e-7, 1e-10])
def test_copies_hide_no_slope_between_columns(copies, tilt):
    """1 + |u - v - 1| + |u - (1 + tilt) v + 1| can be 1. At zero it is 3, and nearly level."""
    K = sp.kron(np.array([[1, -1], [1, -1 - tilt]]), sp.eye_array(copies))
    c = np.repeat([-1.0, 1.0], copies)
    form = Form(Quadratic(2 * copies), [Block(K, Interval(2 * copies, -1.0, 1.0), c)])
    assert Certifier(form)(Point(np.zeros(2 * copies), [c])).error > 1e-2


@pytest.mark.parametrize("drift", [1e6, 1e10, 0.9e14, 1e14])
@pytest.mark.parametrize("is_row", [False, True])
def test_a_slack_variable_that_has_drifted_excuses_no_gap(drift, is_row):
    """Minimise x + |x| / 2 over -1 <= x <= t <= 1e14. At x = 0 it is zero, and 0.5 too high."""
    K, c = np.array([[-1.0, 0.0], [1.0, -1.0], [0.0, 1.0]]), np.array([-1.0, 0.0, -1e14])
    rows = Block(K[: 2 + is_row], Interval(2 + is_row, 0.0, np.inf), c[: 2 + is_row])
    norm = Block(np.array([[1.0, 0.0]]), Interval(1, -0.5, 0.5))
    G = Quadratic(
        2, linear=np.array([1.0, 0.0]), upper=np.array([np.inf, np.inf if is_row else 1e14])
    )
    ys = [np.array([0.5, 0.0, 0.0])[: 2 + is_row], np.array([-0.5])]
    assert Certifier(Form(G, [rows, norm]))(Point(np.array([0.0, drift]), ys)).error > 1e-2


@pytest.mark.parametrize("drift", [0.0, 1e2, 1e4, 1e5, 1e7])
def test_drift_under_a_steep_cost_makes_no_objective_zero(drift):
    """Minimise w + 1e11 (u - v) over u >= v and |w| <= 1. Only w = -1 is optimal."""
    K = np.array([[-1.0, 1.0, 0.0], [1.0, -1.0, 1.0], [0.0, 0.0, -1.0], [0.0, 0.0, 1.0]])
    rows = Block(K, Interval(4, 0.0, np.inf), np.array([0.0, -9.0, -1.0, -1.0]))
    form = Form(Quadratic(3, linear=np.array([1e11, -1e11, 1.0]), lower=[1, 1, -np.inf]), [rows])
    point = Point(np.array([1 + drift, 1 + drift, 0.5]), [np.array([1e11, 0.0, 1.0, 0.0])])
    assert Certifier(form)(point).error > 1e-2


@pytest.mark.parametrize("drift", [1e6, 2e8, 1e10])
def test_the_rounding_of_drift_swallows_no_small_constant(drift):
    """Minimise (w - 3)^2 over u - v = 1e-10 and w <= u + 9. Far out, u = v rounds to a solution."""
    equation = Block(np.array([[1.0, -1.0, 0.0]]), Interval(1, -np.inf, np.inf), np.array([-1e-10]))
    row = Block(np.array([[-1.0, 0.0, 1.0]]), Interval(1, 0.0, np.inf), np.array([-9.0]))
    form = Form(Quadratic(3, weight=np.array([0.0, 0.0, 2.0]), centre=[0, 0, 3]), [equation, row])
    point = Point(np.array([drift, drift, 3.0]), [np.zeros(1), np.zeros(1)])
    assert Certifier(form)(point).error > 1e-4
