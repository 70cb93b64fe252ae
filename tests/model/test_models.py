"""The models of `models.py`, and denoising at odd shapes."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import (
    assert_duals_optimal,
    assert_feasible,
    assert_matches_clarabel,
    clarabel,
    largest,
)
from models import KIND, MODELS
from numpy.testing import assert_allclose, assert_array_equal

import pedi_model

# A redundant constraint can share its dual with others in many ways.
DUALS_NOT_UNIQUE = {"simplex_duplicate_rows", "inpaint_mask", "transport_lp", "symmetric_row_sums"}
# Clarabel is not accurate enough here to judge duals; a closed form is checked below.
BADLY_SCALED = {"dispatch_flat_curvature"}


def named(*kinds):
    return [name for name, kind in KIND.items() if kind in kinds]


def true_value(name):
    """Clarabel's, but in natural units or in closed form where it would be misled."""
    match name:
        case "tv_tiny_units":
            return 1e-12 * clarabel(MODELS[name](unit=1)).value
        case "lasso_huge_units":
            return 1e12 * clarabel(MODELS[name](unit=1)).value
        case "dispatch_flat_curvature":
            return clarabel(MODELS[name](unit=1)).value
        case "scalar_flat_parabola":
            return 1.5**2 / 4e-6 + 8
        case "tv_constant_image":
            return 0.0
    return clarabel(MODELS[name]()).value


def assert_true_value(name, **options):
    problem, expected = MODELS[name](), true_value(name)
    problem.solve(solver="PEDI", **options)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(expected, rel=2e-6, abs=0 if expected else 1e-12)
    assert_feasible(problem)
    return problem


def flat_dual(constraint):
    return np.concatenate([np.ravel(dual.value) for dual in constraint.dual_variables])


@pytest.mark.parametrize("name", named("core", "ball", "constrained", "weak", "psd", "exponential"))
def test_value_constraints_and_duals(name):
    problem = assert_true_value(name)
    if name in BADLY_SCALED or not problem.constraints:
        return
    if name not in DUALS_NOT_UNIQUE:
        reference = clarabel(MODELS[name]())
        size = max(largest(flat_dual(constraint)) for constraint in reference.constraints)
        for ours, theirs in zip(problem.constraints, reference.constraints, strict=True):
            assert_allclose(flat_dual(ours), flat_dual(theirs), rtol=0, atol=1e-4 * size)
    assert_duals_optimal(problem)


def test_dispatch_price_is_the_marginal_cost_of_each_unit_with_room():
    problem = assert_true_value("dispatch_flat_curvature")
    (power,), (floor, ceiling, demand) = problem.variables(), problem.constraints
    marginal = problem.objective.expr.grad[power].toarray().ravel()
    assert_allclose(marginal - floor.dual_value + ceiling.dual_value, -demand.dual_value, rtol=1e-6)
    for bound in (floor, ceiling):
        assert bound.dual_value.min() >= 0
        assert abs(bound.dual_value @ bound.expr.value) <= 1e-6 * problem.value


@pytest.mark.parametrize("name", named("infeasible", "unbounded"))
def test_no_solution(name):
    problem = MODELS[name]()
    problem.solve(solver="PEDI")
    assert problem.status == KIND[name]
    is_positive = (KIND[name] == "infeasible") == isinstance(problem.objective, cp.Minimize)
    assert problem.value == (np.inf if is_positive else -np.inf)
    assert all(variable.value is None for variable in problem.variables())


@pytest.mark.parametrize("name", named("refuse"))
def test_refusal_names_another_solver(name):
    with pytest.raises(cp.SolverError, match=r'Use solver="HIGHS"'):
        MODELS[name]().solve(solver="PEDI")


@pytest.mark.parametrize("name", [*named("core"), "project_l1_and_box", "trust_region"])
def test_strong_convexity_is_proved(name):
    assert pedi_model.canonicalize(MODELS[name]()).gamma > 0


@pytest.mark.parametrize("name", [name for name in named("core") if name != "trend_filter"])
def test_recentred_alone_solves_the_core(name):
    problem = assert_true_value(name, algorithm="recentred")
    assert problem.solver_stats.extra_stats["algorithm"] == "recentred"


def test_ill_conditioning_is_handed_to_newton():
    assert assert_true_value("trend_filter").solver_stats.extra_stats["algorithm"] == "newton"


def denoising(z, weight):
    x = cp.Variable(z.shape)
    return x, cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + weight * cp.tv(x)))


@pytest.mark.parametrize("shape", [(2,), (3,), (2, 2), (2, 41), (41, 2), (3, 3), (37, 53)], ids=str)
@pytest.mark.parametrize("algorithm", ["auto", "recentred"])
def test_denoising_at_odd_shapes(shape, algorithm):
    _, problem = denoising(np.random.default_rng(0).random(shape), 0.1)
    assert_matches_clarabel(problem, algorithm=algorithm)


@pytest.mark.parametrize("shape", [(30,), (12, 17)], ids=str)
def test_nothing_to_denoise_leaves_the_data(shape):
    for z, weight in [(np.full(shape, 0.3), 0.1), (np.random.default_rng(0).random(shape), 0.0)]:
        x, problem = denoising(z, weight)
        problem.solve(solver="PEDI")
        assert problem.status == "optimal"
        assert_array_equal(x.value, z)
