"""What the reading's own sums leave of zero is zero, and what has digits keeps them."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import data, solved

import pedi_model

N = 12


def status(cost, constraints=()):
    problem = cp.Problem(cp.Minimize(cost), list(constraints))
    problem.solve(solver="PEDI")
    return problem.status


def least(cost, constraints=()):
    """As PEDI has it. CVXPY's `value` would evaluate the rounding again."""
    return solved(cp.Problem(cp.Minimize(cost), list(constraints))).solution.opt_val


def zeros(x, rng):
    """Vectors like x that are zero for every x, though not in float64."""
    n = x.size
    (A, B, C), (a, b), (s, t) = rng.normal(size=(3, n, n)), rng.normal(size=(2, n)), rng.random(2)
    S, ones, order = sp.csr_array(A * (B > 0.5)), np.ones(n), rng.permutation(n)
    p, q, r = (cp.Parameter(value=one) for one in (s, t, s + t + np.spacing(s + t)))
    M, kernel = A.T @ (B @ cp.diag(x / 3) @ B.T) @ A, np.array([s, t, -s - t])
    return {
        "multiples": lambda: s * x + t * x - (s + t) * x,
        "quotients": lambda: x / 3 + x / 7 - 10 * x / 21,
        "many": lambda: sum(x / 49 for _ in range(49)) - x,
        "in steps": lambda: 3 * ((1000 + s) * x - 1000 * x)[order] - 3 * s * x[order],
        "entrywise": lambda: (
            cp.multiply(a, x) + cp.multiply(b, x) - cp.multiply(a / 3 + b / 3, 3 * x)
        ),
        "centred": lambda: cp.sum(x - cp.mean(x)) * ones,
        "centred data": lambda: cp.sum((A + 5 - (A + 5).mean(0)) @ x) * ones,
        "inner": lambda: (a @ x / 3 - cp.sum(cp.multiply(a / 3, x)[order])) * ones,
        "products": lambda: A @ (B @ x) - (A @ B) @ x,
        "stacked": lambda: cp.hstack([A @ (B @ (C @ x)), x])[:n] - (A @ B @ C) @ x,
        "sparse": lambda: S @ (S.T @ x) / 3 - (S / 3 @ S.T) @ x,
        "columns": lambda: cp.sum(A @ cp.diag(x) @ B, axis=0) - B.T @ cp.multiply(A.sum(0), x),
        "skew": lambda: (M - M.T)[0],
        "trace": lambda: (cp.trace(M) - ((A.T @ B) ** 2).sum(0) @ x / 3) * ones,
        "convolved": lambda: cp.sum(cp.convolve(kernel / 3, x)) * ones,
        "constants": lambda: (x + s + t) / 3 - x / 3 - (s + t) / 3,
        "parameters": lambda: p * x + q * x - r * x,
        "their sum": lambda: (p + q - r) * x,
    }


def is_plain_cost(x, zero, a, z):
    assert least(a @ zero + 1) == pytest.approx(1)


def leaves_a_free_entry_free(x, zero, a, z):
    assert least(cp.norm1(x[1:] - z[1:]) + x[1] / 2 + a @ zero) == pytest.approx(z[1] / 2)


def is_nothing_in_an_atom(x, zero, a, z):
    cost = cp.norm1(zero - 1) + cp.sum_squares(zero - 2) + cp.norm(zero - 1) + cp.max(zero + 1)
    assert least(cost) == pytest.approx(5 * N + N**0.5 + 1)


def gives_no_curvature(x, zero, a, z):
    assert status(cp.sum_squares(zero) + a @ x) == "unbounded"


def meets_no_row(x, zero, a, z):
    y = cp.Variable(N)
    assert status(0, [zero + y >= 1, y <= 0]) == "infeasible"


def binds_nothing(x, zero, a, z):
    assert least(cp.sum_squares(x - z) + 1, [zero == 0, zero <= 0]) == pytest.approx(1)


def names_nothing(x, zero, a, z):
    d = cp.Variable(N)
    assert least(a @ d - a @ x + 1, [d == x + zero]) == pytest.approx(1)


MODELS = [
    is_plain_cost,
    leaves_a_free_entry_free,
    is_nothing_in_an_atom,
    gives_no_curvature,
    meets_no_row,
    binds_nothing,
    names_nothing,
]
SPELLINGS = list(zeros(cp.Variable(N), np.random.default_rng(0)))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_zero_changes_no_answer(spelling):
    for seed, check in enumerate(MODELS):
        x, rng = cp.Variable(N), np.random.default_rng([seed, SPELLINGS.index(spelling)])
        zero = 10.0 ** rng.uniform(-9, 9) * zeros(x, rng)[spelling]()
        check(x, zero, *rng.normal(size=(2, N)))


def coefficients(expression):
    """How many reach the form."""
    form = pedi_model.canonicalize(cp.Problem(cp.Minimize(cp.norm1(expression - 1))))
    return form.K.count_nonzero()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_no_coefficient_is_left_by_chance(spelling):
    """Among many sums some are small, so their rounding is large beside them."""
    assert coefficients(zeros(cp.Variable(40), np.random.default_rng(1))[spelling]()) == 0


def test_tenths():
    x, y = cp.Variable(), cp.Variable()
    zero = 0.1 * x + 0.2 * x - 0.3 * x
    assert least(zero) == 0
    assert least(1e17 * zero + x, [x >= 1]) == pytest.approx(1)
    assert least(cp.abs(zero - 1)) == pytest.approx(1)
    assert status(0, [zero + y >= 1, y <= 0]) == "infeasible"


