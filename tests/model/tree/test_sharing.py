"""Sharing a subexpression, or copying a shared one, changes no answer."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_feasible, clarabel, data, solved

A, B = data(4, 3), data(4)
ATOMS = [
    cp.max,
    cp.norm,
    cp.sum_squares,
    cp.log_sum_exp,
    lambda x: cp.norm1(A @ x - B),
    lambda x: cp.sum(cp.huber(A @ x - B)),
    lambda x: cp.sum(cp.logistic(A @ x)),
    lambda x: cp.sum(cp.exp(x)),
    lambda x: -cp.sum(cp.entr(x + 2)),
    lambda x: -cp.sum(cp.sqrt(x + 2)),
    lambda x: cp.sum((x - 1) ** 4),
    lambda x: cp.sum_largest(A @ x, 2),
    lambda x: cp.lambda_max(cp.diag(x) + 1),
    lambda x: cp.quad_form(x, A.T @ A),
    lambda x: 2 * cp.norm(x - 1) + cp.max(x),
]
USES = [  # Each gives a cost and constraints, from two convex expressions and a new variable.
    lambda f, g, t: (f, []),
    lambda f, g, t: (cp.pos(f - 4), []),
    lambda f, g, t: (cp.maximum(f, g), []),
    lambda f, g, t: (cp.square(cp.pos(f + g)) / 50, []),
    lambda f, g, t: (t, [f <= t]),
    lambda f, g, t: (t, [f + g <= 2 * t]),
    lambda f, g, t: (t, [f <= t, g <= t]),
    lambda f, g, t: (0, [f <= 40]),
    lambda f, g, t: (0, [f + g <= 80]),
    lambda f, g, t: (0 * f, []),
]


def model(seed, is_shared):
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    kinds = rng.choice(len(ATOMS), 2)

    def atom(k):
        return ATOMS[k](x)

    atom = cache(atom) if is_shared else atom
    cost, constraints = cp.sum_squares(x - rng.standard_normal(3)) + 1, []
    for use in rng.choice(len(USES), 3):
        term, rules = USES[use](*map(atom, rng.permutation(kinds)), cp.Variable())
        cost, constraints = cost + term, constraints + rules
    return cp.Problem(cp.Minimize(cost), constraints)


@pytest.mark.parametrize("seed", range(25))
def test_random_uses_of_two_atoms(seed):
    problem = solved(model(seed, is_shared=True))
    assert_feasible(problem)
    assert problem.value == pytest.approx(clarabel(model(seed, False)).value, rel=2e-6, abs=1e-7)


def test_one_atom_in_an_epigraph_and_in_an_inactive_constraint():
    x, t = cp.Variable(3), cp.Variable()
    peak = cp.max(x)
    problem = cp.Problem(cp.Minimize(t + cp.sum_squares(x)), [peak <= t, peak + cp.norm(x) <= 40])
    assert solved(problem).value == pytest.approx(-1 / 12)


def test_a_cost_that_a_constraint_or_another_cost_shares():
    x = cp.Variable(3)
    entropy, energy = cp.sum(cp.entr(x)), cp.sum_squares(x)
    problem = cp.Problem(cp.Maximize(entropy), [cp.sum(x) == 1, entropy >= 0.1])
    assert solved(problem).value == pytest.approx(np.log(3))
    problem = cp.Problem(cp.Minimize(energy + cp.pos(energy - 4)), [cp.sum(x) == 1])
    assert solved(problem).value == pytest.approx(1 / 3)


def test_a_shared_atom_across_re_solves():
    x, t, z = cp.Variable(3), cp.Variable(), cp.Parameter(3)
    risk = cp.norm1(x - z)
    problem = cp.Problem(cp.Minimize(t + cp.sum_squares(x)), [risk <= t, risk + cp.max(x) <= 2])
    for z.value in (B[:3], 2 * B[1:], np.zeros(3) + 0.1):
        expected = clarabel(problem).value
        assert solved(problem).value == pytest.approx(expected, rel=2e-6)
