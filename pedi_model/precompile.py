"""`python -m pedi_model.precompile` fills the cache of kernels, by solving a model of each kind."""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from tqdm import tqdm

from .atoms import convolve
from .name import PEDI

Case = tuple[Any, list[Any], str]
"""An objective to minimise, its constraints, and an algorithm."""

STEPS = {"newton": 3}

random = np.random.default_rng(0).random


def _images() -> Iterator[Case]:
    for side in 1000, 200:  # The larger is solved as one tile.
        x, z = cp.Variable((side, side)), random((side, side))
        steps = [cp.vec(cp.diff(x, axis=axis), order="F") for axis in (0, 1)]
        for penalty in cp.tv(x), cp.norm(cp.hstack(steps)):
            yield cp.sum_squares(x - z) + penalty, [], "auto"
    fit, p = cp.sum_squares(x - z), cp.Variable(x.shape)
    blurs = [cp.sum_squares(convolve(random((k, k)), x, "same") - (z > 0.01)) for k in (3, 15)]
    for misfit in *blurs, cp.sum(cp.abs(x - z)):
        yield misfit + cp.tv(x), [], "auto"
    for misfit in fit, cp.sum(cp.abs(x - z)):
        yield misfit + cp.sum(cp.abs(cp.diff(x) - p[1:])) + cp.tv(p), [], "recentred"
    yield fit + cp.tv(x[::-1]), [], "auto"  # Its grid is found in the matrix.
    yield cp.tv(x), [fit <= 1], "recentred"
    yield cp.tv(x), [fit <= 1, x >= 0], "recentred"
    yield cp.sum_squares((x - z)[:30, :30]) + cp.tv(x[:30, :30]), [], "newton"


def _signals() -> Iterator[Case]:
    x = cp.Variable(20_000)
    fit = cp.sum_squares(x - random(x.size))
    yield fit + cp.tv(x), [], "auto"
    yield fit + cp.norm1(cp.diff(x, 2)), [], "newton"
    yield cp.sum_squares(convolve(random(20), x, "same") - 1) + cp.norm1(x), [], "auto"
    yield fit + cp.norm(x[:3]) + cp.norm(x[2:] + x[:-2]), [cp.norm(x) <= 1], "recentred"


def _fits() -> Iterator[Case]:
    for A in random((30, 20)), random((200, 1000)), sp.random_array((200, 1000), density=0.01):
        x, b = cp.Variable(A.shape[1]), random(A.shape[0])
        s, groups = A @ x - b, cp.reshape(x, (-1, 5), order="F")
        yield cp.sum_squares(s), [], "auto"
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
        problem, steps = cp.Problem(cp.Minimize(objective), constraints), STEPS.get(algorithm, 30)
        problem.solve(solver=PEDI, algorithm=algorithm, max_iters=steps)


if __name__ == "__main__":
    main()
