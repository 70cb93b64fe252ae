"""The backend on its own: the paper's algorithms step by step, and a user's own K, A, b and G."""

import subprocess
import sys
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from benchmarks.workloads import neumann_gradient
from solver_backend import (
    Ball,
    Block,
    Form,
    Interval,
    Orthant,
    Proximable,
    Quadratic,
    SecondOrder,
    Section,
    lift_ball,
    solve,
)
from solver_backend.problem.sets.barrier import barrier_solver
from tests.backend.problem.test_dual_steps import MIXED, SETS, membership

SHAPE, ALPHA, STEPS = (13, 17), 0.15, 45
Z = np.random.default_rng(0).random(SHAPE).ravel()
D = sp.vstack(neumann_gradient(*SHAPE), format="csr")
DIMS = {"TV": 2, "anisotropic TV": 1, "H1": 2 * Z.size}
KERNELS = [
    ("TV", "fused stencil"),
    ("TV", "general sweep"),
    ("anisotropic TV", "fused stencil"),
    ("anisotropic TV", "general sweep"),
    ("H1", "general sweep"),
]


class Denoising:
    """min weight |x - Z|^2 / 2 + ALPHA (sum of the norms of groups of K x), and its plain steps."""

    def __init__(self, model, kernel="general sweep", weight=1.0):
        self.dim, self.kernel, self.weight = DIMS[model], kernel, weight
        self.K = D[np.flatnonzero(abs(D).sum(axis=1))] if self.dim == 1 else D
        rows = self.K.shape[0]
        Y = Ball(self.dim, rows // self.dim, ALPHA)
        Y = Interval(rows, -ALPHA, ALPHA) if self.dim == 1 else Y
        # The entries of a LinearOperator are hidden, so no stencil is found in it.
        block = Block(self.K if kernel == "fused stencil" else aslinearoperator(self.K), Y)
        self.form = Form(Quadratic(Z.size, weight=weight, centre=Z), [block])
        self.L = np.sqrt(8) if kernel == "fused stencil" else block.K.norm
        assert np.linalg.norm(D.toarray(), 2) <= self.L <= 2.9

    def norms(self, v):
        return np.tile(np.linalg.norm(v.reshape(self.dim, -1), axis=0), self.dim)

    def value(self, x):
        variation = self.norms(self.K @ x).sum() / self.dim
        return self.weight / 2 * np.sum((x - Z) ** 2) + ALPHA * variation

    def dual_value(self, y):
        force = self.K.T @ y
        return force @ Z - force @ force / (2 * self.weight)

    def project(self, v):
        return v / np.maximum(1, self.norms(v) / ALPHA)

    def prox(self, v, tau):
        return (v + tau * self.weight * Z) / (1 + tau * self.weight)

    def pedi(self, x, is_soc, zeta=0.9 / (2 * ALPHA) ** 2, theta=None, gamma=None):
        theta, gamma, phi = theta or 1 / zeta, gamma or 0.9 * self.weight, 1.0
        while True:
            g, mu = self.K @ x, theta / np.sqrt(phi)
            tau = 2 * (zeta * mu + is_soc * np.linalg.norm(g) / (2 * ALPHA)) / self.L**2
            phi *= 1 + 2 * gamma * tau
            m = mu if self.dim == 1 else mu / 2  # The orthant's trace has no factor of two.
            y = ALPHA**2 * g / (m + np.sqrt(m**2 + (ALPHA * self.norms(g)) ** 2))
            x = self.prox(x - tau * self.K.T @ y, tau)
            yield x, y

    def pdhgm(self, x, gamma=None):
        tau, sigma, gamma = 0.52 / self.L, 1.9 / self.L, gamma or 0.9 * self.weight
        x_bar, y = x, np.zeros(self.K.shape[0])
        while True:
            y = self.project(y + sigma * self.K @ x_bar)
            x, before = self.prox(x - tau * self.K.T @ y, tau), x
            t = 1 / np.sqrt(1 + 2 * gamma * tau)
            x_bar, tau, sigma = x + t * (x - before), t * tau, sigma / t
            yield x, y

    def dual_fb(self, x):
        y = np.zeros(self.K.shape[0])
        while True:
            y = self.project(y + self.weight / self.L**2 * self.K @ x)
            x = Z - self.K.T @ y / self.weight
            yield x, y

    def assert_follows(self, steps, **options):
        """Compare every x, and then the end of a run that nothing interrupts."""
        expected, seen = list(islice(steps, STEPS)), []
        options |= {"eps": 0, "max_iters": STEPS}
        solve(self.form, check_every=1, callback=lambda now: seen.append(now.x), **options)
        assert_allclose(seen, [x for x, _ in expected], rtol=0, atol=1e-11)
        result, (x, y) = solve(self.form, check_every=STEPS, **options), expected[-1]
        assert (result.kernel, result.status) == (self.kernel, "user_limit")
        assert_allclose(np.r_[result.x, result.y[0]], np.r_[x, y], rtol=0, atol=1e-10)
        assert result.objective == pytest.approx(self.value(x), rel=1e-10)
        assert result.gap == pytest.approx(1 - self.dual_value(y) / self.value(x), abs=1e-10)


@pytest.mark.parametrize(("model", "kernel"), KERNELS)
@pytest.mark.parametrize(("start", "weight"), [("zero", 1.0), ("argmin", 2.5)])
@pytest.mark.parametrize("algorithm", ["pedi", "pdhgm", "dual_fb"])
def test_iterates_are_those_of_the_plain_steps(algorithm, start, weight, model, kernel):
    problem, x = Denoising(model, kernel, weight), Z if start == "argmin" else 0 * Z
    rule = {"is_soc": model == "H1"} if algorithm == "pedi" else {}
    steps = getattr(problem, algorithm)(x, **rule)
    problem.assert_follows(steps, algorithm=algorithm, start=start)


def test_the_default_starts_are_the_papers():
    problem = Denoising("TV", "fused stencil")
    problem.assert_follows(problem.pedi(0 * Z, False), algorithm="pedi")
    problem.assert_follows(problem.pdhgm(0 * Z), algorithm="pdhgm")
    problem.assert_follows(problem.dual_fb(Z), algorithm="dual_fb")


@pytest.mark.parametrize(("model", "rule"), [("H1", "soc"), ("H1", "general"), ("TV", "general")])
def test_the_options_set_the_steps(model, rule):
    problem, options = Denoising(model), {"zeta": 3.0, "theta": 0.7, "gamma": 0.4}
    steps = problem.pedi(0 * Z, rule == "soc", **options)
    problem.assert_follows(steps, algorithm="pedi", step_rule=rule, **options)
    problem.assert_follows(problem.pdhgm(0 * Z, 0.4), algorithm="pdhgm", gamma=0.4)


@pytest.mark.parametrize("model", ["TV", "anisotropic TV"])
def test_the_fused_dual_step_is_the_jordan_algebras(model):
    form = Denoising(model, "fused stencil").form
    result = solve(form, algorithm="pedi", start="argmin", theta=0.03, eps=0, max_iters=1)
    step = barrier_solver(form.cone, form.A, form.b).solve(form.K @ Z, 0.03)
    assert result.kernel == "fused stencil"
    assert_allclose(result.y[0], form.blocks[0].set.lifting().E @ step.y, rtol=0, atol=1e-14)


@pytest.mark.parametrize("model", ["TV", "H1"])
def test_a_lifted_ball_takes_the_same_steps_as_the_ball(model):
    problem = Denoising(model)
    cone, A, b, E = lift_ball(problem.dim, np.full(D.shape[0] // problem.dim, ALPHA))
    form = Form(problem.form.G, [Block(aslinearoperator(E.T @ D), Section(cone, A, b))])
    result = solve(form, algorithm="pedi", eps=0, max_iters=STEPS)
    x, y = list(islice(problem.pedi(0 * Z, model == "H1"), STEPS))[-1]
    assert_allclose(np.r_[result.x, E @ result.y[0]], np.r_[x, y], rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["capped simplices", "spectral balls", "trace", "intervals"])
def test_a_set_and_its_cone_a_and_b_take_the_same_steps(name):
    Y = SETS[name]
    (K, c, z), (cone, A, b, E) = random_data(Y), Y.lifting()
    G, blocks = (
        Quadratic(6, weight=1.0, centre=z),
        (Block(K, Y, c), Block(E.T @ K, Section(cone, A, b), E.T @ c)),
    )
    blocks[0].K.norm = blocks[1].K.norm = np.linalg.norm(K, 2)  # So that tau is the same.
    options = {"algorithm": "pedi", "zeta": 0.01, "theta": 1.0, "eps": 0, "max_iters": 30}
    plain, lifted = (solve(Form(G, [block]), **options) for block in blocks)
    assert_allclose(np.r_[lifted.x, E @ lifted.y[0]], np.r_[plain.x, plain.y[0]], atol=1e-9)
    assert lifted.gap == pytest.approx(plain.gap, rel=1e-7)


B0 = 2 * ALPHA


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("TV", {"zeta": 1 / B0**2}, r"zeta must lie in \(0, 1 / b0\^2\) = \(0, 11.1111\)"),
        ("H1", {"zeta": 1 / B0**2, "step_rule": "general"}, "zeta must lie in"),
        ("H1", {"zeta": 2.001 / B0**2}, r"zeta must lie in \(0, 2 / b0\^2\]"),
        ("TV", {"zeta": 0}, "zeta must be a positive number"),
        ("TV", {"theta": -1}, "theta must be a positive number"),
        ("TV", {"theta": np.inf}, "theta must be a positive number"),
        ("TV", {"gamma": 0}, "gamma must be a positive number"),
        ("TV", {"gamma": 1.001}, r"gamma must lie in \(0, 1\]"),
        ("TV", {"gamma": 1.001, "algorithm": "pdhgm"}, "gamma must lie in"),
        ("TV", {"gamma": 1.001, "algorithm": "pdhgm", "step_rule": "adaptive"}, "gamma must lie"),
        ("TV", {"gamma": 1.001, "algorithm": "dual_fb"}, "gamma must lie in"),
        ("TV", {"step_rule": "soc"}, "needs a single second-order cone"),
        ("TV", {"zeta": 1, "algorithm": "pdhgm"}, "has no effect"),
    ],
)
def test_options_outside_the_theorems_are_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        solve(Denoising(model).form, **{"algorithm": "pedi"} | options)


def test_the_closed_ends_of_the_ranges_are_allowed():
    problem, ends = Denoising("H1"), {"zeta": 2 / B0**2, "gamma": 1.0}
    problem.assert_follows(problem.pedi(0 * Z, True, **ends), algorithm="pedi", **ends)


def reference(G, K, c, Y):
    """Clarabel's x and value, from the dual of the inner maximum: min b'z, A'z - s in the cone."""
    cone, A, b, E = Y.lifting()
    x, z = cp.Variable(K.shape[1]), cp.Variable(b.size)
    d = A.T @ z - E.T @ (K @ x + c)
    value = cp.Problem(cp.Minimize(G(x) + b @ z), membership(cone, d)).solve(solver="CLARABEL")
    return x.value, value


def assert_solves(result, x, value, gamma, eps):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=eps + 1e-7)
    assert np.sum((result.x - x) ** 2) <= 2 * (eps + 1e-7) * abs(value) / gamma


