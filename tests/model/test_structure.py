"""Structure that lies in the numbers, and not in the tree."""

import cvxpy as cp
import numpy as np
import pytest
from conftest import assert_matches_clarabel, data, solved

import pedi_model
from benchmarks.everyday_models.reported import factor_model


def test_named_exposures_stay_a_product_of_low_rank():
    problem = factor_model(n=60, k=3)
    G = pedi_model.canonicalize(problem).G
    assert G.coupling.P is None
    assert G.coupling.B.shape == (3, 60)
    assert G.separable.weight.all()
    assert_matches_clarabel(problem)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_dense_array_of_few_entries_is_stored_as_those(order):
    x, D = cp.Variable(400), np.asarray(np.diff(np.eye(400), 2, axis=0), order=order)
    cost = cp.sum_squares(np.diag(np.arange(1.0, 401)) @ x - 1) + cp.quad_form(x, D.T @ D)
    form = pedi_model.canonicalize(cp.Problem(cp.Minimize(cost + cp.norm1(D @ x))))
    assert form.G.coupling.B is None
    assert (form.G.coupling.P.entries, form.blocks[0].K.entries) == (5 * 400 - 6, 3 * 398)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("values", [[1, 2, 3], [0, 0, 3], [3, 2, -0.1], [0, 0, 0]])
@pytest.mark.parametrize("basis", [np.eye(3), np.linalg.qr(data(3, 3))[0]], ids=["plain", "turned"])
def test_the_curvature_of_a_quadratic_form_is_the_one_that_cvxpy_finds(basis, values, sign):
    x, P = cp.Variable(3), sign * basis * values @ basis.T
    ours, theirs = (cp.quad_form(x, (P + P.T) / 2) for _ in range(2))
    problem = cp.Problem(cp.Minimize(ours), [cp.abs(x) <= 1])
    if theirs.is_convex():
        pedi_model.canonicalize(problem)
    else:
        with pytest.raises(cp.error.DCPError):
            pedi_model.canonicalize(problem)
    assert ours.curvature == theirs.curvature


@pytest.mark.parametrize("length", [2, 5, 15])
@pytest.mark.parametrize("order", [1, -1], ids=["forwards", "backwards"])
def test_a_chain_of_names_is_eliminated(length, order):
    x, names = cp.Variable(12), [cp.Variable(11) for _ in range(length)]
    definitions = [cp.diff(x), *(0.01 - 1.1 * name for name in names)]
    rules = [name == definition for name, definition in zip(names, definitions, strict=False)]
    cost = cp.sum_squares(x - data(12)) + 0.1 * cp.norm1(names[-1])
    problem = cp.Problem(cp.Minimize(cost), [*rules[::order], names[0] <= 0.5, names[-1] >= -1])
    assert pedi_model.canonicalize(problem).size == 12
    assert_matches_clarabel(problem)


def test_matrix_completion_runs_as_the_algorithm_that_it_reports():
    X, Z, mask = cp.Variable((50, 40)), data(50, 2) @ data(2, 40), data(50, 40) > -0.3
    cost = cp.sum_squares(cp.multiply(mask, X - Z)) + 2 * cp.normNuc(X)
    problem = cp.Problem(cp.Minimize(cost))
    auto = solved(problem, eps=1e-8).solver_stats
    U, values, Vt = np.linalg.svd(X.value - mask * (X.value - Z), full_matrices=False)
    np.testing.assert_allclose(X.value, U * np.maximum(values - 1, 0) @ Vt, atol=1e-4)
    options = {"algorithm": auto.extra_stats["algorithm"], "eps": 1e-8, "warm_start": False}
    assert solved(problem, **options).solver_stats.num_iters == auto.num_iters < 200
