"""Errors that are small in each row, or for each unknown, and large once they are put together.

Each model is solved as it comes and with an `eps`, which turns the polishing of small ones off.
"""

import cvxpy as cp
import numpy as np
import pytest
from conftest import data

import pedi_model
from solver_backend import Block, Form, Interval, Quadratic
from solver_backend.certificate.certificate import Certifier
from solver_backend.certificate.rays import is_farkas_ray
from solver_backend.problem.form import Point

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
EARTH = np.array([4.1e6, 1.2e6, 4.7e6])  # A place, in metres from the centre.


@pytest.fixture(params=[{}, {"eps": 1e-6}], ids=["polished", "eps"])
def status(request):
    def solve(problem):
        try:
            problem.solve(solver="PEDI", time_limit=20, **request.param)
        except cp.SolverError:
            return "failed"
        return problem.status

    return solve


def least(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints))


@pytest.mark.parametrize("weight", [0.0, 1.0])
@pytest.mark.parametrize("cap", [300.9, 301.1])
def test_a_heated_rod(status, weight, cap):
    """The middle is one degree warmer than the ends, and each row sees 5e-7 of that."""
    n, T = 4000, cp.Variable(4001)
    rules = [cp.diff(T, 2) == -8 / n**2, T[0] == 300, T[n] == 300, cap >= T]
    assert status(least(weight * cp.mean(T), rules)) == ("infeasible" if cap < 301 else "optimal")
    assert cap < 301 or T.value.max() == pytest.approx(301, abs=1e-4)


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_half_spaces_far_from_zero(status, weight):
    x, a = cp.Variable(3), np.array([0.6, 0.0, 0.8])
    rules = [a @ x <= a @ EARTH, a @ x >= a @ EARTH + 1, x[1] == EARTH[1]]
    assert status(least(weight * cp.norm(x - EARTH), rules)) == "infeasible"


def test_a_convex_curve_above_its_chord(status):
    x = cp.Variable(5001)
    rules = [cp.diff(x, 2) >= 0, x[0] == 1000, x[-1] == 1000, x[2500] >= 1000.5]
    assert status(least(0, rules)) == "infeasible"


