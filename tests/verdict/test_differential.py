"""PEDI against Clarabel on random models. PEDI_CASES=5000 makes it a long run."""

import os
import warnings

import cvxpy as cp
import numpy as np
import pytest

import pedi_model  # noqa: F401
from tests.random_models import RandomModel

CASES = int(os.environ.get("PEDI_CASES", 150))


def reference(seed, offset):
    """The model in its own units, solved by Clarabel, or None if Clarabel is not sure."""
    model = RandomModel(seed, offset=offset and 0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model.problem.solve(solver="CLARABEL")
        except cp.SolverError:
            return None
    if model.problem.status == "optimal" and np.abs(model.variable.value).max() > 1e4:
        return None  # An optimum this far out is not attained, or is none.
    return model if model.problem.status in ("optimal", "infeasible", "unbounded") else None


def check(seed, decades, offset=None, **options):
    plain = reference(seed, offset)
    if plain is None:
        pytest.skip("Clarabel gives no clear answer")
    status, value = plain.problem.status, plain.problem.value
    model = RandomModel(seed, decades, offset)
    model.problem.solve(solver="PEDI", **options)

    if (status, model.problem.status) == ("unbounded", "infeasible"):  # Clarabel proves less.
        feasibility = cp.Problem(cp.Minimize(0), plain.problem.constraints)
        feasibility.solve(solver="CLARABEL")
        status = feasibility.status
    assert model.problem.status == status
    if status == "optimal":
        plain.variable.value = model.variable.value / model.x_unit - (offset or 0.0)
        size = 1 + np.abs(plain.variable.value).max()
        assert plain.problem.objective.value <= value + 2e-6 * max(abs(value), 0.1)
        for constraint in plain.problem.constraints:
            assert np.max(constraint.violation()) <= 1e-5 * size**2


@pytest.mark.parametrize("seed", range(CASES))
def test_agrees_with_clarabel_in_any_units(seed):
    check(seed, decades=(0, 3, 9)[seed % 3])


@pytest.mark.parametrize("seed", range(CASES // 3))
def test_agrees_with_clarabel_at_an_offset(seed):
    check(seed, decades=0, offset=1e6)
