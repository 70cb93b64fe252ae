"""Dense data are used where they lie, and operators give their columns and rows."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import aslinearoperator

import pedi_model
from solver_backend.arrays import as_sparse
from solver_backend.problem.operators import as_operator, picking
from solver_backend.problem.operators.composite import Stack
from solver_backend.problem.operators.convolution import convolution
from solver_backend.problem.operators.dense import DenseOperator
from solver_backend.problem.operators.kronecker import Factor, Kronecker


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def bordered(rng, order):
    """Two blocks that share no row, an empty row, and a column to either side."""
    array = np.array(rng.standard_normal((9, 120)), order=order)
    array[:4, 50:] = array[4:, :50] = array[8] = 0.0
    scale, rest = rng.uniform(-2, 2, 9), np.zeros((9, 123))
    rest[:4, 0], rest[8, 121:] = 1.0, 2.0
    whole = rest.copy()
    whole[:, 1:121] = scale[:, None] * array
    return DenseOperator(array, scale, 1, as_sparse(rest)), whole


@pytest.mark.parametrize("order", "CF")
def test_a_dense_operator_is_its_matrix(order, rng):
    K, M = bordered(rng, order)
    y, one = rng.standard_normal(9), np.eye(123)[7]
    for x in (rng.standard_normal(123), one):
        assert_allclose(K.apply(x, y), M @ x + y)
        assert_allclose(K.magnitude.apply(abs(x)), abs(M) @ abs(x))
    assert_allclose(K.adjoint(y), y @ M)
    assert_allclose(K.magnitude.adjoint(abs(y)), abs(y) @ abs(M))
    assert_allclose(K.column_squares, (M**2).sum(axis=0))
    assert_allclose(K.gram(abs(y)), M.T * abs(y) @ M, atol=1e-12)
    assert_allclose(K.matrix.toarray(), M)
    K.link(parent := np.arange(123, dtype=np.int32))
    parts = connected_components(sp.csr_array(abs(M).T @ abs(M)))[1]
    assert ((parent[:, None] == parent) == (parts[:, None] == parts)).all()
    assert (parts[K.leading_columns] == parts[abs(M).argmax(axis=1)]).all()


OPERATORS = {
    "by rows": lambda rng: bordered(rng, "C")[0],
    "by columns": lambda rng: bordered(rng, "F")[0],
    "convolution": lambda rng: convolution(rng.random((3, 2)), (6, 7), (1, 0), (6, 8)),
    "kronecker": lambda rng: Kronecker(Factor.identity(3), Factor(rng.random((8, 9)))),
    "hidden": lambda rng: as_operator(aslinearoperator(rng.random((7, 20)))),
    "composed": lambda rng: (
        Stack([K := bordered(rng, "C")[0], K + K]) @ picking(rng.integers(30, size=123), 30, 2.0)
    ),
}


@pytest.mark.parametrize("name", OPERATORS)
def test_columns_and_rows_are_those_of_the_matrix(name, rng):
    K = OPERATORS[name](rng)
    M = np.column_stack([K.apply(unit) for unit in np.eye(K.shape[1])])
    for share in (0.1, 0.7):
        rows, columns = (np.flatnonzero(np.r_[0, rng.random(n - 1)] < share) for n in K.shape)
        assert_allclose(K.restricted(columns).matrix.toarray(), M[:, columns], atol=1e-14)
        assert_allclose(K.rows(rows).matrix.toarray(), M[rows], atol=1e-14)


@pytest.mark.parametrize(
    "loss",
    [
        lambda X, y, w, b: cp.sum_squares(X @ w + b - y) / 7,
        lambda X, y, w, b: cp.sum(cp.logistic(-cp.multiply(y, b + X @ w))),
        lambda X, y, w, b: cp.sum(cp.huber(y - w @ X.T)) + b**2,
        lambda X, y, w, b: cp.sum(cp.maximum(0.8 * (e := y - X @ w - b), -0.2 * e)),
        lambda X, y, w, b: cp.sum(cp.pos(1 - cp.multiply(y, X @ w + b))),
        lambda X, y, w, b: cp.sum(cp.exp(X @ w / 9 + b)) - abs(y) @ (X @ w + b),
    ],
)
def test_set_up_keeps_the_data_as_they_are(loss, rng):
    X, y = rng.standard_normal((300, 240)), rng.standard_normal(300)
    b, w = cp.Variable(value=0.3), cp.Variable(240, value=rng.standard_normal(240) / 20)
    problem = cp.Problem(cp.Minimize(loss(X, y, w, b) + cp.norm1(w)))
    form = pedi_model.canonicalize(problem)
    data = [one.value for one in problem.constants() if one.size == X.size]
    (array,) = (K.array for K in form.operators if hasattr(K, "array"))
    assert any(np.shares_memory(array, one) for one in data)
    x = np.concatenate([np.ravel(one.value) for one in problem.variables()])
    assert form.objective(x) == pytest.approx(problem.objective.value)
