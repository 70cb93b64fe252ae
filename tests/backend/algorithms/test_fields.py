"""The fused sweep on several fields and with terms on plain entries, against the general sweep."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import wrightomega

from benchmarks.applications import photon_counts, tgv_denoise
from pedi_model.pipeline import compile_problem
from solver_backend.clock import Clock
from solver_backend.kernels.scalar_prox import ENTROPY, scalar_prox
from solver_backend.kernels.threads import using_threads
from solver_backend.methods.first_order.fused import FusedSweep, choose_sweep
from solver_backend.methods.first_order.metric import Metric
from solver_backend.methods.first_order.recentred import repaired
from solver_backend.methods.first_order.splitting import Splitting
from solver_backend.methods.first_order.sweep import GeneralSweep, Step
from solver_backend.problem.form import Point
from tests.conftest import assert_matches_clarabel, data


def lengths(*parts):
    return cp.sum(cp.norm(cp.vstack([cp.vec(part, order="C") for part in parts]), axis=0))


def tgv(rows, cols):
    return tgv_denoise(None, rows=rows, cols=cols)


def tgv_of_outliers(rows, cols):
    """The fields share a grid, and the shear is counted twice."""
    x, p, q = (cp.Variable((rows, cols), bounds=[-1, 1]) for _ in range(3))
    (x_i, x_j), (p_i, p_j), (q_i, q_j) = (
        (u[1:, :-1] - u[:-1, :-1], u[:-1, 1:] - u[:-1, :-1]) for u in (x, p, q)
    )
    first = lengths(x_i - p[:-1, :-1], x_j - q[:-1, :-1])
    second = lengths(p_i, q_j, (p_j + q_i) / 2, (p_j + q_i) / 2)
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(x - data(rows, cols))) + first + 0.7 * second))


def vector_tv(rows, cols):
    planes = [cp.Variable((rows, cols)) for _ in range(3)]
    fit = sum(cp.sum_squares(x - data(rows, cols, seed=k)) for k, x in enumerate(planes))
    return cp.Problem(cp.Minimize(fit + cp.tv(*planes)))


def tv_and_hessian(rows, cols):
    x = cp.Variable((rows, cols))
    down, across = cp.diff(x, 2, axis=0)[:, 1:-1], cp.diff(x, 2, axis=1)[1:-1]
    mixed = cp.diff(cp.diff(x, axis=0), axis=1)[1:, 1:]
    fit = cp.sum_squares(x - data(rows, cols))
    return cp.Problem(cp.Minimize(fit + 0.2 * cp.tv(x) + 0.3 * lengths(down, across, mixed)))


def poisson(rows, cols):
    return photon_counts(None, rows=rows, cols=cols)


def entropy(rows, cols):
    x = cp.Variable((rows, cols))
    divergence = cp.kl_div(2 * x + 1, np.exp(data(rows, cols)))
    return cp.Problem(cp.Minimize(0.7 * cp.sum(divergence) + cp.tv(x)))


MODELS = [tgv, tgv_of_outliers, vector_tv, tv_and_hessian, poisson, entropy]


def run(sweep, form):
    sweep.restart(Point(form.start().x, [block.set.start() for block in sweep.splitting.dual]))
    sweep.run([Step(0.1, 0.0, 3.0, 0.9, 1.5)] * 30)
    x, y, _ = sweep.state()
    return np.concatenate([x, *y])


@pytest.mark.parametrize(("model", "shape"), [*((m, (23, 37)) for m in MODELS), (tgv, (30, 900))])
def test_fused_sweep_takes_the_general_steps(model, shape):
    form = compile_problem(model(*shape), {}, Clock(np.inf)).form
    splitting = Splitting(form, literal=False)
    general = GeneralSweep(splitting)
    general.metric, general.shares = Metric(), [1.0] * len(splitting.dual)
    with using_threads(2):
        fused = choose_sweep(splitting, {})
        assert isinstance(fused, FusedSweep)
        np.testing.assert_allclose(run(fused, form), run(general, form), atol=1e-11)


@pytest.mark.parametrize("model", MODELS)
def test_fused_answer_matches_clarabel(model):
    problem = model(6, 8)
    assert_matches_clarabel(problem, algorithm="recentred", eps=1e-6)
    assert problem.solver_stats.extra_stats["kernel"] == "fused stencil"


def test_prox_of_entropy_is_wrights_omega():
    z = np.r_[-np.logspace(-3, 2.8, 200), np.logspace(-3, 12, 200)]
    u, ones = z.copy(), np.ones(z.size)
    scalar_prox(ENTROPY, z.size, u, 0.0, ones, ones, 0 * ones)
    np.testing.assert_allclose(u, wrightomega(z), rtol=1e-13)


@pytest.mark.parametrize(("exposure", "weight"), [(0.5, 0.3), (3, 1.0), (1e4, 0.01)])
def test_poisson_denoising_at_any_exposure(exposure, weight):
    counts = np.random.default_rng(0).poisson(exposure * np.outer(range(1, 9), np.ones(10)) / 4)
    x = cp.Variable(counts.shape, nonneg=True)
    cost = cp.sum(x - cp.multiply(counts, cp.log(x + 0.01))) + weight * cp.tv(x)
    problem = cp.Problem(cp.Minimize(cost / exposure))
    assert_matches_clarabel(problem, algorithm="recentred", eps=1e-6, max_iters=3000)


def test_repair_leaves_the_vector_field_of_tgv_no_slope():
    form = compile_problem(tgv(9, 11), {}, Clock(np.inf)).form
    point = Point(form.start().x, [1e-3 * data(block.set.size) for block in form.blocks])
    better, is_flat = repaired(Splitting(form, literal=False), point), form.G.modulus == 0
    assert np.abs(form.adjoint(point.y)[is_flat]).max() > 1e-3
    np.testing.assert_allclose(form.adjoint(better.y)[is_flat], 0, atol=1e-16)