def random_data(Y):
    rng = np.random.default_rng(5)
    K = rng.standard_normal((Y.size, 6)) / (2 * np.sqrt(Y.size))
    return K, 0.3 * rng.standard_normal(Y.size), 5 * rng.standard_normal(6)


@pytest.mark.parametrize("name", [name for name in SETS if name != "many rows"])  # It is slow.
def test_every_algorithm_that_suits_a_set_solves_it(name):
    Y = SETS[name]
    K, c, z = random_data(Y)
    form = Form(Quadratic(6, weight=2.0, centre=z), [Block(K, Y, c)])
    expected = reference(lambda x: cp.sum_squares(x - z), K, c, Y)
    tolerances = {"auto": 1e-7, "newton": 1e-7, "pedi": 1e-2}
    tolerances |= {"pdhgm": 1e-5, "dual_fb": 1e-5} if Y.has_projection else {}
    for algorithm, eps in tolerances.items():
        assert_solves(solve(form, algorithm=algorithm, eps=eps), *expected, 2.0, eps)


@pytest.mark.parametrize("name", ["a in an orthant", "A on an orthant", "dependent rows"])
def test_the_gap_bounds_the_error_even_while_y_is_outside_a_section(name):
    """Newton's y meets A y = b only in the limit."""
    Y, seen = SETS[name], []
    K, c, z = random_data(Y)
    _, value = reference(lambda x: cp.sum_squares(x - z), K, c, Y)
    form = Form(Quadratic(6, weight=2.0, centre=z), [Block(K, Y, c)])
    result = solve(form, algorithm="newton", check_every=1, callback=seen.append)
    assert all(1 - value / now.objective <= now.gap + 1e-7 for now in seen)
    assert result.status == "optimal"
    assert_allclose(Y.A @ result.y[0], Y.b, rtol=0, atol=1e-8)


