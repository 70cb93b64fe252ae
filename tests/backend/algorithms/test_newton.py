"""The interior-point method: its cones, its scaling, its warm start and its proofs."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel, data, solved
from numpy.testing import assert_allclose
from scipy.linalg import convolution_matrix, lstsq
from scipy.optimize import linear_sum_assignment

from benchmarks.everyday_models import assorted, gallery, infeasible, reported
from solver_backend import Block, Form, Interval, Quadratic, SecondOrder, SpectralBall, solve
from solver_backend.certificate.certificate import Certifier
from solver_backend.conic.scalings import MOST_DENSE
from solver_backend.kernels.assembly import second_order_entries
from solver_backend.methods.newton import Newton
from solver_backend.problem.form import Point
from solver_backend.run import diagnosis


def constrained_fit(A):
    """Two columns are equal, and one unknown is in no square."""
    A, x = np.column_stack([A, A[:, 0]]), cp.Variable(A.shape[1] + 2)
    cost = cp.sum_squares(A @ x[1:] - np.arange(len(A)) % 3) + x[0]
    return cp.Problem(cp.Minimize(cost), [cp.diff(x) <= 0.01, x[1] == x[-1]])


SMALL = {
    "an LP": lambda: gallery.linear_program(m=20, n=8),
    "a simplex and P": lambda: gallery.markowitz(n=10),
    "dependent equalities": lambda: gallery.transport(m=4, n=5),
    "intervals": lambda: gallery.soft_margin(m=20, n=3),
    "wide cones": lambda: gallery.robust_program(n=5, cones=3),
    "curved balls": lambda: gallery.robust_smoothing(steps=8),
    "a semidefinite cone": lambda: gallery.nearest_correlation(n=4),
    "tall data in a norm": lambda: assorted.index_tracking(days=150, n=22),
    "tall squares": lambda: constrained_fit(data(300, 11)),
    "logarithms": lambda: gallery.water_filling(n=10),
    "entropies": lambda: assorted.maximum_entropy(n=30, moments=12),
    "power cones": lambda: reported.trading(n=5, periods=2),
}


@pytest.mark.parametrize("build", SMALL.values(), ids=SMALL)
def test_it_solves_small_problems_without_a_restart(build, monkeypatch):
    monkeypatch.setattr(Newton, "recover", pytest.fail)
    assert_matches_clarabel(problem := build())
    assert problem.solver_stats.extra_stats["algorithm"] == "newton"


def test_a_wide_cone_is_a_diagonal_and_two_vectors():
    cone = SecondOrder(MOST_DENSE + 1)
    v, diagonal, entries = (
        np.append(4.0, data(MOST_DENSE)),
        np.empty(cone.size),
        np.empty(2 * cone.size),
    )
    second_order_entries(cone.starts, v, MOST_DENSE, diagonal, entries)
    a, b = entries.reshape(-1, 2).T
    assert np.linalg.eigvalsh(np.diag(diagonal) - np.outer(a, a)).min() > 0
    assert_allclose(np.diag(diagonal) - np.outer(a, a) + np.outer(b, b), cone.Q(v).toarray())


def test_a_warm_start_saves_iterations():
    problem = reported.steering(horizon=8)
    (state,), cold = problem.parameters(), solved(problem).solver_stats.num_iters
    state.value = 1.02 * state.value
    warm, value = solved(problem).solver_stats.num_iters, problem.value
    assert warm <= 0.7 * cold
    assert solved(problem, warm_start=False).value == pytest.approx(value, rel=1e-8)
    state.value = -50 * state.value[::-1]
    assert_matches_clarabel(problem)


def test_a_re_solve_exchanges_a_few_bounds():
    z, x = cp.Parameter(30, value=data(30)), cp.Variable(30)
    turn = np.linalg.qr(data(30, 30))[0]
    problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(x - turn.T @ z)), [turn @ x >= 0]))
    for change in (0.2, -0.5):
        z.value = z.value + change
        assert solved(problem).solver_stats.num_iters <= 2
        assert_allclose(turn @ x.value, np.maximum(z.value, 0), atol=1e-12)
        assert_allclose(problem.constraints[0].dual_value, np.maximum(-2 * z.value, 0), atol=1e-12)


@pytest.mark.parametrize(
    "build",
    [
        infeasible.impossible_correlations,
        infeasible.landing,
        infeasible.capped_root,
        infeasible.overdrawn_supply,
        infeasible.unstable_system,
        lambda: infeasible.cosine_fit(m=100, n=12),
    ],
)
def test_infeasibility_is_proved_within_a_few_steps(build, monkeypatch):
    monkeypatch.setattr(diagnosis, "_least_violation", pytest.fail)
    (problem := build()).solve(solver="PEDI")
    assert problem.status == cp.INFEASIBLE
    assert problem.solver_stats.num_iters <= 15


def test_drift_away_from_an_idle_bound_is_not_certified():
    """So far along the null space, the whole misfit is rounding."""
    G = Quadratic(2, B=np.ones((2, 2)), d=[-1.0, -3.0])
    form = Form(G, [Block(np.array([[1.0, -1.0]]), Interval(1, 0, np.inf), -1e16)])
    assert Certifier(form)(Point(np.array([-1e16, 1e16]), [np.zeros(1)])).error > 1e-4


def test_drift_up_to_an_idle_bound_is_not_certified():
    """Along the null space, the terms of the idle rows come up to their bound."""
    A, null = np.array([[1.0, 1.0, 0.0], [0.0, 1.0, 1.0]]), np.array([1.0, -1.0, 1.0])
    blocks = [Block(A, Interval(2, -np.inf, np.inf), -1.0), Block(A, Interval(2, 0, np.inf), -1e28)]
    form = Form(Quadratic(3), blocks)
    assert Certifier(form)(Point(1e28 * null, [np.zeros(2)] * 2)).error > 1e-4
    assert_allclose(A @ solve(form).x, 1.0)


def newton(cost, constraints=(), **options):
    return solved(cp.Problem(cp.Minimize(cost), list(constraints)), algorithm="newton", **options)


@pytest.mark.parametrize("width", [0.8, 1.2, 2.5])
def test_squares_of_a_kernel_whose_tails_are_tiny(width):
    A = convolution_matrix(np.exp(-0.5 * (np.arange(-20, 21) / width) ** 2), 60)
    A, b = A + np.eye(*A.shape, k=-20), data(len(A))
    assert newton(cp.sum_squares(A @ cp.Variable(60) - b)).value == pytest.approx(lstsq(A, b)[1])


@pytest.mark.parametrize("loss", [cp.norm1, cp.norm_inf, cp.norm2, lambda s: cp.sum(cp.huber(s))])
def test_peaks_whose_tails_are_tiny(loss):
    A, x = np.exp(-0.5 * (np.linspace(0, 60, 90)[:, None] - [25, 27, 33]) ** 2), cp.Variable(3)
    problem = cp.Problem(cp.Minimize(loss(A @ (x - 1) + 0.01 * data(90))), [x >= 0])
    assert_matches_clarabel(problem, duals=False, algorithm="newton")


@pytest.mark.parametrize(("price", "share"), [(1e9, 0.3), (1e12, 0.6), (1e6, 0.1)])
def test_closed_routes_at_a_huge_price(price, share):
    rng, x = np.random.default_rng(1), cp.Variable((20, 20))
    is_closed, costs = rng.random(x.shape) < share, rng.random(x.shape)
    costs[is_closed] = price
    flows = [x >= 0, cp.sum(x, 0) == 1, cp.sum(x, 1) == 1]
    least = costs[linear_sum_assignment(costs)].sum()
    assert newton(cp.sum(cp.multiply(costs, x)), flows).value == pytest.approx(least)


def test_a_budget_of_zero_leaves_a_constant():
    z, x = data(8, 9), cp.Variable((8, 9))
    value = newton(cp.sum_squares(x - z), [cp.tv(x) <= 0]).value
    assert value == pytest.approx(71 * z.ravel()[:-1].var(), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_program_with_rescaled_and_repeated_rows(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(40)
    A = rng.standard_normal((15, 40)) * (rng.random((15, 40)) < 0.3)
    best, slack = np.maximum(rng.standard_normal((2, 40)), 0)
    cost = A.T @ rng.standard_normal(15) + slack * (best == 0)
    A = np.vstack([A, A[:5], A[0] + A[1]]) * 10 ** rng.uniform(-5, 5, (21, 1))
    u = cp.multiply(10 ** rng.uniform(-5, 5, 40), x)
    assert newton(cost @ u, [A @ u == A @ best, u >= 0]).value == pytest.approx(cost @ best)


def test_few_columns_in_a_large_matrix_cone():
    """The least largest eigenvalue of a pencil, where the rows are scaled and N is never formed."""
    matrices, x = data(4, 12, 12), cp.Variable(3)
    A, *others = matrices + matrices.mT
    pencil = A + sum(x[k] * one for k, one in enumerate(others))
    problem = cp.Problem(cp.Minimize(cp.lambda_max(pencil)))
    assert_matches_clarabel(problem, algorithm="newton")


def test_the_cost_is_estimated_without_a_matrix_or_a_cone():
    """The scaling of this cone alone would take petabytes."""
    G, K = Quadratic(10**6, weight=1.0), sp.eye_array(10**6, format="csr")
    form = Form(G, [Block(K, SpectralBall((10_000, 100), 1, 1.0))])
    tracemalloc.start()
    cost, peak = Newton.cost(form), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cost.bytes > 1e15 and peak < 1e7


@pytest.mark.parametrize("penalty", [1e8, 1e10, 1e12])
def test_an_assignment_with_prohibitive_costs(penalty):
    rng, X = np.random.default_rng(2), cp.Variable((12, 12))
    cost = rng.random((12, 12))
    cost[rng.random((12, 12)) < 0.3] = penalty
    rules = [X >= 0, X <= 1, cp.sum(X, 0) == 1, cp.sum(X, 1) == 1]
    problem = solved(cp.Problem(cp.Minimize(cp.vdot(cost, X)), rules))
    assert problem.value == pytest.approx(cost[linear_sum_assignment(cost)].sum())


@pytest.mark.parametrize(
    ("discount", "periods", "wealth"), [(0.9, 200, 1e6), (0.99, 2000, 1.0), (0.5, 60, 1e-3)]
)
def test_log_utility_with_weights_of_many_sizes(discount, periods, wealth):
    weights, c = discount ** np.arange(periods), cp.Variable(periods)
    problem = solved(cp.Problem(cp.Maximize(weights @ cp.log(c)), [cp.sum(c) <= wealth]))
    assert problem.value == pytest.approx(weights @ np.log(wealth * weights / weights.sum()))


@pytest.mark.parametrize("end", [0.01, 100, 1e4])
def test_a_d_optimal_design_in_raw_powers(end):
    A, w = np.vander(np.linspace(0, end, 15), 3), cp.Variable(15, nonneg=True)
    problem = solved(cp.Problem(cp.Maximize(cp.log_det(A.T @ cp.diag(w) @ A)), [cp.sum(w) == 1]))
    B = A[[0, 7, 14]]
    assert problem.value == pytest.approx(2 * np.linalg.slogdet(B / 3**0.5)[1])


@pytest.mark.parametrize("wealth", [30, 100, 300])
def test_exponential_utility_of_a_large_wealth(wealth):
    R, w = np.random.default_rng(2).normal(0.02, 0.1, (50, 4)), cp.Variable(4)
    budget = [cp.norm1(w) <= 5]
    best = cp.Problem(cp.Minimize(cp.sum(cp.exp(-R @ w))), budget).solve(solver="CLARABEL")
    problem = solved(cp.Problem(cp.Minimize(cp.sum(cp.exp(-R @ w - wealth))), budget))
    assert problem.value * np.exp(wealth) == pytest.approx(best)
