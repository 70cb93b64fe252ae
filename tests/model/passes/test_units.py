"""Lowered powers far from 1 are solved, and in one go."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import clarabel, data, solved

A, B, Z, C = data(12, 6), data(12), data(6), 1 + data(6) ** 2

MODELS = {  # In units of u, each has the value that it has for u = 1.
    "root": lambda x, u: (-C @ cp.sqrt(x + 1e-9 * u) / u**0.5, [cp.sum(x) <= u]),
    "bound on a root": lambda x, u: (cp.sum(x) / u, [cp.sqrt(x) >= C * u**0.5]),
    "reciprocal": lambda x, u: (u * C @ cp.inv_pos(x) + cp.sum(x) / u, []),
    "fit": lambda x, u: (cp.sum((A @ x - B * u) ** 4) / u**4, []),
    "ball": lambda x, u: (Z @ x / u, [cp.sum((x - C * u) ** 4) <= u**4]),
    "cube": lambda x, u: (cp.sum(x**3) / u**3, [C @ x >= u]),
    "mean": lambda x, u: (-cp.geo_mean(x) / u, [C @ x <= u]),
    "ratio": lambda x, u: (cp.quad_over_lin(A[:, 1:] @ x[1:] - B * u, x[0]) / u + x[0] / u, []),
    "paraboloid": lambda x, u: (Z @ x / u, [cp.sum_squares(A @ x) <= u * (C @ x) + u**2]),
    "huber": lambda x, u: (Z @ x / u, [cp.sum(cp.huber(A @ x - B * u, u)) <= 20 * u**2]),
}


@pytest.mark.parametrize(("unit", "idle"), [(1e-8, np.inf), (1e9, np.inf), (1e-4, 1e4)])
@pytest.mark.parametrize("write", MODELS.values(), ids=MODELS)
def test_units_and_idle_bounds_change_nothing(write, unit, idle):
    x, checks = cp.Variable(6), []
    cost, rules = write(x, 1.0)
    expected = clarabel(cp.Problem(cp.Minimize(cost), rules)).value
    cost, rules = write(x, unit)
    problem = cp.Problem(cp.Minimize(cost), [*rules, cp.abs(x) <= idle])
    solved(problem, callback=lambda now: checks.append(now.iteration))
    assert problem.value == pytest.approx(expected, rel=2e-6)
    assert checks == sorted(set(checks))


def test_a_close_fit_keeps_the_digits_of_its_residual():
    x = cp.Variable(6)
    expected = 1e-24 * clarabel(cp.Problem(cp.Minimize(cp.sum((A @ x - B) ** 4)))).value
    problem = solved(cp.Problem(cp.Minimize(cp.sum((A @ x - (A @ Z + 1e-6 * B)) ** 4))))
    assert problem.value == pytest.approx(expected, rel=2e-6, abs=0)


def test_many_variables_in_units_of_their_own():
    sizes = np.logspace(-6, 6, 40)
    parts = [(cp.Variable(), size) for size in sizes]
    cost = sum(size * cp.inv_pos(x) + x / size for x, size in parts)
    assert solved(cp.Problem(cp.Minimize(cost))).value == pytest.approx(80, rel=2e-6)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_copies_change_nothing(unit):
    def optimum(copies):
        x, offset = cp.Variable((6, copies)), unit * C[:, None]
        ball = cp.sum((x - offset) ** 4, axis=0) <= unit**4
        return solved(cp.Problem(cp.Minimize(cp.sum(Z @ x) / unit), [ball])).value / copies

    expected = Z @ C - np.linalg.norm(Z, 4 / 3)
    assert [optimum(1), optimum(300)] == pytest.approx([expected] * 2, rel=2e-6)