@pytest.mark.parametrize(
    ("n", "level", "order", "may_fail"),
    [(6000, 100, 2, False), (2000, 1e7, 2, True), (500, 300, 4, True)],
)
def test_misses_of_one_sign_add_up(status, n, level, order, may_fail):
    """The data bend the wrong way throughout, so the best fit does not bend at all."""
    t, x = np.linspace(0, 1, n), cp.Variable(n)
    problem = least(cp.sum_squares(x - (level - t**order)), [cp.diff(x, order) >= 0])
    outcome = status(problem)
    assert outcome == "optimal" or may_fail
    if outcome != "failed":
        assert problem.value == pytest.approx(
            np.polyfit(t, t**order, order - 1, full=True)[1][0], 1e-4
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_deviance_of_large_counts_is_not_zero(status, seed):
    rng = np.random.default_rng(seed)
    y = rng.poisson(1e8 * np.outer(rng.uniform(1, 2, 6), rng.uniform(1, 2, 5))).astype(float)
    excess, z = (
        np.outer(y.sum(1), y.sum(0)) / y.sum() - y,
        cp.Variable((6, 1)) + cp.Variable((1, 5)),
    )
    problem = least(cp.sum(cp.exp(z) - y - cp.multiply(y, z - np.log(y))))
    assert status(problem) == "optimal"
    assert problem.value == pytest.approx((excess - y * np.log1p(excess / y)).sum(), rel=1e-4)


def test_a_variable_that_its_own_row_wants_is_no_noise():
    u, v = cp.Variable(2), cp.Variable(2)
    rules = [cp.sum(u) >= 1e-9, cp.sum(v) >= 1e9, cp.sum(u) + cp.sum(v) <= 1e9]
    form = pedi_model.canonicalize(least(0, rules))
    point = Point(np.array([0, 0, 5e8, 5e8]), form.start().y)
    assert Certifier(form)(point).primal_residual > 0.1


def test_an_idle_row_lends_no_size(status):
    A, p, x, roof = np.abs(data(8, 3)), 1 + np.abs(data(8)), cp.Variable(3), cp.Variable()
    cost = cp.sum(cp.kl_div(A @ x, p)) + cp.norm1(x) / 10
    form = pedi_model.canonicalize(least(cost, [cp.sum(x) <= roof]))
    for height in (1.0, 1e28):
        ys = [block.set.subgradient(block.c - 1e-3) for block in form.blocks]
        assert Certifier(form, eps=1e-6)(Point(np.r_[0, 0, 0, height], ys)).error > 1e-2


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_a_small_ball_holds_beside_its_radius(status, p):
    A, noise, x = data(40, 120) / 6, 1e-5 * data(40), cp.Variable(120)
    b, radius = A[:, :4].sum(axis=1) + noise, np.linalg.norm(noise, p)
    assert status(least(cp.norm1(x), [cp.norm(A @ x - b, p) <= radius])) == "optimal"
    assert np.linalg.norm(A @ x.value - b, p) <= (1 + 1e-5) * radius


def test_a_ball_just_too_small_on_a_baseline(status):
    A, x = np.c_[np.ones(200), data(200, 8)], cp.Variable(9)
    b = 101_325 + 300 * A.sum(axis=1) + np.sin(np.arange(200.0) ** 2) / 10
    radius = 0.999 * np.linalg.lstsq(A, b)[1][0] ** 0.5
    assert status(least(cp.norm1(x), [cp.norm(A @ x - b) <= radius])) == "infeasible"


def test_a_band_just_too_narrow_on_a_baseline(status):
    """Each row comes twice, with readings that are 2.02 half-widths apart."""
    A, x = np.tile(np.c_[np.ones(100), data(100, 8)], (2, 1)), cp.Variable(9)
    b = 101_325 + 300 * A.sum(axis=1) + np.repeat([1.01e-3, -1.01e-3], 100)
    assert status(least(cp.norm1(x), [cp.abs(A @ x - b) <= 1e-3])) == "infeasible"


def test_a_schedule_in_milliseconds_is_feasible(status):
    starts, now = cp.Variable(3000), 1.7e12
    rules = [starts[0] >= now, cp.diff(starts) >= 10, starts[-1] <= now + 29_991]
    assert status(problem := least(starts[-1] - now, rules)) == "optimal"
    assert problem.value == pytest.approx(29_990, rel=1e-6)


@pytest.mark.parametrize("is_split", [False, True])
def test_a_trace_beside_a_bulk(status, is_split):
    parts = [cp.Variable(size, nonneg=True) for size in ([3, 2] if is_split else [5])]
    x = cp.hstack(parts)
    rules = [cp.sum(x) == 1e6, x[3] + x[4] >= 2e-7, x[3] + 2 * x[4] <= 1e-7]
    assert status(least(np.arange(1, 6) @ x, rules)) == "infeasible"


@pytest.mark.parametrize(("n", "width"), [(30, 0.1), (80, 0.1), (100, 0.05)])
def test_transport_between_thin_tails(status, n, width):
    """Each marginal holds beside its own mass, down to the rounding of the largest entry."""
    t, X = np.linspace(0, 1, n), cp.Variable((n, n), nonneg=True)
    a, b = (np.exp(-((t - centre) ** 2) / (2 * width**2)) for centre in (0.3, 0.7))
    a, b = a / a.sum(), b / b.sum()
    cost = cp.sum(cp.multiply((t[:, None] - t) ** 2, X))
    assert status(problem := least(cost, [X.sum(1) == a, X.sum(0) == b])) == "optimal"
    np.testing.assert_allclose([X.value.sum(1), X.value.sum(0)], [a, b], rtol=3e-6, atol=1e-14)
    levels = np.unique([0, *a.cumsum()[:-1], *b.cumsum()[:-1], 1])  # On a line, quantiles match.
    source, sink = (t[p.cumsum()[:-1].searchsorted(levels[:-1], "right")] for p in (a, b))
    assert problem.value == pytest.approx(np.diff(levels) @ (source - sink) ** 2, rel=1e-5)


@pytest.mark.parametrize("large", [1e10, 1e14, 1e18])
def test_a_large_entry_hides_nothing_in_a_semidefinite_cone(status, large):
    X = cp.Variable((3, 3), PSD=True)
    assert status(least(0, [cp.diag(X) == np.array([large, 1, 1]), X[1, 2] == 2])) == "infeasible"


@pytest.mark.parametrize(("large", "may_fail"), [(1e10, False), (1e14, True), (1e18, True)])
def test_a_large_entry_hides_nothing_in_a_second_order_cone(status, large, may_fail):
    x, y = cp.Variable(), cp.Variable()
    root = cp.SOC(x + large, cp.hstack([2 * large**0.5 * y, x - large]))  # y^2 <= x.
    outcome = status(least(-y, [root, x <= 1, y <= 2]))
    assert outcome == "optimal" or may_fail
    assert outcome == "failed" or abs(y.value - 1) < 1e-4


@pytest.mark.parametrize("corner", [0.0, 1.0])
def test_a_zero_on_the_diagonal_hides_nothing(status, corner):
    t = cp.Variable()
    assert status(least(0, [cp.bmat([[t, 1], [1, corner - t]]) >> 0])) == "infeasible"


@pytest.mark.parametrize("share", [1.0, 1 - 1e-15])
def test_a_cone_that_zero_meets_but_for_rounding(status, share):
    A, b, x = data(10, 30), data(10), cp.Variable(30)
    problem = least(cp.norm1(x), [cp.norm(A @ x - b) <= share * np.linalg.norm(b)])
    assert status(problem) == "optimal"
    assert problem.value == 0


@pytest.mark.parametrize("tilt", [1e-7, 1e-9, 1e-11])
@pytest.mark.parametrize("bound", [np.inf, 1e14])
def test_columns_that_nearly_cancel_are_not_certified(tilt, bound):
    """1 + |u - v - 1| + |u - (1 + tilt) v + 1| can be 1. At zero it is 3, and nearly level."""
    block = Block(np.array([[1, -1], [1, -1 - tilt]]), Interval(2, -1.0, 1.0), np.array([-1, 1]))
    form = Form(Quadratic(2, constant=1.0, lower=-bound, upper=bound), [block])
    assert Certifier(form, eps=1e-6)(Point(np.zeros(2), [np.array([-1.0, 1.0])])).error > 1e-2


LOSSES = {
    "logistic": lambda z, y: cp.sum(cp.logistic(-cp.multiply(np.sign(y), z))),
    "squares": lambda z, y: cp.sum_squares(z - y),
    "huber": lambda z, y: cp.sum(cp.huber(z - y, 0.3)),
    "worst": lambda z, y: cp.norm_inf(z - y),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("centre", "width", "degree", "may_fail"),
    [(2017, 7, 1, False), (1.7e9, 30, 1, True), (2017, 7, 3, True)],
)
def test_a_fit_to_raw_times_is_right_or_fails(status, loss, centre, width, degree, may_fail):
    u = np.random.default_rng(0).uniform(-1, 1, 100)
    y, w = u + u**degree + data(100), cp.Variable(degree + 1, bounds=[-1e14, 1e14])
    truth = least(LOSSES[loss](np.vander(u, degree + 1) @ cp.Variable(w.size), y))
    problem = least(LOSSES[loss](np.vander(centre + width * u, degree + 1) @ w, y))
    outcome = status(problem)
    assert outcome == "optimal" or may_fail
    if outcome != "failed":
        assert problem.value == pytest.approx(truth.solve(solver="CLARABEL"), rel=1e-4)


def test_drift_buys_nothing_where_only_a_loss_sets_the_size(status):
    A, p, u, t = np.abs(data(8, 3)), 1 + np.abs(data(8)), cp.Variable(3), cp.Variable()

    def mixture(x):
        return cp.sum(cp.kl_div(A @ x, p)) + cp.norm1(x) / 10

    x = u + t * np.array([1, -1, 1])
    assert status(problem := least(mixture(x), [cp.sum(x) <= 1e21, x <= 1e23])) == "optimal"
    assert problem.value == pytest.approx(least(mixture(u)).solve(solver="CLARABEL"), rel=1e-5)


@pytest.mark.parametrize("n", [100, 500, 3000])
def test_a_loaded_beam(status, n):
    """Its slopes are tiny beside their terms long before it has sagged."""
    w, t = cp.Variable(n + 1), np.arange(1, n) / n
    problem = least(n**3 * cp.sum_squares(cp.diff(w, 2)) / 2 - cp.sum(w) / n, [w[[0, n]] == 0])
    assert status(problem) == "optimal"
    assert problem.value == pytest.approx(-np.sum((t * (1 - t) / 2) ** 2) / (2 * n), rel=1e-5)


def test_doses_for_a_narrow_window(status):
    kept, low, u, c = np.exp(-0.35), 2e-9, cp.Variable(28, nonneg=True), cp.Variable(28)
    rules = [c == kept * cp.hstack([0, c[:-1]]) + u / 4e4, c >= low, c <= 1.01 * low]
    assert status(problem := least(cp.sum(u), rules)) == "optimal"
    assert problem.value == pytest.approx(4e4 * low * (1 + 27 * (1 - kept)), rel=1e-6)


def test_a_ray_that_underflows_proves_nothing():
    form = Form(Quadratic(1), [Block(np.ones((1, 1)), Interval(1, 0.0, np.inf), np.ones(1))])
    assert not is_farkas_ray(form, [np.array([1e-314])])


def test_a_ray_outside_its_cone_proves_nothing():
    rows = Block(np.ones((1, 1)), Interval(1, 0.0, np.inf), np.array([-1e25]))
    assert not is_farkas_ray(Form(Quadratic(1, lower=0.0, upper=1.0), [rows]), [np.array([-1e-17])])


def test_a_huge_multiplier_hides_no_slope_on_a_simplex():
    x = cp.Variable(2, nonneg=True)
    form = pedi_model.canonicalize(least(x[0] + 1, [cp.sum(x) == 1]))
    again = Block(np.ones((1, 2)), Interval(1, -np.inf, np.inf), -np.ones(1))
    point = Point(np.full(2, 0.5), [np.array([1e30])])
    assert Certifier(Form(form.G, [again]))(point).error > 0.1


def test_curvatures_that_underflow_leave_a_modulus():
    B = np.array([[1e-100, 1e-100], [1e-100, -1e-100], [0, 1e-120]]) * [1, 1e-10]
    assert 0 < Quadratic(2, B=B).gamma <= 2.1e-220
