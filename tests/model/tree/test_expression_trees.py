"""Random expression trees: the form's objective must be CVXPY's at any point."""

import os

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import data

import pedi_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Trees:
    """Grows matrix expressions of two variables, with parameters and shared subtrees."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.grown = [cp.Variable(self.shape()), cp.Variable(self.shape())]
        self.parameters = []

    def shape(self):
        return tuple(self.rng.integers(1, 6, 2).tolist())

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def constant(self, *shape):
        value = self.rng.normal(size=shape) * (self.rng.random(shape) < 0.8)
        if self.rng.random() < 0.15:
            self.parameters.append(cp.Parameter(shape, value=value))
            return self.parameters[-1]
        return value

    def matrix(self, *shape):
        value = self.constant(*shape)
        is_sparse = isinstance(value, np.ndarray) and self.rng.random() < 0.4
        return sp.csr_array(value) if is_sparse else value

    def other(self, m, n):
        """Entries of an earlier expression, in the given shape."""
        e = self.pick(self.grown)
        return e[np.ix_(np.arange(m) % e.shape[0], self.rng.integers(e.shape[1], size=n))]

    def affine(self):
        rng, e = self.rng, self.pick(self.grown)
        (m, n), k = e.shape, int(rng.integers(1, 5))
        steps = [
            lambda: -e,
            lambda: e.T,
            lambda: e * rng.normal(),
            lambda: e / (1 + rng.random((m, n))),
            lambda: e + self.constant(m, n),
            lambda: e - self.constant(1, n),
            lambda: e - self.other(m, n),
            lambda: e + 2 * self.other(m, 1),
            lambda: e - e[::-1],
            lambda: e[rng.integers(m) :, :: self.pick([1, 2, -1])],
            lambda: e[1:] - e[:-1] if m > 1 else e + e,
            lambda: e[:, 1:] - e[:, :-1] if n > 1 else e - e,
            lambda: e[rng.integers(m, size=k)],
            lambda: cp.multiply(self.constant(m, n), e),
            lambda: self.matrix(k, m) @ e,
            lambda: e @ self.matrix(n, k),
            lambda: cp.reshape(e, self.pick([(n, m), (1, m * n)]), order=self.pick("FC")),
            lambda: cp.vstack([e, self.other(k, n)]),
            lambda: cp.hstack([e, e + 1, self.pick([e, np.ones((m, 1))])]),
            lambda: cp.sum(e, axis=self.pick([0, 1, None]), keepdims=True),
            lambda: cp.diag(e[:, 0]) if m > 1 else e,
            lambda: cp.kron(rng.normal(size=(2, 1)), e),
        ]
        grown = self.pick(steps)()
        self.grown.append(grown if grown.size < 200 else e)
        return self.grown[-1]

    def convex(self):
        rng, e = self.rng, [self.affine() for _ in range(4)][-1]
        v, axis = cp.vec(e, order="F"), self.pick([0, 1])
        root = rng.normal(size=(v.size, v.size))
        square = e[: min(e.shape), : min(e.shape)]
        atoms = [
            lambda: e,
            lambda: cp.abs(e),
            lambda: cp.pos(e),
            lambda: cp.neg(e),
            lambda: cp.square(e),
            lambda: cp.square(cp.pos(e)),
            lambda: cp.huber(e, rng.random()),
            lambda: cp.maximum(e, self.other(*e.shape), *[0.2] * axis),
            lambda: -cp.minimum(e, 1),
            lambda: cp.max(e, axis=axis),
            lambda: cp.norm(e, self.pick([1, 2, "inf"]), axis=axis),
            lambda: cp.norm(e, 2, axis=axis) ** 2,
            lambda: cp.norm(v, self.pick([1, 2, "inf"])),
            lambda: cp.mixed_norm(e, 2, 1),
            lambda: cp.sum_squares(e),
            lambda: cp.quad_over_lin(e, 3),
            lambda: cp.quad_form(v, root @ root.T, assume_PSD=True),
            lambda: cp.sum_largest(v, 1 + v.size // 3),
            lambda: cp.tv(e) if min(e.shape) > 1 else cp.abs(e),
            lambda: cp.pos(2 * cp.abs(e).T - 1 - self.other(*e.shape).T ** 1),
            lambda: cp.max(
                cp.hstack([v[:3], cp.norm_inf(v) / 2, 1 - cp.min(e[:4, :4], axis=axis)])
            ),
            lambda: cp.norm(cp.hstack([3 * cp.norm(e, 2, axis=axis), cp.abs(v)[:9:2], 1])),
            lambda: cp.sum_squares(-cp.norm(e, 2, axis=axis) / 2),
            lambda: cp.normNuc(e),
            lambda: cp.sigma_max(e),
            lambda: cp.lambda_max(square + square.T),
        ]
        atom = self.pick(atoms)()
        weights = rng.random(atom.shape) * (rng.random(atom.shape) < 0.9)
        return cp.sum(cp.multiply(weights, atom) if rng.random() < 0.5 else atom)

    def problem(self):
        cost = sum(self.rng.random() * self.convex() for _ in range(self.rng.integers(1, 5)))
        return cp.Problem(cp.Minimize(cost) if self.rng.random() < 0.7 else cp.Maximize(1 - cost))


@pytest.mark.parametrize("seed", range(int(os.environ.get("PEDI_CASES", 300))))
def test_form_has_the_objective_of_the_tree(seed):
    problem = Trees(seed).problem()
    form = pedi_model.canonicalize(problem)
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    for size in (0.1, 10):
        for variable in problem.variables():
            variable.value = size * data(*variable.shape, seed=seed)
        x = np.concatenate([variable.value.ravel("F") for variable in problem.variables()])
        assert sign * form.objective(x) == pytest.approx(problem.objective.value, 1e-9, 1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_what_is_kept_between_solves_follows_the_parameters(seed):
    trees = Trees(seed)
    problem = trees.problem()
    for _ in range(3):
        for parameter in trees.parameters:
            parameter.value = trees.rng.normal(size=parameter.shape)
        problem.solve(solver="PEDI", algorithm="recentred", eps=0, max_iters=2)
        assert problem.solution.opt_val == pytest.approx(problem.value, 1e-9, 1e-9)
