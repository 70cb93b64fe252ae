"""Fits on nearly dependent columns reach the optimum of the same fit on orthogonal ones."""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
import pytest
from conftest import clarabel, data, solved
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose

import pedi_model
from pedi_model.passes.whitening import NOTE

N = 150
DESIGNS = {  # The first value, the span, the step and the degree.
    "a minute": (1.7e9, 60, 2**-10, 1),
    "dates": (20240301, 27, 1, 1),
    "years": (2010, 14, 1, 3),
    "monomials": (0, 1, 2**-10, 14),
}


def designs(name, rows=N):
    """The powers of a variable, Legendre polynomials with the same span, and a response."""
    first, span, step, degree = DESIGNS[name]
    t = first + step * np.round(np.linspace(0, span / step, rows))
    u = 2 * (t - first) / span - 1
    y = (np.sin(2 * u) + u**2) / 2 + data(rows)
    return np.vander(t, degree + 1, increasing=True), legvander(u, degree), y


def chebyshev(s, y):
    t = cp.Variable()
    return t, [s - y <= t, y - s <= t]


def slack_hinge(s, y):
    slack = cp.Variable(y.size, nonneg=True)
    return cp.sum(slack), [cp.multiply(np.sign(y), s) >= 1 - slack]


FITS = {
    "squares": lambda s, y: (cp.sum_squares(s - y), []),
    "logistic": lambda s, y: (cp.sum(cp.logistic(-cp.multiply(np.sign(y), s))), []),
    "poisson": lambda s, y: (cp.sum(cp.exp(s)) - np.round(np.exp(y + 1)) @ s, []),
    "hinge": lambda s, y: (cp.sum(cp.pos(1 - cp.multiply(np.sign(y), s))), []),
    "huber": lambda s, y: (cp.sum(cp.huber(s - y, 0.3)), []),
    "deviations": lambda s, y: (cp.norm1(s - y), []),
    "shape": lambda s, y: (cp.sum_squares(s - y), [s[::10] <= 1, s[0] == 0]),
    "chebyshev": chebyshev,
    "slack hinge": slack_hinge,
}


def minimise(cost, constraints=()):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def assert_same_optimum(write, X, Q, **options):
    expected = clarabel(write(Q)).value
    assert solved(write(X), **options).value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("options", [{}, {"eps": 1e-6}], ids=["default", "eps"])
@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("name", DESIGNS)
def test_a_fit_reaches_its_optimum(name, fit, options):
    X, Q, y = designs(name)
    w = cp.Variable(X.shape[1])
    assert_same_optimum(lambda A: minimise(*fit(A @ w, y)), X, Q, **options)


def test_a_large_dense_design_beside_an_intercept():
    X, Q, y = designs("a minute", 2000)
    others, w = data(2000, 150), cp.Variable(151)

    def write(A):
        return minimise(cp.sum_squares(np.c_[others, A[:, 1]] @ w + cp.Variable() - y))

    expected = np.linalg.lstsq(np.c_[others, Q], y)[1][0]
    assert solved(write(X)).value == pytest.approx(expected, rel=2e-6)


def test_many_responses():
    X, Q, y = designs("years")
    Y, W = y[:, None] + data(N, 60), cp.Variable((4, 60))
    expected = np.linalg.lstsq(Q, Y)[1].sum()
    assert solved(minimise(cp.sum_squares(X @ W - Y))).value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    "penalty",
    [
        lambda w: 500 * cp.square(w[1]),
        lambda w: np.array([0, 500]) @ cp.abs(w),
        lambda w: np.array([0, 500]) @ cp.square(w),
        lambda w: cp.norm1(cp.multiply([0, 500], w)),
    ],
)
def test_a_free_intercept_beside_a_penalised_slope(penalty):
    X, _, y = designs("a minute")
    w = cp.Variable(2)
    assert_same_optimum(
        lambda A: minimise(FITS["logistic"](A @ w, y)[0] + penalty(w)), X, X - [0, 1.7e9]
    )


def test_duals_are_those_of_the_centred_fit():
    X, _, y = designs("a minute")
    w, duals = cp.Variable(2), []
    for A, solve in ((X - [0, 1.7e9], clarabel), (X, solved)):
        rules = [w[1] <= 2**-9, A[-1] @ w <= 0.1]
        solve(minimise(cp.sum_squares(A @ w - y), rules))
        duals.append([rule.dual_value for rule in rules])
    assert min(duals[0]) > 1
    assert_allclose(duals[1], duals[0], rtol=1e-5)
    assert w.value[1] <= 2**-9


def test_an_idle_constraint_hides_nothing():
    X, Q, y = designs("years")
    w = cp.Variable(4)
    for fit in (FITS["huber"], chebyshev):
        cost, rules = fit(X @ w, y)
        expected = clarabel(minimise(*fit(Q @ w, y))).value
        problem = solved(minimise(cost, [*rules, cp.sum(w) <= 1e13]))
        assert problem.value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("fit", ["squares", "poisson", "deviations"])
def test_dependence_to_rounding_is_no_direction(fit):
    X, Q, y = designs("a minute")
    shares = np.exp(data(N, 3))
    shares /= shares.sum(axis=1, keepdims=True)
    expected = clarabel(minimise(*FITS[fit](np.c_[Q, shares[:, 1:]] @ cp.Variable(4), y))).value
    problem = solved(minimise(*FITS[fit](np.c_[X, shares, X[:, 1] / 3] @ cp.Variable(6), y)))
    assert problem.value == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("gap", [1e-8, 1.3e-11, 1.3e-12, 1.3e-13])
