"""A function, a set and an operator from outside the package are each one small class."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import clarabel, data

from solver_backend import Block, Form, Interval, Quadratic, solve
from solver_backend.problem.functions import Function
from solver_backend.problem.operators import Operator
from solver_backend.problem.sets import DualSet

N = 12
Z, D = data(N), np.diff(np.eye(N), axis=0)


class RidgedHinge(Function):
    """|x - z|^2 / 2 + sum(pos(x))."""

    gamma = 1.0

    def __init__(self, z):
        self.z, self.size = z, z.size

    def value(self, x):
        return np.sum((x - self.z) ** 2) / 2 + np.maximum(x, 0).sum()

    def minimise(self, x, slope, rho):
        v = self.z + rho * x - slope
        return (v - np.clip(v, 0, 1)) / (1 + rho)


class Quadrant(DualSet):
    """The nonnegative part of the unit ball, whose term is |pos(s)|."""

    def __init__(self, size):
        self.size = size

    def project(self, v, sigma=1.0):
        y = np.maximum(v, 0)
        return y / max(1.0, np.linalg.norm(y))

    def support(self, s):
        return np.linalg.norm(np.maximum(s, 0))


class RunningSum(Operator):
    def __init__(self, size):
        self.shape, self.work = (size, size), 3.0 * size

    def apply(self, x, c=None, out=None):
        return np.add(x.cumsum(), 0.0 if c is None else c, out=out)

    def add_adjoint(self, y, out):
        out += y[::-1].cumsum()[::-1]
        return out


X, FIT = cp.Variable(N), Quadratic(N, weight=1.0, centre=Z)
CASES = {
    "function": (
        Form(RidgedHinge(Z), [Block(D, Interval(N - 1, -0.3, 0.3))]),
        cp.sum(cp.pos(X)) + 0.3 * cp.tv(X),
        [],
    ),
    "set": (Form(FIT, [Block(D, Quadrant(N - 1))]), cp.norm(cp.pos(D @ X)), []),
    "operator": (Form(FIT, [Block(RunningSum(N), Interval(N, 0, np.inf))]), 0, [cp.cumsum(X) <= 0]),
    "all three": (
        Form(RidgedHinge(Z), [Block(RunningSum(N), Quadrant(N), 1.0)]),
        cp.sum(cp.pos(X)) + cp.norm(cp.pos(cp.cumsum(X) + 1)),
        [],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_an_extension_solves(name):
    form, penalty, constraints = CASES[name]
    expected = clarabel(cp.Problem(cp.Minimize(cp.sum_squares(X - Z) / 2 + penalty), constraints))
    result = solve(form)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected.value, rel=2e-6)
    np.testing.assert_allclose(result.x, X.value, atol=1e-3)


def test_an_operator_with_hidden_entries_can_prove_infeasibility():
    rising = Block(RunningSum(N), Interval(N, 0, np.inf), 1.0)
    assert solve(Form(Quadratic(N, weight=1.0, lower=0.0), [rising])).status == "infeasible"


def test_hidden_entries_get_sizes_that_err_low():
    K, v = np.tril(np.ones((N, N))) * np.sign(data(N, N)), np.abs(data(N))
    hidden = (RunningSum(N) @ RunningSum(N).T + RunningSum(N)).scaled(K[:, 0], K[-1])
    sizes, true = hidden.magnitude.apply(v), abs(hidden.matrix) @ v
    assert (sizes > 0).all() and (sizes <= true * (1 + 1e-12)).all()
