"""The structure that the canonicaliser must find, however it is spelled."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel, clarabel, data, solved
from models import differences, wedge
from numpy.testing import assert_allclose, assert_array_equal

from pedi_model import canonicalize

pytestmark = pytest.mark.filterwarnings("ignore:.*too many subexpressions")
BOTH = ("recentred", "newton")
ALL = ("auto", "pedi", "recentred", "newton", "pdhgm", "dual_fb")


def each(name, table):
    return pytest.mark.parametrize(name, table.values(), ids=table)


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), constraints)


def fit(x, size=1.0):
    return cp.sum_squares(x - size * data(*x.shape))


def assert_both_match(problem):
    for algorithm in BOTH:
        assert_matches_clarabel(problem, algorithm=algorithm, warm_start=False)


SQUARES = {
    "sum_squares": cp.sum_squares,
    "sum of square": lambda e: cp.sum(cp.square(e)),
    "power": lambda e: cp.sum(cp.power(e, 2)),
    "exact power": lambda e: cp.sum(cp.power(e, 2, approx=False)),
    "squared norm": lambda e: cp.norm(e) ** 2,
    "squared moduli": lambda e: cp.sum(cp.abs(e) ** 2),
    "1-norm of squares": lambda e: cp.norm1(cp.square(e)),
    "quad_form": lambda e: cp.quad_form(e, np.eye(6)),
    "sparse quad_form": lambda e: cp.quad_form(e, sp.eye_array(6)),
    "quad_over_lin": lambda e: cp.quad_over_lin(2 * e, 4),
    "weights outside": lambda e: np.arange(1, 7) ** 2 @ cp.square(e / np.arange(1, 7)),
    "halves": lambda e: cp.sum_squares(e[:2]) + cp.sum_squares(-e[2:]),
    "twice": lambda e: (cp.sum_squares(e) + cp.norm(e) ** 2) / 2,
    "scaled norm": lambda e: 9 * (cp.norm(e) / 3) ** 2,
    "norm of norms": lambda e: cp.sum_squares(
        cp.hstack([cp.norm(e[:2]), cp.norm(e[2:5]), cp.abs(e[5])])
    ),
    "loop": lambda e: sum(e[i] ** 2 for i in range(6)),
    "mean": lambda e: 6 * cp.mean(e**2),
    "rotation": lambda e: cp.sum_squares(np.linalg.qr(data(9, 6))[0] @ e),
    "parameter": lambda e: cp.Parameter(nonneg=True, value=2.0) * cp.sum_squares(e) / 2,
    "rows": lambda e: cp.sum(cp.norm(cp.reshape(e, (2, 3), order="C"), 2, axis=1) ** 2),
}


@each("squares", SQUARES)
def test_squares_in_any_spelling_give_gamma_and_keep_the_digits_of_an_offset(squares):
    x, z = cp.Variable(6), data(6)
    problem = minimise(squares(x - (z + 1e6)) + cp.norm1(x - 1e6))
    form = canonicalize(problem)
    assert 2 - 1e-9 <= form.gamma <= 2 + 1e-12
    assert (form.size, len(form.blocks)) == (6, 1)
    solved(problem)
    assert_allclose(x.value - 1e6, z - z.clip(-0.5, 0.5), atol=1e-5)


@each("squares", SQUARES)
def test_squares_in_any_spelling_bound_a_ball(squares):
    x = cp.Variable(6)
    problem = minimise(fit(x, 3), squares(x - 1) <= 4)
    assert canonicalize(problem).size == 6
    solved(problem)
    reach = np.linalg.norm(3 * data(6) - 1)
    assert_allclose(x.value, 1 + 2 * (3 * data(6) - 1) / reach, atol=1e-6)
    assert problem.constraints[0].dual_value == pytest.approx(reach / 2 - 1, rel=1e-5)


def test_gamma_is_the_least_eigenvalue_over_several_variables():
    x, u, B, C = cp.Variable(4), cp.Variable(3), data(9, 4), data(9, 3)
    hessian = 2 * np.c_[B, C].T @ np.c_[B, C] + np.diag([0, 0, 0, 0, 6, 6, 6])
    gamma = canonicalize(minimise(cp.sum_squares(B @ x + C @ u - 1) + 3 * fit(u))).gamma
    assert 1 - 1e-9 <= gamma / np.linalg.eigvalsh(hessian)[0] <= 1


def test_gamma_is_not_claimed_for_a_deficient_rank():
    x = cp.Variable(4)
    assert canonicalize(minimise(cp.sum_squares(data(9, 3) @ data(3, 4) @ x))).gamma == 0


def test_free_intercept_leaves_the_other_curvature():
    w, level = cp.Variable(4), cp.Variable()
    problem = minimise(fit(w) + cp.sum(cp.huber(data(20, 4) @ w + level - data(20))))
    assert_array_equal(canonicalize(problem).G.modulus, [2, 2, 2, 2, 0])
    assert_both_match(problem)


def test_thousands_of_terms_and_constraints_become_a_few_blocks():
    sizes = 1 + np.arange(1500) % 7
    ends, x = sizes.cumsum(), cp.Variable(int(sizes.sum()))
    groups = [x[end - size : end] for size, end in zip(sizes, ends, strict=True)]
    rules = [cp.sum(group) <= 1e3 for group in groups]
    problem = minimise(fit(x) + cp.sum([cp.norm(group) for group in groups]), *rules)
    assert len(canonicalize(problem).blocks) <= 3
    solved(problem)
    parts = np.split(data(x.size), ends[:-1])
    shrunk = [part * max(1 - 0.5 / np.linalg.norm(part), 0) for part in parts]
    assert np.square(x.value - np.concatenate(shrunk)).sum() <= 1e-6 * problem.value
    assert max(rule.dual_value for rule in rules) < 1e-6


@pytest.mark.parametrize("order", [2, "inf"])
def test_ragged_terms_and_cones_merge(order):
    x = cp.Variable(16)
    penalty = sum(cp.norm(x[:k] - 1, order) for k in range(2, 17)) / 9
    rules = [cp.norm(data(k, 16) @ x) <= k**0.5 for k in range(1, 9)]
    problem = minimise(fit(x) + penalty, *rules, *(cp.norm(x[k:]) <= 1 for k in range(9)))
    form = canonicalize(problem)
    assert form.gamma == 2
    assert len(form.blocks) <= 5  # Up to three sizes of simplex, the cones and the lone row.
    assert_both_match(problem)


def test_deeply_nested_expressions():
    u = cp.Variable(150)
    state, worst = 0, 0
    for k in range(150):
        state = 0.9 * state + u[k]
        worst = cp.maximum(worst, u[k])
    z = data(150)
    flat = fit(u) + cp.abs(0.9 ** np.arange(150)[::-1] @ u - 5) + cp.pos(cp.max(u))
    problem = solved(minimise(cp.sum_squares(u - z) + cp.abs(state - 5) + worst))
    assert problem.value == pytest.approx(clarabel(minimise(flat)).value, rel=2e-6)


PROJECTIONS = {
    "2-norm": lambda X: [cp.norm(X - 0.1, "fro") <= 1],
    "2-norm of a part": lambda X: [3 * cp.norm(2 * X[1]) + 1 <= 2],
    "2-norms of rows": lambda X: [cp.norm(X, 2, axis=1) <= np.array([0.3, 9, 1, 0.5])],
    "2-norms of columns": lambda X: [cp.sum_squares(X, axis=0) <= 0.5],
    "2-norms in a loop": lambda X: [cp.norm(X[i, : 2 + i % 2]) <= 0.4 for i in range(4)],
    "sums of squares of rows": lambda X: [cp.sum(cp.square(X), axis=1) <= 0.5],
    "discs": lambda X: [X[0] ** 2 + X[2] ** 2 <= np.array([0.1, 0.2, 0.5, 9, 0.1])],
    "stacked norms": lambda X: [cp.hstack([cp.norm(X[0]), 2 * cp.norm(X[1])]) <= 0.5],
    "sums of abs of rows": lambda X: [cp.sum(cp.abs(X), axis=1) <= 0.5],
    "2-norm in an orthant": lambda X: [cp.norm(X, "fro") <= 1, X >= 0],
    "2-norms off their box": lambda X: [cp.norm(X - 0.5, 2, axis=0) <= 0.9, cp.abs(X) <= 0.3],
    "slack 2-norm in a box": lambda X: [cp.sum_squares(X) <= 30, X <= 0.4, X[0, 0] == 0.1],
    "SOC": lambda X: [cp.SOC(np.full(5, 0.5), X)],
    "1-norm": lambda X: [cp.norm1(X - 0.1) <= 2],
    "sum of abs": lambda X: [cp.sum(cp.abs(X)) <= 2],
    "1-norms of rows": lambda X: [cp.norm(X, 1, axis=1) <= np.array([0.3, 90, 1, 0.5])],
    "1-norm in a box": lambda X: [cp.norm1(X) <= 3, X <= 0.4, X >= -0.6],
    "slack 1-norm in a box": lambda X: [cp.norm1(X) <= 30, cp.abs(X) <= 0.4],
    "1-norm in an orthant": lambda X: [cp.norm(-2 * X, 1, axis=0) <= 1, X >= 0],
    "norms of single entries": lambda X: [cp.norm(X[i, 0]) <= 0.1 for i in range(4)],
    "inf-norm": lambda X: [cp.norm_inf(X - 0.1) <= 0.5],
    "inf-norms of rows": lambda X: [cp.norm(X, "inf", axis=1) <= np.array([0.3, 9, 1, 0.5])],
    "simplices": lambda X: [X >= 0, cp.sum(X, axis=0) == 1],
    "capped simplex": lambda X: [X >= 0, X <= 0.2, cp.sum(X) == 1],
}


@each("rules", PROJECTIONS)
def test_set_on_a_variable_becomes_a_projection(rules):
    X = cp.Variable((4, 5))
    problem = minimise(fit(X) + 0.1 * cp.tv(X), *rules(X))
    form = canonicalize(problem)
    assert (form.size, form.gamma, form.has_constraints) == (20, 2, False)
    assert_both_match(problem)


@each("rules", PROJECTIONS)
def test_projection_without_curvature(rules):
    X = cp.Variable((4, 5))
    assert_both_match(minimise(cp.sum(cp.abs(X - 3 * data(4, 5))) + 0.3 * cp.tv(X), *rules(X)))
    assert_both_match(minimise(cp.vdot(data(4, 5), X), *rules(X)))


def test_spellings_of_an_ellipsoid_give_one_cone_and_their_own_duals():
    x, B, c, r = cp.Variable(5), data(4, 5), data(4), 0.3
    e = B @ x - c
    rules = [cp.norm(e) <= r, cp.sum_squares(e) <= r**2, cp.quad_form(e, np.eye(4)) <= r**2]
    rules.append(cp.SOC(cp.Constant(r), e))
    for rule in rules:
        problem = minimise(fit(x), rule)
        (block,) = canonicalize(problem).blocks
        assert_allclose(block.K.matrix.toarray(), np.r_[np.zeros((1, 5)), -B])
        assert_allclose(block.c, np.r_[-r, c])
        assert_both_match(problem)


QUADRATIC = {
    "quad_form and a slope": lambda x, u: cp.quad_form(x, np.eye(5) + 1) + u * data(5) @ x <= u**2,
    "two sums": lambda x, u: cp.sum_squares(x[:2]) + 2 * cp.norm(x[2:] - u) ** 2 <= 9 * u * x[0],
    "ragged": lambda x, u: np.tri(2, 5, 2) @ x**2 <= u * (x[:2] + u),
    "parabolas": lambda x, u: cp.square(x[1:]) <= u * x[:-1],
}


@each("rule", QUADRATIC)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_quadratic_constraint_is_one_cone_in_any_units(rule, unit):
    x = cp.Variable(5)
    plain, scaled = (minimise(fit(x, u), rule(x, u)) for u in (1.0, unit))
    assert canonicalize(plain).gamma == 2
    assert_both_match(plain)
    assert solved(scaled).value == pytest.approx(unit**2 * plain.value, rel=2e-6, abs=0)


ELIMINATED = {
    "norm": lambda x, t: (t[0], [cp.norm(x[1:] - x[:-1]) <= t[0]]),
    "abs": lambda x, t: (cp.sum(t), [t >= cp.abs(cp.diff(x))]),
    "scaled and shifted": lambda x, t: (np.arange(1, 6) @ t, [2 * cp.abs(x[1:]) + x[0] <= 3 * t]),
    "cones": lambda x, t: (cp.sum(t), [cp.SOC(t, cp.vstack([x[1:], x[:-1]]))]),
    "loop": lambda x, t: (cp.sum(t), [cp.norm(x[i : i + 2]) <= t[i] for i in range(5)]),
    "squares": lambda x, t: (cp.sum(t), [cp.square(x[1:]) <= t]),
    "name": lambda x, t: (cp.norm1(t), [t == np.diff(np.eye(6), axis=0) @ x]),
    "names in a loop": lambda x, t: (cp.norm1(t), [t[i] == x[i + 1] - x[i] for i in range(5)]),
    "name on the right": lambda x, t: (cp.sum_squares(t), [data(5, 6) @ x - 1 == t]),
    "name in a residual": lambda x, t: (cp.norm(t), [data(5, 6) @ x - t == data(5)]),
}


@each("write", ELIMINATED)
def test_epigraph_and_naming_variables_are_eliminated(write):
    x = cp.Variable(6)
    cost, rules = write(x, cp.Variable(5 if write is not ELIMINATED["norm"] else 1))
    problem = minimise(fit(x) + cost, *rules)
    form = canonicalize(problem)
    assert (form.size, form.has_constraints) == (6, False)
    assert form.gamma >= 2 - 1e-9
    assert_both_match(problem)


def test_bounds_on_an_eliminated_variable_hold_exactly():
    x, slack = cp.Variable(6), cp.Variable(4)
    problem = minimise(fit(x), data(4, 6) @ x + slack == -3, slack >= 0)
    assert canonicalize(problem).gamma == 2
    for algorithm in BOTH:
        assert_matches_clarabel(problem, algorithm=algorithm, warm_start=False)
        assert slack.value.min() >= 0


NEEDED = {
    "bounded above": lambda x, t: (cp.sum(t), [cp.abs(x) <= t, t <= 0.2]),
    "bounded below": lambda x, t: (cp.sum(t), [cp.abs(x) <= t, t >= 0.2]),
    "used twice": lambda x, t: (cp.sum(t), [cp.abs(x) <= t, cp.abs(x - 1) <= t]),
    "inside an atom": lambda x, t: (cp.sum(t) + cp.norm(t - 2), [cp.abs(x) <= t]),
    "inside cumsum": lambda x, t: (cp.sum(t) + cp.sum(cp.cumsum(t)) / 9, [cp.abs(x) <= t]),
    "at the edge of a domain": lambda x, t: (cp.sum(t + 9 * x), [cp.power(x, 1.5) <= t]),
    "names of names": lambda x, t: (cp.norm1(t), [t[1:] == t[:-1] + x[1:], t == 2 * x[::-1]]),
}


@each("write", NEEDED)
def test_variables_that_only_look_like_epigraphs(write):
    x = cp.Variable(6)
    cost, rules = write(x, cp.Variable(6))
    problem = minimise(fit(x) + cost, *rules)
    expected = clarabel(problem).solution.opt_val
    assert solved(problem).solution.opt_val == pytest.approx(expected, rel=2e-6)
    assert np.isfinite([variable.value for variable in problem.variables()]).all()


def tv_spellings(z, weight):
    m, n = z.shape
    X, v, t = cp.Variable((m, n)), cp.Variable(m * n), cp.Variable((m - 1) * (n - 1))
    across, down = X[:-1, 1:] - X[:-1, :-1], X[1:, :-1] - X[:-1, :-1]
    slopes = cp.vstack([down.flatten("C"), across.flatten("C")])
    left, top = sp.eye_array(n - 1, n), sp.eye_array(m - 1, m)
    D1 = sp.kron(sp.eye_array(m - 1, m, k=1) - top, left)
    D2 = sp.kron(top, sp.eye_array(n - 1, n, k=1) - left)
    kron, misfit = cp.vstack([D1 @ v, D2 @ v]), cp.sum_squares(X - z) / 2
    return [
        minimise(misfit + weight * cp.tv(X)),
        minimise(misfit + weight * cp.sum(cp.norm(slopes, 2, axis=0))),
        minimise(cp.sum_squares(v - z.ravel()) / 2 + weight * cp.sum(cp.norm(kron, 2, axis=0))),
        minimise(misfit + weight * cp.sum(t), cp.SOC(t, slopes, axis=0)),
    ]


def test_spellings_of_total_variation_reach_the_same_kernel():
    first, *others = map(solved, tv_spellings(wedge(np.random.default_rng(0), 90, 120), 0.05))
    for problem in (first, *others):
        assert problem.solver_stats.extra_stats["kernel"] == "fused stencil"
        assert problem.value == pytest.approx(first.value, rel=2e-6)


def test_dual_form_is_solved_like_its_primal():
    z, (down, across) = wedge(np.random.default_rng(0), 60, 70).ravel(), differences(60, 70)
    x, p = cp.Variable(z.size), cp.Variable((2, z.size))
    tv = cp.sum(cp.norm(cp.vstack([down @ x, across @ x]), 2, axis=0))
    primal = solved(minimise(cp.sum_squares(x - z) / 2 + 0.1 * tv))
    image = z - down.T @ p[0] - across.T @ p[1]
    dual = solved(minimise(cp.sum_squares(image) / 2, cp.norm(p, 2, axis=0) <= 0.1))
    assert dual.value == pytest.approx(z @ z / 2 - primal.value, rel=2e-6)
    assert dual.solver_stats.extra_stats["kernel"] == "fused stencil"
    assert dual.solver_stats.num_iters <= 1.5 * primal.solver_stats.num_iters


def test_noise_ball_is_solved_like_the_penalty_that_its_dual_prices():
    z = wedge(np.random.default_rng(0), 50, 60)
    x = cp.Variable(z.shape)
    ball = cp.sum_squares(x - z) <= 0.008 * z.size
    constrained, inside = solved(minimise(cp.tv(x), ball), algorithm="recentred"), x.value
    penalised = solved(minimise(cp.tv(x) + ball.dual_value * cp.sum_squares(x - z)))
    assert_allclose(inside, x.value, atol=2e-3)
    assert constrained.solver_stats.num_iters <= 5 * penalised.solver_stats.num_iters


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("algorithm", ALL)
def test_bounds_and_simplices_hold_exactly(algorithm):
    w, x = cp.Variable(12), cp.Variable(12, bounds=[-0.3, None])
    rules = [w >= 0, cp.sum(w) == 1, 3 * x <= 0.6]
    minimise(fit(w) + fit(x) + cp.norm(w - x), *rules).solve("PEDI", algorithm=algorithm)
    assert w.value.min() >= 0
    assert w.value.sum() == pytest.approx(1, abs=1e-14)
    assert -0.3 <= x.value.min() <= x.value.max() <= 0.6 / 3


@pytest.mark.parametrize("algorithm", ALL)
@pytest.mark.parametrize("dim", [1, 3])
def test_norms_of_a_variable_give_exact_zeros(algorithm, dim):
    x, A = cp.Variable(12), data(40, 12)
    groups = cp.norm(cp.reshape(x, (dim, -1), order="F"), 2, axis=0)
    problem = minimise(cp.sum_squares(A @ x - A[:, :3].sum(1) - data(40)) + 30 * cp.sum(groups))
    clarabel(problem)
    is_zero = np.abs(x.value) < 1e-6
    solved(problem, algorithm=algorithm, eps=1e-4 if algorithm == "pedi" else None)
    assert 0 < is_zero.sum() < 12
    assert_array_equal(x.value == 0, is_zero)
