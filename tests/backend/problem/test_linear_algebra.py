"""Norms, moduli and factorisations against dense NumPy."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from solver_backend import Ball, Block, Quadratic, SpectralBall
from solver_backend.conic import kkt
from solver_backend.problem.operators import as_operator

RNG = np.random.default_rng(0)
MATRICES = {
    "differences": sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(499, 500)),
    "second differences": sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(498, 500)),
    "ragged": sp.random_array((900, 450), density=0.01, random_state=RNG) + sp.eye_array(900, 450),
    "dense": RNG.standard_normal((701, 450)),
    "wide": RNG.standard_normal((40, 450)),
    "uneven columns": RNG.standard_normal((701, 450)) * np.logspace(-4, 4, 450),
    "low rank": RNG.standard_normal((701, 20)) @ RNG.standard_normal((20, 450)),
}


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


@pytest.mark.parametrize("wrap", [lambda K: K, aslinearoperator])
@pytest.mark.parametrize("name", MATRICES)
def test_products_and_a_safe_tight_norm(name, wrap):
    K, operator = dense(MATRICES[name]), as_operator(wrap(MATRICES[name]))
    y, x = (np.random.default_rng(1).standard_normal(size) for size in K.shape)
    normal = np.zeros(x.size)
    assert operator.add_normal(x, y, normal) == pytest.approx(np.sum((K @ x + y) ** 2))
    np.testing.assert_allclose(normal, K.T @ (K @ x + y), rtol=1e-9)
    np.testing.assert_allclose(operator.apply(x, y), K @ x + y, rtol=1e-9)
    np.testing.assert_allclose(operator.adjoint(y), K.T @ y, rtol=1e-9)
    assert 1 <= operator.norm / np.linalg.norm(K, 2) <= 1.12


@pytest.mark.parametrize(
    ("rmatvec", "message"), [(None, "no rmatvec"), (lambda y: 2 * y, "not the transpose")]
)
def test_a_wrong_adjoint_is_refused(rmatvec, message):
    with pytest.raises(ValueError, match=message):
        Block(LinearOperator((5, 5), lambda x: x, rmatvec, dtype=float), Ball(5, 1, 1.0))


@pytest.mark.parametrize("name", MATRICES)
def test_the_modulus_is_a_lower_bound_and_found_where_there_is_one(name):
    B = dense(MATRICES[name])
    G, scale = Quadratic(B.shape[1], B=MATRICES[name]), np.linalg.norm(B, axis=0)
    scaled = (B / scale).T @ (B / scale)
    least = np.linalg.eigvalsh(scaled)[0]
    left = np.linalg.eigvalsh(scaled - np.diag(G.modulus / scale**2))[0]
    assert left >= -1e-13
    assert left < 0.6 * least if least > 1e-9 else G.gamma == 0


@pytest.mark.parametrize("shape", [(7, 4), (4, 7)])
@pytest.mark.parametrize("radius", [0.0, 1e-6, 0.5, 2.0, 100.0])
def test_projection_clips_the_singular_values(shape, radius):
    V = np.random.default_rng(0).standard_normal((3, *shape))
    U, values, Vt = np.linalg.svd(V, full_matrices=False)
    expected = U * np.minimum(values, radius)[:, None] @ Vt
    projected = SpectralBall(shape, 3, radius).project(V.ravel())
    np.testing.assert_allclose(projected, expected.ravel(), atol=1e-12 * radius)


def fitted(n):
    x = cp.Variable(n)
    return x, cp.sum_squares(x - np.random.default_rng(0).standard_normal(n).cumsum())


def tridiagonal():
    x, fit = fitted(2000)
    return fit + 20 * cp.tv(x), []


def wide_band():
    x, fit = fitted(2000)
    return fit + 20 * cp.norm1(x[12:] - 2 * x[6:-6] + x[:-12]) + cp.tv(x), []


def band_and_sum():
    x, fit = fitted(2000)
    return fit + 20 * cp.norm1(cp.diff(x, 2)), [np.linspace(1, 2, 2000) @ x == 1]


def factor_model():
    x, fit = fitted(2000)
    return fit, [x >= 0, cp.norm(np.random.default_rng(1).standard_normal((8, 2000)) @ x) <= 1]


def tall():
    x, fit = fitted(40)
    return fit + cp.sum(cp.pos(1 - np.random.default_rng(1).standard_normal((2000, 40)) @ x)), []


def tree():
    x, fit = fitted(3000)
    return fit + cp.norm1(x[1:] - x[np.arange(2999) // 2]), [x[:1000] + x[2000:] == 1]


@pytest.mark.parametrize("model", [tridiagonal, wide_band, band_and_sum, factor_model, tall, tree])
def test_newton_keeps_the_structure_in_its_factors(model, monkeypatch):
    made, make = [], kkt.Elimination
    monkeypatch.setattr(kkt, "Elimination", lambda *given: made.append(make(*given)) or made[-1])
    objective, constraints = model()
    problem = cp.Problem(cp.Minimize(objective), constraints)
    assert_matches_clarabel(problem, duals=False, algorithm="newton")
    (factors,) = made
    assert factors.bytes <= 12 * 4 * factors.graph.rows.size
    assert factors.size - factors.tail <= 150


@pytest.mark.parametrize("is_regular", [True, False])
def test_products_by_runs_of_equal_rows(is_regular):
    rng, n = np.random.default_rng(0), 9000
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    K = sp.vstack([second, sp.csr_array((70, n)), sp.eye_array(n), np.ones((1, n))], format="csr")
    K.data[rng.random(K.nnz) < (0.002 if is_regular else 0.5)] *= 1.5
    operator, (y, x) = as_operator(K), map(rng.standard_normal, K.shape)
    assert (operator.runs is not None) == is_regular
    np.testing.assert_allclose(operator.apply(x, y), K @ x + y, atol=1e-11)
    np.testing.assert_allclose(operator.adjoint(y), K.T @ y, atol=1e-11)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_long_band_with_a_wide_row_meets_its_normal_equations(order):
    n = 9000
    z, x = np.random.default_rng(0).standard_normal(n), cp.Variable(n)
    steps, total = cp.diff(x, order) <= 0.5, cp.sum(x) == 1
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z) / 2), [steps, total])
    problem.solve(solver="PEDI", algorithm="newton")
    pull = (-1) ** order * np.diff(np.pad(steps.dual_value, order), order)
    np.testing.assert_allclose(x.value - z + pull + total.dual_value, 0, atol=1e-5)
