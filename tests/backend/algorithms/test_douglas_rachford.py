"""Splitting for matrix cones, and the acceleration and the projection that it rests on."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_matches_clarabel, data, solved
from numpy.testing import assert_allclose

from benchmarks.everyday_models import gallery
from solver_backend import Semidefinite
from solver_backend.cones.low_rank import RankedProjection
from solver_backend.methods.anderson import Anderson
from solver_backend.methods.douglas_rachford import DouglasRachford

ORDER, NAME = 15, "douglas_rachford"


def least_eigenvalue(C):
    X = cp.Variable((ORDER, ORDER), symmetric=True)
    return cp.Problem(cp.Minimize(cp.trace(C @ X)), [X >> 0, cp.trace(X) == 1])


def test_it_finds_an_eigenvector_and_starts_warm():
    root, C = data(ORDER, ORDER), cp.Parameter((ORDER, ORDER))
    problem, counts = least_eigenvalue(C), []
    for C.value in (root + root.T, root + root.T + 1e-4 * np.diag(data(ORDER))):
        counts.append(solved(problem).solver_stats.num_iters)
        values, vectors = np.linalg.eigh(C.value)
        assert problem.solver_stats.extra_stats["kernel"] == DouglasRachford.kernel
        assert_allclose(problem.variables()[0].value, np.outer(*2 * [vectors[:, 0]]), atol=1e-8)
        slack = C.value - values[0] * np.eye(ORDER)
        assert_allclose(problem.constraints[0].dual_value, slack, atol=1e-7)
    assert counts[1] < counts[0]


def test_a_small_nuclear_ball_agrees_with_its_own_projection():
    problem, other = (gallery.nuclear_ball(m=9, n=7) for _ in range(2))
    assert solved(problem).value == pytest.approx(solved(other, algorithm="admm").value, rel=1e-7)
    assert problem.solver_stats.extra_stats["kernel"] == DouglasRachford.kernel


def test_it_gives_way_where_there_is_no_solution():
    X = cp.Variable((ORDER, ORDER), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum(X)), [cp.diag(X) == 1, X[0, 1] + X[1, 2] >= 3])
    problem.solve(solver="PEDI")
    assert problem.status == cp.INFEASIBLE


def test_anderson_solves_a_linear_map_in_a_few_steps():
    rates, anderson, z = np.repeat([0.99, 0.9, -0.5], 4), Anderson(12), np.zeros(12)
    for _ in range(12):
        residual = rates * z + 1 - z
        z = anderson.next(z + residual, residual, residual @ residual)
    assert_allclose(z, 1 / (1 - rates), rtol=1e-6)


def test_a_projection_is_right_whatever_the_rank_of_the_last():
    cone, frame = Semidefinite(ORDER), np.linalg.qr(data(ORDER, ORDER))[0]
    project = RankedProjection(cone)
    for rank in (1, 1, 14, 14, 0, 7, 15, 0, 0):
        values = np.where(np.arange(ORDER) < rank, 2.0, -1.0)
        wanted = cone.pack(frame * np.maximum(values, 0) @ frame.T)
        assert_allclose(project(cone.pack(frame * values @ frame.T)), wanted, atol=1e-13)


def test_its_name_selects_it_on_any_symmetric_cone():
    assert_matches_clarabel(problem := gallery.robust_program(n=5, cones=3), algorithm=NAME)
    assert problem.solver_stats.extra_stats["algorithm"] == NAME
    with pytest.raises(cp.SolverError, match="symmetric cones"):
        gallery.water_filling(n=5).solve(solver="PEDI", algorithm=NAME)
