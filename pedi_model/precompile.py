"""`python -m pedi_model.precompile` fills the cache of kernels, by solving a model of each kind."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from tqdm import tqdm

from . import PEDI, convolve

Case = tuple[Any, list[Any], str]
"""An objective to minimise, its constraints, and an algorithm."""

random = np.random.default_rng(0).random


def _images() -> Iterator[Case]:
    for z in random((40, 50)), random((200, 200)):
        x, p = cp.Variable(z.shape), cp.Variable(z.shape)
        fit, kernel = cp.sum_squares(x - z), random((3, 3))
        steps = [cp.vec(cp.diff(x, axis=axis), order="F") for axis in (0, 1)]
        yield fit + cp.tv(x), [], "auto"
        yield fit + cp.norm(cp.hstack(steps)), [], "auto"
        yield cp.tv(x), [fit <= 1], "recentred"
        yield cp.sum(cp.abs(x - z)) + cp.tv(x), [], "recentred"
        yield fit + cp.sum(cp.abs(cp.diff(x) - p[1:])) + cp.tv(p), [], "recentred"
        yield cp.sum_squares(convolve(kernel, x, "same") - z) + cp.tv(x), [], "auto"
        yield cp.sum_squares(convolve(kernel, x, "same") - z) + cp.tv(x), [], "newton"


def _signals() -> Iterator[Case]:
    x = cp.Variable(6000)
    fit = cp.sum_squares(x - random(x.size))
    yield fit + cp.tv(x), [], "auto"
    yield fit + cp.norm1(cp.diff(x, 2)), [], "newton"
    yield fit + cp.norm(x[:3]) + cp.norm(x[2:] + x[:-2]), [cp.norm(x) <= 1], "recentred"


def _fits() -> Iterator[Case]:
    for A in random((30, 20)), random((200, 1000)), sp.csr_array(random((200, 1000)).round()):
        x, b = cp.Variable(A.shape[1]), random(A.shape[0])
        s, groups = A @ x - b, cp.reshape(x, (-1, 5), order="F")
        yield cp.sum_squares(s) + cp.norm1(x), [], "auto"
        yield cp.sum(cp.logistic(s)) + cp.norm1(x), [], "auto"
        yield cp.sum_squares(s) + cp.sum(cp.norm(groups, axis=1)), [], "auto"
        for algorithm in "auto", "recentred", "newton":
            yield cp.norm1(s) + cp.norm(x - 1), [cp.sum(x) == 1, x >= 0], algorithm


def _cones() -> Iterator[Case]:
    x, X = cp.Variable(3), cp.Variable((30, 30), symmetric=True)
    cones = [cp.ExpCone(*x), cp.PowCone3D(x[1], x[2], x[0], 0.3), cp.norm(x) <= 5 + x[0]]
    for algorithm in "auto", "newton":
        yield cp.sum(x), [*cones, cp.diag(x) >> -1], algorithm
    yield cp.trace(X) - cp.log_det(X) + cp.sum(cp.abs(X)), [], "auto"


def main() -> None:
    logging.getLogger("pedi").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")  # Few steps are taken, so CVXPY doubts each answer.
    cases = [*_images(), *_signals(), *_fits(), *_cones()]
    for objective, constraints, algorithm in tqdm(cases, "Compiling PEDI's kernels"):
        problem = cp.Problem(cp.Minimize(objective), constraints)
        problem.solve(solver=PEDI, algorithm=algorithm, max_iters=3 if algorithm == "newton" else 30)


if __name__ == "__main__":
    main()
