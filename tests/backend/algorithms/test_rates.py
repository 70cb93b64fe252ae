"""The rates that the paper proves for Algorithm 4.1, against solutions known in closed form."""

from itertools import islice

import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.optimize import brentq

from benchmarks.paper import Experiment
from solver_backend import (
    Ball,
    Block,
    Form,
    Quadratic,
    SecondOrder,
    Section,
    Semidefinite,
    Spectraplex,
    solve,
)
from tests.backend.test_forms import ALPHA, SHAPE, Denoising, Z

FIRST, LAST = 100, 10_000


def squared_errors(K, Y, z, x_star, iterations, every, **options):
    """N and |x^N - x*|^2, for G = |x - z|^2 / 2 and the start x = 0."""
    assert np.linalg.norm(x_star) > 0.1
    seen = []
    solve(
        Form(Quadratic(z.size, weight=1.0, centre=z), [Block(K, Y)]),
        algorithm="pedi",
        eps=0,
        max_iters=iterations,
        check_every=every,
        callback=lambda now: seen.append((now.iteration, np.sum((now.x - x_star) ** 2))),
        **options,
    )
    assert seen[-1][0] == iterations
    return np.array(seen).T


def slope(K, Y, z, x_star, **options):
    """The least-squares slope on logarithmic axes, over two decades sampled evenly."""
    N, errors = squared_errors(K, Y, z, x_star, LAST, FIRST, **options)
    at = np.unique(np.geomspace(1, N.size, 20).round().astype(int)) - 1
    return np.polyfit(np.log(N[at]), np.log(errors[at]), 1)[0]


def differences(n):
    return np.diff(np.eye(n), axis=0)


def test_one_over_n_on_a_product_of_cones():
    """A planted signal in the plane, with jumps where y is on the sphere and flat elsewhere."""
    rng, n, alpha = np.random.default_rng(0), 12, 0.5
    K = np.kron(np.eye(2), differences(n))
    directions = rng.standard_normal((2, n - 1))
    directions /= np.linalg.norm(directions, axis=0)
    jumps = np.where(np.arange(n - 1) % 3 == 1, rng.uniform(0.5, 1.5, n - 1), 0.0)
    x_star = 1 + np.cumsum(np.c_[[0, 0], jumps * directions], axis=1).ravel()
    y_star = alpha * np.where(jumps > 0, 1.0, 0.5) * directions
    assert slope(K, Ball(2, n - 1, alpha), x_star + K.T @ y_star.ravel(), x_star) <= -0.9


def test_one_over_n_on_a_semidefinite_cone():
    """The largest eigenvalue of K x* is double, and y* has rank two in its eigenspace."""
    rng, cone = np.random.default_rng(0), Semidefinite(4)
    V = np.linalg.qr(rng.standard_normal((4, 4))).Q
    K = np.eye(cone.size) + 0.1 * rng.standard_normal((cone.size, cone.size))
    x_star = np.linalg.solve(K, cone.pack(V * [1.0, 1.0, 0.2, -1.0] @ V.T))
    y_star = cone.pack(V * [0.7, 0.3, 0.0, 0.0] @ V.T)
    assert slope(K, Spectraplex(4, 1, 1.0), x_star + K.T @ y_star, x_star) <= -0.9


def h1_solution(z, alpha):
    """The cosine transform diagonalises D'D, which leaves one equation for t = alpha / |D x|."""
    spectrum, modes = (
        4 * np.sin(np.pi * np.arange(z.size) / (2 * z.size)) ** 2,
        dct(z, norm="ortho"),
    )
    t = brentq(
        lambda t: t * np.sqrt(spectrum @ (modes / (1 + t * spectrum)) ** 2) - alpha,
        *(0, 1e6),
        xtol=1e-15,
    )
    return idct(modes / (1 + t * spectrum), norm="ortho")


def test_one_over_n_squared_on_one_cone_where_k_x_is_zero():
    """The weight is twice what it takes to flatten the signal to its mean."""
    z = 1 + np.random.default_rng(0).standard_normal(10)
    alpha = 2 * np.linalg.norm(np.cumsum(z - z.mean()))
    x_star = np.full(10, z.mean())
    assert slope(differences(10), Ball(9, 1, alpha), z, x_star, step_rule="soc") <= -1.9


def assert_geometric(errors):
    """The error passes 1e-20, and its last five decades take about as long as five earlier ones."""
    assert errors[-1] < 1e-20
    to_5, to_10, to_15, to_20 = (np.argmax(errors < 10.0**-k) for k in (5, 10, 15, 20))
    assert max(to_20 - to_15, to_15 - to_10) <= 1.25 * (to_10 - to_5)


@pytest.mark.parametrize("alpha", [0.3, 1.5])
def test_geometric_on_one_cone_where_k_x_is_not_zero(alpha):
    z = 1 + np.random.default_rng(0).standard_normal(30)
    problem = (differences(30), Ball(29, 1, alpha), z, h1_solution(z, alpha))
    assert_geometric(squared_errors(*problem, 400, 1)[1])
    assert squared_errors(*problem, 400, 400, step_rule="general")[1][-1] > 1e-10


def test_geometric_on_one_cone_with_a_general_a():
    """With W a = e for a symmetry W of the cone, y = W u turns the section into a ball."""
    z, (c, s) = 1 + np.random.default_rng(0).standard_normal(30), (np.cosh(0.4), np.sinh(0.4))
    W = np.eye(30)
    W[:2, :2] = [[c, -s], [-s, c]]
    a = np.linalg.solve(W, np.eye(30)[0])
    K = np.linalg.solve(W, np.vstack([np.zeros(30), differences(30)]))
    problem = (K, Section(SecondOrder(30), a, 0.5), z, h1_solution(z, 0.5))
    assert_geometric(squared_errors(*problem, 600, 1, step_rule="soc")[1])


@pytest.mark.parametrize(("model", "algorithm"), [("H1", "pedi"), ("TV", "dual_fb")])
def test_the_benchmark_counts_iterations_as_the_paper_defines_them(model, algorithm):
    plain = Denoising(model, "fused stencil" if model == "TV" else "general sweep")
    experiment = Experiment(model, Z.reshape(SHAPE), ALPHA)
    x_hat = next(islice(plain.dual_fb(Z), 3000, None))[0]
    steps = plain.pedi(0 * Z, True) if algorithm == "pedi" else plain.dual_fb(0 * Z)
    first_gap, best = plain.value(0 * Z), plain.value(x_hat)
    squares = [
        [
            ((plain.value(x) - plain.dual_value(y)) / first_gap) ** 2,
            np.sum((x - x_hat) ** 2) / np.sum(x_hat**2),
            (plain.value(x) / best - 1) ** 2,
        ]
        for x, y in islice(steps, 100)
    ]
    is_met = np.array(squares) <= 10 ** (np.array(experiment.thresholds) / 10)
    assert is_met[-1].all()
    counts = experiment.curve(algorithm, "zero", 100).counts(experiment.thresholds)
    assert counts == list(is_met.argmax(axis=0) + 1)
