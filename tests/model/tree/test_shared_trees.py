"""A subtree that many constraints share is walked once."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import partial_optimize

from pedi_model import PEDI
from pedi_model.cvxpy_compat import leaves_of


@pytest.mark.parametrize("kind", ["variables", "parameters"])
def test_leaves_are_those_of_cvxpy_in_its_order(kind):
    p = [cp.Parameter(nonneg=True) for _ in range(7)]
    x, y, z, u, v, s = (cp.Variable(nonneg=True) for _ in range(6))
    bounded, shared = cp.Variable(bounds=[0, p[0]]), y + p[1] * x
    inner = partial_optimize(cp.Problem(cp.Minimize(cp.abs(u - v) + p[2])), opt_vars=[u])
    cost = cp.huber(shared, p[3]) + inner + cp.perspective(p[4] * cp.square(z), s)
    cost += indicator([z <= p[5]]) + cp.power(bounded + shared, p[6])
    problem = cp.Problem(cp.Minimize(cost), [cp.Variable() >= shared, shared <= 1])
    found = leaves_of([problem.objective, *problem.constraints], kind)
    assert [*map(id, found)] == [*map(id, getattr(problem, kind)())]


def test_visits_to_leaves_grow_linearly(monkeypatch):
    def visits(n):
        x, t, calls = cp.Variable(n), cp.Variable(), []
        shared = cp.hstack([x[k] + k for k in range(n)])
        problem = cp.Problem(
            cp.Minimize(t), [*(shared[k] == 0 for k in range(n)), cp.abs(x[1]) <= t]
        )
        with monkeypatch.context() as patch:
            patch.setattr(cp.Variable, "variables", lambda one: calls.append(1) or [one])
            patch.setattr(cp.Variable, "parameters", lambda one: calls.append(1) or [])
            data, chain, _ = problem.get_problem_data(PEDI)
            solution = chain.solve_via_data(problem, data)
        np.testing.assert_allclose(solution.primal_vars[x.id], -np.arange(n), atol=1e-6)
        return len(calls)

    assert 0 < visits(40) <= 2 * visits(20)
