"""Gradient sliding on inverse problems, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

import pedi_model
from benchmarks import applications
from tests.conftest import assert_matches_clarabel, data, solved
from tests.inverse_models import INVERSE_MODELS


@pytest.mark.parametrize("name", INVERSE_MODELS)
def test_sliding_matches_clarabel(name):
    problem = INVERSE_MODELS[name](np.random.default_rng(0))
    assert_matches_clarabel(problem, algorithm="sliding", eps=1e-6, max_iters=3000)


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("deblur", {"rows": 40, "cols": 56}),
        ("deblur_separable", {"rows": 32, "cols": 48}),
        ("tomography", {"n": 40, "angles": 12}),
        ("mri", {"n": 40}),
    ],
)
def test_auto_slides_and_needs_few_gradients(name, sizes):
    stats = solved(getattr(applications, name)(None, **sizes)).solver_stats
    assert (stats.extra_stats["algorithm"], stats.extra_stats["kernel"]) == (
        "sliding",
        "fused stencil",
    )
    assert stats.num_iters < 1200


def test_the_pixel_that_tv_leaves_out_is_found_under_a_faint_corner():
    kernel, z = np.array([[1e-3, 0.3], [0.3, 0.4]]), 0.1 * data(11, 11)
    x = cp.Variable((12, 12))
    misfit = pedi_model.convolve(kernel, x, mode="valid") - z
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 0.02 * cp.tv(x)))
    solved(problem, algorithm="sliding", eps=1e-6, max_iters=1500)
    assert misfit.value[-1, -1] == pytest.approx(0, abs=1e-6)


def test_the_last_pixels_of_many_frames_are_found_too():
    kernel = np.array([[1e-3, 0.3], [0.3, 0.4]])
    frames = [cp.Variable((5, 5)) for _ in range(40)]
    misfits = [
        pedi_model.convolve(kernel, x, mode="valid") - 0.1 * data(4, 4, seed=k)
        for k, x in enumerate(frames)
    ]
    cost = sum(map(cp.sum_squares, misfits)) + 0.02 * sum(map(cp.tv, frames))
    solved(cp.Problem(cp.Minimize(cost)), algorithm="sliding", eps=1e-6, max_iters=3000)
    np.testing.assert_allclose([misfit.value[-1, -1] for misfit in misfits], 0, atol=1e-5)


def test_a_warm_start_saves_gradients():
    weight, x = cp.Parameter(nonneg=True, value=0.05), cp.Variable((20, 20))
    misfit = pedi_model.convolve(applications.shake(5), x, mode="same") - data(20, 20)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit) + weight * cp.tv(x)))
    cold = solved(problem, algorithm="sliding", eps=1e-6).solver_stats.num_iters
    weight.value = 0.05001
    warm = solved(problem, algorithm="sliding", eps=1e-6, warm_start=True).solver_stats.num_iters
    assert warm < 0.7 * cold


def test_sliding_refuses_a_problem_without_an_operator():
    x = cp.Variable((5, 6))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - data(5, 6)) + cp.tv(x)))
    with pytest.raises((ValueError, cp.SolverError), match="sum of squares of an operator"):
        problem.solve(solver="PEDI", algorithm="sliding")


def test_a_pixel_that_the_kernel_all_but_misses_does_not_spoil_the_picture():
    z, pictures = 0.1 * data(11, 11), []
    for corner in (0.0, 1e-30):
        x, kernel = cp.Variable((12, 12)), np.array([[corner, 0.3], [0.3, 0.4]])
        misfit = pedi_model.convolve(kernel, x, mode="valid") - z
        problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 0.02 * cp.tv(x)))
        with pytest.warns(UserWarning, match="inaccurate"):
            problem.solve(solver="PEDI", algorithm="sliding", eps=0, max_iters=200)
        pictures.append(x.value)
    np.testing.assert_allclose(*pictures, atol=1e-4)