def test_large_dense_data():
    A, x, y = data(300, 400), cp.Variable(400), data(300)
    fit = A @ x
    assert least(cp.sum((A - A.mean(0)) @ x)) == 0
    assert least(y @ fit / 3 - (y / 3 @ A) @ x) == 0
    assert coefficients(0.1 * fit + 0.2 * fit - 0.3 * fit) == 0


def test_lazy_products():
    X, A = cp.Variable((70, 70)), data(70, 70)
    both = A @ X @ A.T
    assert least(cp.sum((A - A.mean(0)) @ X @ A)) == 0
    assert least(cp.trace(both) - cp.sum(cp.multiply(A.T @ A, X))) == 0
    assert coefficients(0.1 * both + 0.2 * both - 0.3 * both) == 0


def test_a_grid():
    X = cp.Variable((300, 300))
    cost = cp.sum_squares(0.1 * X + 0.2 * X - 0.3 * X - 1) + cp.tv(X)
    assert least(cost) == pytest.approx(X.size)


def test_a_slope_gathered_from_several_terms():
    x, y, t = cp.Variable(), cp.Variable(), cp.Variable()
    assert least(cp.maximum(0.1 * x + y, 0.1 * x - y) + 0.2 * x - 0.3 * x + 1) == pytest.approx(1)
    assert least(0.1 * t - 0.3 * x, [cp.abs(y) + 3 * x + 1 <= t]) == pytest.approx(0.1)
    assert least(0.1 * t - 0.3 * x, [t == 3 * x + 1]) == pytest.approx(0.1)


def test_a_quadratic_form_along_its_null_space():
    D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(59, 60))
    L = cp.psd_wrap(D.T @ sp.diags_array(1 + data(59) ** 2) @ D)
    x, t = cp.Variable(60), cp.Variable()
    assert least(cp.quad_form(x - 0.7, L) + 1) == pytest.approx(1)
    assert status(cp.quad_form(t * np.ones(60), L) + t) == "unbounded"


@pytest.mark.parametrize(
    "rules",
    [
        lambda x, y: [x + 0.1 + 0.2 <= 0.3 + x],
        lambda x, y: [3 * x >= 0.3, x <= 0.1],
        lambda x, y: [3 * x <= 0.3, x >= 0.1],
        lambda x, y: [1000.1 * x - 1000 * x <= 0.1, x >= 1],
        lambda x, y: [x + y + 0.1 + 0.2 <= 0.3, x >= 0, y >= 0],
        lambda x, y: [x + y + 1000.1 - 1000 <= 0.1, x >= 0, y >= 0],
        lambda x, y: [
            cp.sum(cp.hstack([x, y, x]) + np.array([0.1, 0.2, -0.3])) <= 0,
            x >= 0,
            y >= 0,
        ],
        lambda x, y: [cp.norm(cp.hstack([x, y])) + 0.1 + 0.2 <= 0.3],
        lambda x, y: [cp.square(x) + 0.1 + 0.2 <= 0.3],
    ],
)
def test_constants_that_cancel_leave_a_point(rules):
    x, y = cp.Variable(), cp.Variable()
    assert status(cp.square(x - 1) + cp.square(y - 1) + 1, rules(x, y)) == "optimal"


@pytest.mark.parametrize("each", [0.1, 0.3, 0.7])
def test_a_long_sum_of_constants(each):
    x = cp.Variable(1000)
    assert least(cp.sum_squares(x - 1), [cp.sum(x + each) <= 1000 * each, x >= 0]) == pytest.approx(
        1000
    )


def test_data_centred_far_from_zero():
    A, x = 100 + data(100, 6), cp.Variable(6)
    assert least(cp.sum((A - A.mean(0)) @ x)) == 0


def test_digits_are_kept():
    x, y = cp.Variable(), cp.Variable()
    assert status(1e-17 * x) == status((1 + 1e-14) * x - x) == "unbounded"
    assert status(y + 1e-17 * x - y) == "unbounded"
    assert status(0, [x + y + 1e-17 <= 0, x >= 0, y >= 0]) == "infeasible"
    for now, later in [(1.7e9, 1.7e9 + 1e-5), (1.7e15, 1.7e15 + 1)]:  # Seconds and microseconds.
        least(cp.square(x + now - later))
        assert x.value == pytest.approx(later - now, rel=1e-9)


def test_a_long_recurrence_keeps_its_coefficients():
    """The magnitudes of its terms grow as 2.4^k, and its values as k."""
    x = state = cp.Variable(2)
    for _ in range(100):
        state = np.array([[2.0, -1.0], [1.0, 0.0]]) @ state
    least(cp.sum_squares(state - np.array([102, 101])))
    np.testing.assert_allclose(x.value, [2, 1], rtol=1e-4)


@pytest.mark.parametrize(
    ("write", "cancelled", "otherwise"),
    [
        (lambda e, y: (e + 1, []), 1, -np.inf),
        (lambda e, y: (cp.abs(e - 1) + 1, []), 2, 1),
        (lambda e, y: (cp.square(y) + 1, [e + y >= 1]), 2, 1),
        (lambda e, y: (1, [e + y >= 1, y <= 0]), np.inf, 1),
        (lambda e, y: (y + 1, [y == e]), 1, -np.inf),
    ],
)
@pytest.mark.parametrize("is_factored", [False, True])
def test_solving_again_as_a_coefficient_comes_and_goes(write, cancelled, otherwise, is_factored):
    x, y, p = cp.Variable(), cp.Variable(), cp.Parameter()
    cost, rules = write((p + 0.2 - 0.3) * x if is_factored else p * x + 0.2 * x - 0.3 * x, y)
    problem = cp.Problem(cp.Minimize(cost), rules)
    for p.value in (0.1, 0.5, 0.1, 0.1, -2, 0.1):
        problem.solve(solver="PEDI")
        assert problem.value == pytest.approx(cancelled if p.value == 0.1 else otherwise)