def test_an_answer_that_float64_cannot_hold_is_not_optimal(gap):
    x = cp.Variable(2)
    problem = minimise(cp.abs(x[0] - x[1] - 0.7) + cp.abs(x[0] - (1 + gap) * x[1] + 1.1) + 1)
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        problem.solve(solver="PEDI")
    assert problem.status == "optimal" or gap < 1e-8
    assert problem.status != "optimal" or problem.value == pytest.approx(1, rel=2e-6)


def test_an_exact_fit_is_optimal():
    X, _, _ = designs("a minute")
    y = (X[:, 1] - 1.7e9) / 7
    assert solved(minimise(cp.sum_squares(X @ cp.Variable(2) - y))).value < 1e-14 * (y @ y)


def test_rays_survive_unless_rounding_decides():
    X, Q, _ = designs("years")
    s = X @ cp.Variable(4)
    assert minimise(0, [s >= 1, s[70] <= 0]).solve(solver="PEDI") == np.inf
    assert minimise(s[70], [s <= 1]).solve(solver="PEDI") == -np.inf
    X, Q, _ = designs("monomials")
    with suppress(cp.SolverError):
        assert minimise(0, [X @ cp.Variable(15) == Q.sum(axis=1)]).solve(solver="PEDI") == 0


def test_solving_again_with_other_data():
    A, b, w = cp.Parameter((N, 2)), cp.Parameter(N), cp.Variable(2)
    problem = minimise(cp.sum(cp.huber(A @ w - b)))
    (X, Q, y), (dates, by_date, _) = designs("a minute"), designs("dates")
    for A.value, same, b.value in [(X, Q, y), (X, Q, -y), (Q, Q, y), (dates, by_date, y)]:
        expected = clarabel(minimise(cp.sum(cp.huber(same @ cp.Variable(2) - b.value)))).value
        assert solved(problem).value == pytest.approx(expected, rel=2e-6)


def test_sound_designs_are_left_alone():
    X, Q, y = designs("years")
    dummies = np.c_[np.ones(N), np.eye(3)[np.arange(N) % 3]]
    for A, is_changed in [(X, True), (Q * [1, 1e9, 1e-9, 1], False), (dummies, False)]:
        problem = minimise(cp.norm1(A @ cp.Variable(4) - y))
        assert (NOTE in pedi_model.explain(problem)) == is_changed


def test_the_bands_of_a_filter_are_one_design():
    h, frequency = cp.Variable(30), np.linspace(0, np.pi, 450)
    cosines = np.cos(np.outer(frequency, np.arange(30)))
    passed, stopped = cosines[frequency <= 0.5] @ h, cosines[frequency >= 0.7] @ h
    problem = cp.Problem(cp.Minimize(cp.norm_inf(stopped)), [cp.abs(passed - 1) <= 0.02])
    assert NOTE not in str(pedi_model.explain(problem))


def test_a_callback_sees_the_variables():
    u, w, seen = np.linspace(-1, 1, 50), cp.Variable(2), []
    problem = cp.Problem(cp.Minimize(cp.norm1(np.vander(2017 + u, 2) @ w - u**3)))
    problem.solve(solver="PEDI", callback=lambda now: seen.append(now.x))
    np.testing.assert_allclose(seen[-1], w.value, rtol=1e-6)


EPOCH = 1.7e9


def panel(groups, readings):
    """The group of each reading, its time since the epoch, and a response."""
    rng = np.random.default_rng(groups)
    group, t = np.repeat(np.arange(groups), readings), rng.integers(3600, size=groups * readings)
    return group, 1.0 * t, data(groups)[group] + t / 1000 + 0.1 * data(t.size)


PANELS = {
    "a line each": lambda n, g, t: cp.Variable(n)[g] + cp.multiply(t, cp.Variable(n)[g]),
    "one slope": lambda n, g, t: cp.Variable(n)[g] + t * cp.Variable(),
    "bounded slopes": lambda n, g, t: (
        cp.Variable(n)[g] + cp.multiply(t, cp.Variable(n, nonneg=True)[g])
    ),
    "a line each and a covariate": lambda n, g, t: (
        PANELS["a line each"](n, g, t) + data(t.size, seed=1) * cp.Variable()
    ),
    "two effects and an intercept": lambda n, g, t: (
        PANELS["one slope"](n, g, t) + cp.Variable(5)[np.arange(t.size) % 5] + cp.Variable()
    ),
    "a dense block": lambda n, g, t: (
        np.c_[t, data(t.size, 20)] @ cp.Variable(21) + cp.Variable(n)[g]
    ),
}


@pytest.mark.parametrize("groups", [10, 201, 1000])
@pytest.mark.parametrize("write", PANELS.values(), ids=PANELS)
def test_the_number_of_groups_changes_nothing(write, groups):
    group, t, y = panel(groups, 6)
    expected = clarabel(minimise(cp.sum_squares(write(groups, group, t / 3600) - y))).value
    problem = solved(minimise(cp.sum_squares(write(groups, group, EPOCH + t) - y)))
    assert problem.value == pytest.approx(expected, rel=2e-6)


def test_a_fit_in_the_constraints_beside_an_unrelated_one():
    X, Q, y = designs("years")
    other = cp.sum_squares(data(N, 3) @ cp.Variable(3) - y)

    def write(A):
        bound, rules = chebyshev(A @ cp.Variable(4), y)
        return minimise(100 * bound + other, rules)

    assert_same_optimum(write, X, Q)
    assert NOTE in pedi_model.explain(write(X))