def elastic_net(z):
    """G = |x - z|^2 + |x|_1, by its prox."""

    def prox(v, tau):
        u = v + 2 * tau * z
        return np.sign(u) * np.maximum(np.abs(u) - tau, 0) / (1 + 2 * tau)

    return Proximable(z.size, prox, lambda x: np.sum((x - z) ** 2) + np.abs(x).sum(), gamma=2.0)


def matrix_free(K):
    return LinearOperator(K.shape, matvec=lambda x: K @ x, rmatvec=lambda y: K.T @ y)


@pytest.mark.parametrize("operator", [np.array, sp.coo_matrix, matrix_free])
@pytest.mark.parametrize(
    ("name", "algorithm", "eps"),
    [
        ("A on a semidefinite cone", "pedi", 1e-2),
        ("a in a semidefinite cone", "auto", 1e-3),
        ("ball", "pedi", 1e-9),
        ("balls", "auto", 1e-8),
        ("balls", "pdhgm", 1e-6),
        ("trace", "dual_fb", 1e-8),
    ],
)
def test_a_users_own_operator_set_and_prox(operator, name, algorithm, eps):
    Y = SETS[name]
    K, c, z = random_data(Y)
    expected = reference(lambda x: cp.sum_squares(x - z) + cp.norm1(x), K, c, Y)
    form = Form(elastic_net(z), [Block(operator(K), Y, c)])
    assert_solves(solve(form, algorithm=algorithm, eps=eps), *expected, 2.0, eps)


