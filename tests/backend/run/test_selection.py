"""What `auto` chooses, what it reports, and what `explain` says of it."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from conftest import data, solved

import pedi_model
from solver_backend import memory
from solver_backend.methods.newton import Newton


def denoising(penalty, side=40):
    x = cp.Variable((side, side))
    return cp.sum_squares(x - data(side, side)) + penalty(x), []


def bounded_variation():
    x = cp.Variable((60, 60))
    return cp.sum_squares(x - data(60, 60)), [cp.tv(x) <= 1000]


def deblurring():
    x = cp.Variable((60, 60))
    blurred = pedi_model.convolve(np.ones((7, 7)) / 49, x, "same", "symm")
    return cp.sum_squares(blurred - data(60, 60)) + cp.tv(x) / 10, []


def lasso(loss):
    x = cp.Variable(2000)
    return loss(data(100, 2000) @ x - data(100)) + 2 * cp.norm1(x), []


def linear_program():
    x = cp.Variable(30, nonneg=True)
    return np.abs(data(30)) @ x, [data(10, 30) @ x == data(10)]


def max_cut():
    X = cp.Variable((40, 40), PSD=True)
    return cp.trace(data(40, 40) @ X), [cp.diag(X) == 1]


def robust_pca():
    L = cp.Variable((60, 50))
    return cp.normNuc(L) + cp.norm1(L - data(60, 2) @ data(2, 50) - (data(60, 50) > 2)) / 8, []


def precision():
    X = cp.Variable((20, 20), symmetric=True)
    return cp.trace(np.cov(data(20, 50)) @ X) - cp.log_det(X) + cp.norm1(X) / 10, []


MODELS = {
    "denoising": ("recentred", lambda: denoising(lambda x: cp.tv(x) / 5)),
    "large denoising": ("recentred", lambda: denoising(lambda x: cp.tv(x) / 5, 240)),
    "smoothing": ("pedi_momentum", lambda: denoising(lambda x: cp.norm(cp.diff(x), "fro"))),
    "bounded variation": ("recentred", bounded_variation),
    "deblurring": ("sliding", deblurring),
    "lasso": ("proximal_newton", lambda: lasso(lambda e: cp.sum_squares(e) / 20)),
    "square-root lasso": ("working_set", lambda: lasso(cp.norm)),
    "linear program": ("newton", linear_program),
    "max cut": ("douglas_rachford", max_cut),
    "robust PCA": ("admm", robust_pca),
    "precision": ("glasso", precision),
}


def built(name):
    cost, constraints = MODELS[name][1]()
    return cp.Problem(cp.Minimize(cost), constraints)


@pytest.mark.parametrize("name", MODELS)
def test_the_reported_name_selects_the_method_that_gave_the_answer(name):
    auto = solved(built(name), eps=1e-5).solver_stats
    assert auto.extra_stats["algorithm"] == MODELS[name][0]
    named = solved(built(name), eps=1e-5, algorithm=MODELS[name][0]).solver_stats
    assert (named.num_iters, named.extra_stats) == (auto.num_iters, auto.extra_stats)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", MODELS)
def test_explain_names_the_method_that_starts(name):
    problem, started = built(name), []
    text = pedi_model.explain(problem).partition("Algorithm\n")[2].partition("Advice")[0]
    problem.solve(solver="PEDI", callback=lambda now: started.append(now.algorithm) or True)
    first, *table = (line.split()[0] for line in text.splitlines())
    assert first == started[0]
    assert name == "large denoising" or (table[0] == "estimates" and first in table)


def test_asking_what_newton_would_cost_builds_nothing(monkeypatch):
    monkeypatch.setattr(Newton, "__init__", pytest.fail)
    L = cp.Variable((2000, 30))
    problem = cp.Problem(cp.Minimize(cp.normNuc(L) + cp.norm1(L - data(2000, 30)) / 40))
    tracemalloc.start()
    text = pedi_model.explain(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "newton" in text and peak < 100 * L.size * 8


def test_a_method_that_does_not_fit_in_memory_is_passed_over(monkeypatch):
    monkeypatch.setattr(memory, "fits", lambda size: size < 1e4)
    problem = solved(built("linear program"), eps=1e-4)
    assert problem.solver_stats.extra_stats["algorithm"] == "recentred"
