"""Rows that are dropped or become bounds are judged by their own terms alone."""

import cvxpy as cp
import numpy as np
import pytest

import pedi_model  # noqa: F401


def tenth(times=1):
    return cp.Parameter(value=0.1 * times)


ROUNDED = {
    "empty row": lambda x: [0 * x[0] + 0.1 + 0.2 == 0.3],
    "parameters": lambda x: [tenth() + tenth(2) <= cp.Parameter(value=0.3)],
    "bounds": lambda x: [x[0] >= 0.1 + 0.2, x[0] <= 0.3],
    "slopes": lambda x: [3 * x[0] == 0.3, x[0] == 0.1],
    "bounds after an offset": lambda x: [x[0] + 1e6 == 1e6 + 0.1, x[0] == 0.1],
    "after a name": lambda x: [x[0] == x[1] + 0.1 + 0.2, x[0] - x[1] == 0.3],
}
BROKEN = {
    "empty row": lambda x: [0 * x[0] >= 1e-9],
    "empty equation": lambda x: [np.array([[1.0, 1], [0, 0]]) @ x == [1e15, 1e-3]],
    "ball": lambda x: [cp.norm(x) <= -1e-3],
    "bounds": lambda x: [x[0] >= 0.3001, x[0] <= 0.3],
    "tiny bounds": lambda x: [x[0] >= 2e-20, x[0] <= 1e-20],
    "after a name": lambda x: [x[0] == x[1] + 0.3, x[0] - x[1] == 0.3001],
}


def status(rules):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), [*rules(x), x <= 1e20])
    problem.solve(solver="PEDI")
    return problem.status


@pytest.mark.parametrize("rules", ROUNDED.values(), ids=ROUNDED)
def test_rounding_of_its_own_terms_breaks_no_row(rules):
    assert status(rules) == "optimal"


@pytest.mark.parametrize("rules", BROKEN.values(), ids=BROKEN)
def test_a_large_number_elsewhere_mends_no_row(rules):
    assert status(rules) == "infeasible"
