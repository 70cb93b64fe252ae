"""An objective that can be brought to zero is, although its cones are then at their apex."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_feasible, data, solved

from pedi_model.interface import compile_checked
from pedi_model.recovery.exact_fit import is_zero

FITS = {
    "fixed divisor": lambda r, d: (cp.quad_over_lin(r, d), [d == 1]),
    "bounded divisor": lambda r, d: (cp.quad_over_lin(r, d), [d <= 2]),
    "fourth power": lambda r, d: (cp.sum(r**4), []),
    "complex cube": lambda r, d: (2 * cp.sum(cp.abs((1 + 1j) * r) ** 3), []),
    "largest square": lambda r, d: (cp.max(cp.square(r)) + cp.sum(cp.pos(r - 1)), []),
}


@pytest.mark.parametrize("write", FITS.values(), ids=FITS)
def test_an_exact_fit_is_optimal(write):
    u, v, b = cp.Variable(3), cp.Variable(), data(3)
    cost, rules = write(u + v - b, cp.Variable())
    problem = solved(cp.Problem(cp.Minimize(cost), [*rules, cp.abs(v) <= 4, cp.norm(u) <= 9]))
    np.testing.assert_allclose(u.value + v.value, b, atol=1e-9)
    assert_feasible(problem)
    assert problem.value == pytest.approx(0, abs=1e-18)


def test_a_close_fit_is_not_taken_for_an_exact_one():
    x = cp.Variable(2)
    reading = compile_checked(cp.Problem(cp.Minimize(cp.sum((x - 1) ** 4)))).reading
    assert is_zero(reading, {x.id: np.array([1, 1 + 1e-15])})
    assert not is_zero(reading, {x.id: np.array([1, 1 + 1e-9])})
