"""Slices of arrays are read with no index arrays. CVXPY's own values are the reference."""

from math import prod

import cvxpy as cp
import grid_models as models
import numpy as np
import pytest

import pedi_model
from pedi_model.tree.walk import Walker
from solver_backend.clock import Clock
from solver_backend.problem.operators import Stencil, as_operator, find_grid


def difference(e, rng):
    axis = int(rng.integers(e.ndim))
    ends = [(slice(None),) * axis + (part,) for part in (slice(1, None), slice(-1))]
    return e[ends[0]] - rng.choice([1, 1, -2]) * e[ends[1]] if e.shape[axis] > 1 else e


def sliced(e, rng):
    cuts = [slice(None), slice(None), slice(1, None), slice(-1), slice(None, None, 2), slice(1)]
    return e[tuple(cuts[rng.integers(len(cuts)) * (side > 2)] for side in e.shape)]


def reshaped(e, rng):
    first = int(rng.choice([k for k in range(1, e.size + 1) if not e.size % k]))
    shapes = [(e.size,), (1, e.size), (first, -1), (prod(e.shape[:2]), -1), e.shape[::-1]]
    return cp.reshape(e, shapes[rng.integers(len(shapes))], order=rng.choice(["F", "C"]))


def stacked(e, rng):
    other = [2 * e, e, np.zeros(e.shape), rng.random(e.shape)][rng.integers(4)]
    parts = [e, other][:: rng.choice([1, -1])]
    if e.ndim > 2:
        return cp.concatenate(parts, axis=int(rng.integers(e.ndim)))
    return [cp.hstack, cp.vstack][rng.integers(2)](parts)


MOVES = [
    *(difference, difference, sliced, reshaped, stacked),
    lambda e, rng: cp.transpose(e, rng.permutation(e.ndim).tolist()) if e.ndim > 1 else e,
    lambda e, rng: cp.multiply(rng.integers(-1, 3, e.shape), e),
    lambda e, rng: e / 3 + rng.random(e.shape) if rng.random() < 0.5 else e + e,
]


@pytest.mark.parametrize("shape", [(5, 6), (4, 1, 17), (18, 3, 4)])
def test_random_expressions_have_cvxpys_values(shape):
    rng, x, stencils = np.random.default_rng(0), cp.Variable(shape), 0
    x.value = rng.standard_normal(shape)
    point = x.value.ravel("F")
    for _ in range(150):
        e = x
        for _ in range(rng.integers(1, 6)):
            e = MOVES[rng.integers(len(MOVES))](e, rng)
        rows = Walker(cp.Problem(cp.Minimize(cp.sum(e))), {}, Clock(np.inf)).affine(e)
        K, y = as_operator(rows.operator(x.size)), rng.standard_normal(e.size)
        values = rows.at(point), rows.explicit.at(point), K.apply(point) + rows.offset
        for found in (*values, K.matrix @ point + rows.offset):
            np.testing.assert_allclose(found, e.value.ravel("F"), atol=1e-12)
        for found in (K.adjoint(y), rows.adjoint(y, x.size)):
            np.testing.assert_allclose(found, y @ K.matrix, atol=1e-12)
        stencils += isinstance(K, Stencil)
    assert stencils > 15


def channels_first(m, n):
    x = cp.Variable((3, m, n))
    steps = [x[:, 1:, :-1] - x[:, :-1, :-1], x[:, :-1, 1:] - x[:, :-1, :-1]]
    both = cp.vstack([cp.reshape(one, (3, -1), order="F") for one in steps])
    return models.minimise(cp.sum(cp.norm(both, axis=0)))


def backward(m, n):
    x = cp.Variable((m, n))
    down = cp.vstack([np.zeros((1, n)), x[1:] - x[:-1]])
    across = cp.hstack([np.zeros((m, 1)), x[:, 1:] - x[:, :-1]])
    both = cp.vstack([cp.vec(one, order="C") for one in (down, 3 * across)])
    return models.minimise(cp.sum(cp.norm(both, axis=0)))


@pytest.mark.parametrize("model", [*models.TILED, channels_first, backward])
@pytest.mark.parametrize("is_cut", [False, True])
def test_the_grid_of_a_stencil_gives_its_norms(model, is_cut, monkeypatch):
    monkeypatch.setattr(Stencil, "differences", None)  # So that no matrix is searched.
    form = pedi_model.canonicalize(model(14, 6))
    dims = [block.set.balls.dim for block in form.blocks]
    grid = find_grid([block.K for block in form.blocks], dims, is_cut)
    x, planes = np.random.default_rng(0).random(form.size), np.zeros((grid.planes, grid.length))
    grid.pad(x, planes)
    s = np.zeros(grid.mask.shape)
    for (plane, p, q, d), (a, b) in zip(grid.offsets, grid.coefficients, strict=True):
        s[d] = grid.mask[d] * (a * np.roll(planes[plane], -p) + b * np.roll(planes[plane], -q))
    wanted = [block.K.matrix @ x for block in form.blocks]
    np.testing.assert_array_equal(grid.unpad(planes), x)
    np.testing.assert_allclose(np.concatenate(grid.unpad_dual(s)), np.concatenate(wanted))
    norms = [np.linalg.norm(y.reshape(k, -1), axis=0) for y, k in zip(wanted, dims, strict=True)]
    total = np.sqrt(np.add.reduceat(s**2, grid.balls[:-1])).sum()
    assert total == pytest.approx(sum(map(np.sum, norms)))


@pytest.mark.parametrize("is_bound", [False, True])
def test_a_slice_whose_gains_are_all_zero_costs_nothing(is_bound):
    rng, x = np.random.default_rng(0), cp.Variable((8, 9))
    z, gains = rng.random(x.shape), np.vstack([np.zeros((4, 9)), rng.random((3, 9))])
    fit, nothing = cp.sum_squares(x - z), cp.sum(cp.abs(cp.multiply(gains, cp.diff(x))[:3]))
    rules = [nothing + cp.tv(x) <= 1000] if is_bound else []
    cp.Problem(cp.Minimize(fit if is_bound else fit + nothing), rules).solve(solver="PEDI")
    np.testing.assert_allclose(x.value, z, atol=1e-6)
