"""`pedi_momentum` against the closed form of H1 denoising, and where "auto" runs and leaves it."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solver_backend import Ball, Block, Form, History, Interval, Proximable, Quadratic, solve
from solver_backend.methods.algorithm import Unsuitable
from solver_backend.methods.first_order import pedi_momentum
from solver_backend.select import ALGORITHMS
from solver_backend.settings import ALGORITHMS as NAMES

N = 24
D = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N))
K = sp.csr_array(sp.vstack([sp.kron(D, sp.eye_array(N)), sp.kron(sp.eye_array(N), D)]))
Z = np.repeat(np.linspace(0, 1, N), N) + 0.1 * np.random.default_rng(0).standard_normal(N * N)


def denoising(alpha, z=Z):
    return Form(Quadratic(z.size, weight=1.0, centre=z), [Block(K, Ball(K.shape[0], 1, alpha))])


def planted(smoothing):
    """x = (I + smoothing K'K)^-1 z is optimal at the weight smoothing |K x|."""
    x = np.linalg.solve(np.eye(Z.size) + smoothing * (K.T @ K), Z)
    return smoothing * np.linalg.norm(K @ x), x


@pytest.mark.parametrize("smoothing", [0.01, 1, 30])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_auto_solves_one_ball_by_momentum(smoothing, unit):
    alpha, x = planted(smoothing)
    result = solve(denoising(unit * alpha, unit * Z), eps=1e-10)
    assert (result.status, result.algorithm) == ("optimal", "pedi_momentum")
    assert_allclose(result.x / unit, x, atol=1e-4)


@pytest.mark.parametrize("steps", [pedi_momentum.TUNED, pedi_momentum.NESTEROV])
def test_momentum_beats_the_printed_step(steps, monkeypatch):
    monkeypatch.setattr(pedi_momentum, "TUNED", steps)
    form = denoising(planted(30)[0])
    fast, slow = (solve(form, algorithm=name, eps=1e-8) for name in ("pedi_momentum", "pedi"))
    assert fast.status == slow.status == "optimal"
    assert 4 * fast.iteration < slow.iteration


def test_an_unstable_tuning_gives_way_to_nesterovs(monkeypatch):
    monkeypatch.setattr(pedi_momentum, "TUNED", (4.0, 1.0))
    result = solve(denoising(planted(3)[0]), algorithm="pedi_momentum", max_iters=5000)
    assert result.status == "optimal"


def test_auto_hands_over_where_the_weight_flattens_the_image():
    history = History()
    result = solve(denoising(1000.0), callback=history)
    assert history.records[0]["algorithm"] == "pedi_momentum" != result.algorithm
    assert "recentred" in [record["algorithm"] for record in history.records]
    assert result.status == "optimal" and result.iteration < 1000
    assert_allclose(result.x, Z.mean(), atol=1e-6)


@pytest.mark.parametrize("kind", ["box", "coupled", "prox"])
def test_any_strongly_convex_function_with_any_operator(kind):
    rng = np.random.default_rng(1)
    A, B = rng.standard_normal((2, 12, 8))
    x, c = rng.uniform(-1, 1, 8), rng.standard_normal(12)
    x[0] = 1.0
    z = x + 2 * A.T @ (A @ x + c) / np.linalg.norm(A @ x + c)  # Makes x stationary.
    G = {
        "box": lambda: Quadratic(8, weight=1.0, centre=z + np.eye(8)[0], lower=-1.0, upper=1.0),
        "coupled": lambda: Quadratic(8, weight=1.0, centre=z + B.T @ B @ x, B=B),
        "prox": lambda: Proximable(
            8, lambda v, tau: (v + tau * z) / (1 + tau), lambda u: (u - z) @ (u - z) / 2, 1.0
        ),
    }[kind]()
    result = solve(Form(G, [Block(A, Ball(12, 1, 2.0), c)]), algorithm="pedi_momentum", eps=1e-11)
    assert result.status == "optimal"
    assert_allclose(result.x, x, atol=1e-4)


def test_a_warm_start_saves_iterations():
    alpha = planted(30)[0]
    earlier, form = solve(denoising(alpha), eps=1e-6), denoising(1.001 * alpha)
    cold, warm = (solve(form, eps=1e-6, warm_start=start) for start in (None, earlier))
    assert (warm.status, warm.algorithm) == ("optimal", "pedi_momentum")
    assert warm.iteration < 0.6 * cold.iteration


@pytest.mark.parametrize(("alpha", "z"), [(0.0, Z), (1.0, 0 * Z)])
def test_a_norm_that_vanishes_leaves_the_data(alpha, z):
    result = solve(denoising(alpha, z), algorithm="pedi_momentum", eps=0, max_iters=5)
    assert_allclose(result.x, z, atol=1e-12)


@pytest.mark.parametrize(
    ("weight", "sets"),
    [(0.0, [Ball(4, 1, 1)]), (1.0, [Ball(2, 2, 1)]), (1.0, [Interval(4, 0, np.inf)]), (1.0, [])],
)
def test_other_forms_are_refused(weight, sets):
    G = Quadratic(3, weight=weight, centre=1.0)
    form = Form(G, [Block(np.arange(12.0).reshape(4, 3), Y, 1.0) for Y in sets])
    with pytest.raises(Unsuitable, match='algorithm="auto"'):
        solve(form, algorithm="pedi_momentum", eps=0)


def test_the_option_names_every_algorithm():
    assert set(NAMES) == {"auto", *ALGORITHMS}
