"""A new term or map is a file of its own."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from conftest import clarabel, data, solved

import pedi_model
from pedi_model.affine import lazy
from pedi_model.rules import atoms
from pedi_model.terms.penalties import Weighted
from pedi_model.tree import affine_rules
from solver_backend import Interval
from solver_backend.problem.operators import Operator


@dataclass(eq=False)
class Pinball(Weighted):
    """weight max(0.9 s, -0.1 s)."""

    def add_to(self, builder):
        Y = Interval(self.rows.size, -0.1 * self.weight, 0.9 * self.weight)
        return builder.add_block(self.rows, Y)


class pinball(cp.abs):
    def numeric(self, values):
        return np.maximum(0.9 * values[0], -0.1 * values[0])


def test_a_new_term_needs_only_its_rule(monkeypatch):
    def rule(node, weights, walker):
        return [Pinball(walker.affine(node.args[0]), weights)]

    monkeypatch.setitem(atoms.RULES, pinball, rule)
    x, z = cp.Variable(), data(21)
    problem = cp.Problem(cp.Minimize(cp.sum(pinball(z[:9] - x)) + cp.sum(pinball(z[9:] - x))))
    assert len(pedi_model.canonicalize(problem).blocks) == 1
    assert "pinball(" in pedi_model.explain(problem)
    solved(problem)
    assert x.value == pytest.approx(np.sort(z)[18])


class RunningSum(Operator):
    def __init__(self, size):
        self.shape, self.work = (size, size), size

    def apply(self, x, c=None, out=None):
        return np.add(x.cumsum(), 0.0 if c is None else c, out=out)

    def add_adjoint(self, y, out):
        out += y[::-1].cumsum()[::-1]
        return out

    @property
    def matrix(self):
        pytest.fail("A lazy map was asked for its matrix.")


@pytest.mark.parametrize(
    "write",
    [
        lambda e: (cp.sum_squares(e), []),
        lambda e: (cp.norm1(e), []),
        lambda e: (cp.norm(e), []),
        lambda e: (0, [e >= 0]),
    ],
)
def test_a_lazy_map_reaches_the_backend_without_a_matrix(write, monkeypatch):
    def rule(node, arguments):
        return lazy.applied(RunningSum(node.size), arguments[0])

    monkeypatch.setitem(affine_rules.RULES, cp.cumsum, rule)
    monkeypatch.setattr(lazy.Lazy, "settled", lambda rows: rows)
    x = cp.Variable(8)
    cost, rules = write(2 * cp.cumsum(x + 1) - 9 * data(8))
    cost += cp.sum_squares(x) + cp.norm1(x - 5)
    problem = cp.Problem(cp.Minimize(cost), [*rules, floor := x >= -1])
    expected, dual = clarabel(problem).value, floor.dual_value
    solved(problem, algorithm="recentred")  # A factorisation may ask.
    assert problem.value == pytest.approx(expected, rel=2e-6)
    np.testing.assert_allclose(floor.dual_value, dual, atol=0.05)
