"""A mistake in reading the tree cannot end as `optimal`."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import data, solved

from pedi_model.passes import definitions
from pedi_model.rules import atoms, balls, epigraphs

Z = 3 * data(4)


def halved(rule):
    return lambda node, weights, walker: rule(node, weights / 2, walker)


MISTAKES = {  # The table or module, the entry, and how to spoil it.
    "cost": (atoms.RULES, cp.norm1, halved),
    "ball": (vars(balls), "_two_norm", lambda rule: lambda s, r: rule(s, r.scale(1.01))),
    "epigraph": (vars(epigraphs), "cost", lambda rule: lambda s, w, tree: rule(s, w / 2, tree)),
    "cone": (vars(epigraphs), "norms", lambda rule: lambda s, w: rule(s.scale(0.9), w)),
    "definition": (vars(definitions), "_solved", lambda rule: lambda t, own: rule(t, own)._replace(
        value=rule(t, own).value.scale(2.0))),
}  # fmt: skip


def model():
    x, d, s, t = cp.Variable(4), cp.Variable(3), cp.Variable(), cp.Variable()
    rules = [cp.norm(x) <= 1, cp.norm_inf(x - 2) <= t, cp.SOC(s, x + 1), d == cp.diff(x)]
    return cp.Problem(cp.Minimize(cp.sum_squares(x - Z) + cp.norm1(d) + s + t), rules)


@pytest.mark.parametrize(("table", "key", "spoil"), MISTAKES.values(), ids=MISTAKES)
def test_a_planted_mistake_is_caught(table, key, spoil, monkeypatch):
    solved(problem := model())
    monkeypatch.setitem(table, key, spoil(table[key]))
    with pytest.raises(cp.SolverError, match="is off by a relative"):
        (problem := model()).solve(solver="PEDI")
    assert problem.variables()[0].value is None


def test_the_objective_is_evaluated_once(monkeypatch):
    x, calls, numeric = cp.Variable(4), [], cp.norm1.numeric
    monkeypatch.setattr(cp.norm1, "numeric", lambda *given: calls.append(1) or numeric(*given))
    problem = solved(cp.Problem(cp.Maximize(-cp.sum_squares(x - Z) - cp.norm1(x))))
    assert len(calls) == 1
    assert problem.value == problem.objective.value


@pytest.mark.parametrize("eps", [1e-1, 1e-2, 1e-3])
def test_a_loose_tolerance_holds_for_lowered_atoms_too(eps):
    x = cp.Variable(4)
    cost = cp.sum((x - Z) ** 4) + cp.sum(cp.inv_pos(x))
    problem = solved(cp.Problem(cp.Minimize(cost), [cp.sum(x**4) <= 1]), eps=eps)
    assert np.sum(x.value**4) <= 1 + 3 * eps
    assert problem.solution.opt_val == pytest.approx(problem.value, rel=2 * eps)
