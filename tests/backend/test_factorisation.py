"""The ordering, the factors and the refinement, against dense NumPy and qdldl's fill."""

import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from conftest import data
from numpy.testing import assert_allclose

from solver_backend.clock import Clock, OutOfTime
from solver_backend.linalg import ldl
from solver_backend.linalg.definite import Cholesky
from solver_backend.linalg.ldl import Elimination, Factorisation
from solver_backend.linalg.ordering import Graph
from solver_backend.linalg.refinement import refine

NEVER = Clock(np.inf)


def graph_of(matrix):
    upper = sp.triu(matrix, 1, format="coo")
    return Graph(matrix.shape[0], upper.row.astype(np.uint32), upper.col.astype(np.uint32))


def _patterns():
    rng, line = np.random.default_rng(2), sp.eye_array(30, k=1)
    scattered = sp.random_array((300, 600), density=0.02, random_state=rng)
    yield "grid", sp.kronsum(line, line)
    yield "volume", sp.kronsum(sp.kronsum(short := sp.eye_array(9, k=1), short), short)
    yield "regression", sp.block_array([[None, scattered], [sp.csr_array((600, 300)), None]])
    yield "arrow", sp.vstack([np.ones((1, 900)), sp.eye_array(899, 900, k=2)])
    yield "band and rows", sp.vstack([np.ones((20, 900)), sp.eye_array(880, 900, k=22)])
    yield "tall", sp.vstack([rng.random((70, 600)) < 0.9, sp.csr_array((530, 600))])
    yield "cliques", sp.block_diag([np.ones((30, 30))] * 25)
    yield "dense", sp.csr_array(np.ones((120, 120)))
    yield "diagonal", sp.csr_array((70, 70))
    for k in range(1, 10, 2):
        yield f"random {k}", sp.random_array((700, 700), density=0.002 * k, random_state=rng)


PATTERNS = [pytest.param(pattern, id=name) for name, pattern in _patterns()]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_factors_solve_a_quasi_definite_system(pattern):
    size, rows, columns = graph = graph_of(pattern)
    signs, entries = np.random.default_rng(0).choice([-1.0, 1.0], size), data(rows.size)
    A = np.zeros((size, size))
    A[rows, columns] = A[columns, rows] = entries
    diagonal = signs * (1 + (np.abs(A) * (signs[:, None] == signs)).sum(axis=1))
    factors = Factorisation(Elimination(graph, NEVER), signs, NEVER)
    for scale in (3.0, 1.0):  # The second reuses the buffers.
        factors.factor(scale * entries, scale * diagonal)
    assert_allclose((A + np.diag(diagonal)) @ factors.solve(data(size)), data(size), atol=1e-11)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_fill_is_near_that_of_qdldl(pattern, monkeypatch):
    monkeypatch.setattr(ldl, "LEAST_DENSE_FLOPS", np.inf)
    size = pattern.shape[0]
    upper = sp.csc_matrix(sp.triu(pattern, 1) + size * sp.eye_array(size))
    theirs = qdldl.Solver(upper, upper=True).factors()[0].nnz
    assert Elimination(graph_of(pattern), NEVER).starts[-1] <= 1.15 * theirs


def test_a_zero_pivot_is_replaced():
    factors = Factorisation(Elimination(graph_of(np.ones((2, 2))), NEVER), np.ones(2), NEVER)
    factors.factor(np.ones(1), np.ones(2))
    assert factors.solve(np.array([3.0, 3.0])).sum() == pytest.approx(3.0)


def test_a_large_factor_is_given_up_for_its_size_or_for_the_time():
    rows, steps = np.random.default_rng(0).integers(1, 20_000, (2, 200_000), np.uint32)
    graph = Graph(20_000, rows, (rows + steps) % 20_000)
    assert Elimination(graph, NEVER, most_entries=1e6).factor_work == np.inf
    with pytest.raises(OutOfTime):
        Elimination(graph, Clock(0.0))


def test_refinement_removes_an_eigenvalue_below_the_regularisation():
    values, v = np.array([1.0, 2.0, 1e-12]), np.zeros(3)
    right = np.array([1.0, 1.0, 1e-3])
    refine(v, right.copy(), lambda u: values * u, lambda r: r / (values + 1e-9), 1e-12)
    assert_allclose(v, right / values, rtol=1e-6)


@pytest.mark.parametrize("density", [0.002, 0.02, 0.3])
@pytest.mark.parametrize("share", [0.99, 1.01, 3.0])
def test_a_shifted_matrix_is_definite_only_short_of_its_least_eigenvalue(share, density):
    A = sp.random_array((600, 300), density=density, random_state=np.random.default_rng(0))
    H = (A.T @ A + sp.eye_array(300)).tocsr()
    shift = np.full(300, -share * np.linalg.eigvalsh(H.toarray())[0])
    solve, right = Cholesky(H).solver(shift), np.arange(300.0)
    assert (solve is not None) == (share < 1)
    if solve:
        np.testing.assert_allclose(H @ solve(right) + shift * solve(right), right, atol=1e-8)