@pytest.mark.parametrize("algorithm", ["auto", "pedi", "pdhgm", "dual_fb"])
def test_a_prox_may_hold_a_set_that_excludes_the_start(algorithm):
    Y = SETS["balls"]
    K, c, z = random_data(Y)
    G = Proximable(
        6,
        lambda v, tau: np.clip((v + 2 * tau * z) / (1 + 2 * tau), 1, 2),
        lambda x: np.sum((x - z) ** 2) if np.abs(x - 1.5).max() <= 0.5 else np.inf,
        gamma=2.0,
    )
    box = lambda x: cp.sum_squares(x - z) + cp.transforms.indicator([x >= 1, x <= 2])  # noqa: E731
    result = solve(Form(G, [Block(K, Y, c)]), algorithm=algorithm, eps=1e-3)
    assert_solves(result, *reference(box, K, c, Y), 2.0, 1e-3)


def test_a_second_solve_of_a_form_repeats_the_first():
    Y = SETS["A on a product"]
    K, c, z = random_data(Y)
    form = Form(elastic_net(z), [Block(K, Y, c)])
    first, second = (solve(form, algorithm="pedi", eps=0, max_iters=10).x for _ in range(2))
    assert np.array_equal(first, second)


def solved(Y, G=None, **options):
    K, c, z = random_data(Y)
    return solve(Form(G or Quadratic(6, weight=1.0, centre=z), [Block(K, Y, c)]), **options)


def with_prox(prox, value=np.sum):
    return solved(Ball(2, 2, 1.0), Proximable(6, prox, value, 1.0))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Section("orthant", [1, 1], 1), "cone must be"),
        (lambda: Section(Orthant(3), [1, 1], 1), "A has 2 columns"),
        (lambda: Section(Orthant(2), [1, 1], [1, 2]), "b has 2 entries"),
        (lambda: Section(Orthant(2), [1, np.nan], 1), "NaN in A"),
        (lambda: Section(Orthant(2), np.zeros((0, 2)), []), "not bounded"),
        (lambda: solved(Section(Orthant(2), [1, -1], 1), algorithm="pedi"), "must be bounded"),
        (lambda: solved(Section(SecondOrder(3), [1, 1, 0], 1)), "must be bounded"),
        (lambda: solved(Section(Orthant(2), [1, 1], -1)), "inside the cone"),
        (lambda: solved(Section(MIXED, MIXED.identity(), 0)), "inside the cone"),
        (lambda: solved(Section(Orthant(2), [[1, 1], [2, 2]], [1, 3])), "inside the cone"),
        (lambda: solved(SETS["a in an orthant"], algorithm="pdhgm"), "has no projection"),
        (lambda: solved(SETS["a in an orthant"], algorithm="dual_fb"), "has no projection"),
        (
            lambda: solved(SETS["a in a second-order cone"], algorithm="pedi", step_rule="soc"),
            "orthogonal to the inverse of a",
        ),
        (lambda: solved(Interval(2, 0, np.inf), algorithm="pedi"), "needs bounded dual sets"),
        (lambda: solved(SETS["ball"], Quadratic(6), algorithm="pedi"), "strongly convex"),
        (lambda: solved(SETS["ball"], Quadratic(6), algorithm="dual_fb"), "strongly convex"),
        (lambda: Proximable(6, np.add, np.sum, gamma=0), "gamma must be positive"),
        (lambda: with_prox(None), "must be functions"),
        (lambda: with_prox(lambda v, tau: v[:2]), "vector of 6 entries"),
        (lambda: with_prox(lambda v, tau: v * np.nan), "NaN in what prox returned"),
        (lambda: with_prox(lambda v, tau: v / (1 + tau), lambda x: x), "one finite number"),
        (lambda: with_prox(lambda v, tau: v / (1 + tau), lambda x: np.inf), "one finite number"),
        (lambda: with_prox(lambda v, tau: v / (1 + tau / 10), lambda x: x @ x / 20), "Lower gamma"),
        (lambda: with_prox(lambda v, tau: v / (1 + tau), lambda x: x @ x), "not the same function"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_the_backend_does_not_import_cvxpy():
    code = "import sys, solver_backend; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
