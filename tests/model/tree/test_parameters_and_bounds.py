"""Constants that CVXPY evaluates oddly, the bounds of variables, and when parameters are read."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel, data, needs_cvxpy_19, solved
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore:.*not DPP")

OF_A_MATRIX = {
    "upper_tri": cp.upper_tri,
    "diag": cp.diag,
    "trace": cp.trace,
    "cumsum": lambda P: cp.cumsum(P, axis=1),
    "sum with keepdims": lambda P: cp.sum(P, axis=0, keepdims=True),
    "vec_to_upper_tri": lambda P: cp.vec_to_upper_tri(P[0]),
    "kron": lambda P: cp.kron(sp.eye_array(2), P),
    "beside a sparse matrix": lambda P: cp.hstack([sp.eye_array(3), P]),
    "below a sparse matrix": lambda P: cp.vstack([sp.eye_array(3), P[0]]),
    "among sparse blocks": lambda P: cp.bmat([[sp.eye_array(3), P], [P, sp.eye_array(3)]]),
}


@pytest.mark.parametrize("atom", OF_A_MATRIX.values(), ids=OF_A_MATRIX)
def test_parameter_inside_an_affine_atom(atom):
    price, stand_in = cp.Parameter((3, 3), value=data(3, 3)), cp.Variable((3, 3))
    x = cp.Variable(atom(price).shape)
    cp.Problem(cp.Minimize(0), [x == atom(stand_in), stand_in == price.value]).solve("CLARABEL")
    expected = -x.value / 2
    problem = solved(cp.Problem(cp.Minimize(cp.sum(x**2 + cp.multiply(atom(price), x)))))
    assert_allclose(x.value, expected, atol=1e-7)
    assert problem.solution.opt_val == pytest.approx(-np.sum(expected**2))


@pytest.mark.parametrize(
    "times_one",
    [
        lambda x: (x**0) @ x,
        lambda x: cp.sum(cp.multiply(x, x**0)),
        lambda x: cp.sum(x / (x - 1) ** 0),
        lambda x: cp.norm_inf(x**0) * cp.sum(x),
        lambda x: cp.sum(cp.kron(cp.reshape(x[0] ** 0, (1, 1), order="F"), cp.diag(x))),
    ],
)
def test_zeroth_power_is_a_constant(times_one):
    x = cp.Variable(3)
    problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(x) + times_one(x))))
    assert problem.value == pytest.approx(-0.75)


@needs_cvxpy_19
@pytest.mark.parametrize("shape", [(), (3,), (2, 2)])
@pytest.mark.parametrize("bound_shape", [(), (1,), (1, 1)])
def test_parameter_of_size_one_as_a_bound(shape, bound_shape):
    x = cp.Variable(shape, bounds=[cp.Parameter(bound_shape, value=np.ones(bound_shape)), 5])
    assert solved(cp.Problem(cp.Minimize(cp.sum_squares(x)))).value == x.size


@needs_cvxpy_19
@pytest.mark.parametrize(
    "attributes",
    [
        lambda: {"symmetric": True, "bounds": [2 * np.eye(2, k=1) - 1, 2 - 2 * np.eye(2, k=-1)]},
        lambda: {"nonneg": True, "bounds": [-2, -1]},
        lambda: {"PSD": True, "bounds": [-2, -1]},
        lambda: {"bounds": [cp.Parameter(value=2.0), 1]},
        lambda: {"bounds": [cp.Parameter(value=np.inf), None]},
    ],
)
def test_bounds_that_no_value_meets(attributes):
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.Variable((2, 2), **attributes()))))
    problem.solve(solver="PEDI")
    assert problem.status == "infeasible"


@needs_cvxpy_19
def test_bounds_on_a_symmetric_matrix_hold_on_both_sides():
    x = cp.Variable((2, 2), symmetric=True, bounds=[np.array([[0, 0], [1, 0]]), 5])
    assert solved(cp.Problem(cp.Minimize(cp.sum_squares(x)))).value == 2


HOLDERS = {
    "data": lambda x, p: cp.abs(x - p),
    "weight": lambda x, p: p * cp.abs(x),
    "threshold": lambda x, p: cp.huber(x, p),
    "complex": lambda x, p: cp.abs(x + 1j * p),
    "lowered": lambda x, p: (x - p) ** 4,
}


@pytest.mark.parametrize("term", HOLDERS.values(), ids=HOLDERS)
@pytest.mark.parametrize("in_place", [False, True])
def test_problem_data_is_a_snapshot(term, in_place):
    x, p = cp.Variable(), cp.Parameter(nonneg=True, value=np.array(1.0))
    problem = cp.Problem(cp.Minimize(cp.square(x - 3) + term(x, p)))
    assert_matches_clarabel(problem)
    expected, (given, chain, inverse) = x.value, problem.get_problem_data("PEDI")
    if in_place:
        p.save_value(held := np.array(1.0))
        given, chain, inverse = problem.get_problem_data("PEDI")
        held[()] = 5.0
    else:
        p.value = 5.0
    problem.unpack_results(chain.solve_via_data(problem, given), chain, inverse)
    assert x.value == pytest.approx(expected, rel=1e-4)


def test_enforce_dpp():
    x, p = cp.Variable(), cp.Parameter(value=2.0)
    not_dpp = cp.Minimize(cp.square(p * p * x - 1))
    with pytest.raises(cp.error.DPPError):
        cp.Problem(not_dpp).solve(solver="PEDI", enforce_dpp=True)
    solved(cp.Problem(not_dpp))
    solved(cp.Problem(cp.Minimize(cp.square(p * x - 1))), enforce_dpp=True)
    assert x.value == pytest.approx(0.5)
