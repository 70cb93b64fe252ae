"""What comes back is judged on the user's problem, and rays and epigraphs come back whole."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import needs_cvxpy_19, solved

from pedi_model.interface import compile_checked
from pedi_model.passes import PASSES, units


def audited(problem, x):
    """The error at a point whose further unknowns are zero."""
    compiled = compile_checked(problem)
    return compiled.residual(np.r_[x, np.zeros(compiled.form.size - len(x))])


def test_the_audit_measures_a_constraint_by_its_own_terms():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0), [x**4 <= [1e-20, 1e20]])
    assert audited(problem, [0.9e-5, 0.0]) == 0
    assert audited(problem, [1.001e-5, 0.0]) == pytest.approx(2e-3, rel=0.01)


def test_the_audit_sees_an_objective_above_its_claim_and_a_lost_domain():
    x = cp.Variable()
    assert audited(cp.Problem(cp.Minimize(x**4 + x)), [1.0]) == pytest.approx(0.5, rel=1e-3)
    assert audited(cp.Problem(cp.Maximize(cp.sqrt(cp.sqrt(x)))), [-1e-30]) == np.inf


def test_the_audit_sees_what_moving_a_name_into_its_bounds_costs():
    x, d = cp.Variable(2), cp.Variable()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + 1e9 * d), [d == x[0] - x[1], d >= 0])
    assert audited(problem, [1.0, 1.0]) == 0
    assert audited(problem, [1.0, 1.0 + 1e-9]) > 1e-4


@pytest.mark.parametrize("size", [1e-9, 1e-5, 1e5])
def test_badly_chosen_units_still_give_the_optimum(size, monkeypatch):
    monkeypatch.setattr("pedi_model.pipeline.PASSES", [p for p in PASSES if p is not units.Units])
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x**4) <= 2 * size**4])
    assert solved(problem, max_iters=300).value == pytest.approx(2 * size, rel=1e-4, abs=0)


def test_an_epigraph_leaves_a_sparse_matrix_sparse():
    x, t, A = cp.Variable(4000), cp.Variable(), sp.eye_array(4000, format="csr")
    problem = solved(cp.Problem(cp.Minimize(t + cp.sum_squares(x)), [cp.norm1(A @ x - 1) <= t]))
    tracemalloc.start()
    solved(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert t.value == pytest.approx(2000)
    assert peak < 8 * 4000**2 / 2


@needs_cvxpy_19
def test_a_complex_problem_gets_a_farkas_ray():
    z = cp.Variable(2, complex=True)
    first, second = z[0] + z[1] == 1j, 2 * z[0] + 2 * z[1] == 1
    problem = cp.Problem(cp.Minimize(cp.norm(z)), [first, second])
    problem.solve(solver="PEDI")
    u, v = first.dual_value, second.dual_value
    assert problem.status == "infeasible" and z.value is None
    assert abs(u + 2 * v) <= 1e-6 * abs(u)
    assert -np.real(np.conj(u) * 1j + np.conj(v)) > 0.1 * abs(u)
