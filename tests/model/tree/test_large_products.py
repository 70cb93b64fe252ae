"""Products that are held dense, scattered or lazy. CVXPY's own values are the reference."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from pedi_model.tree.walk import Walker
from solver_backend.clock import Clock
from solver_backend.problem.operators import as_operator

random = np.random.default_rng(0).standard_normal
A, B, C = random((600, 500)), random((90, 70)), random((70, 80))
u, x, X, d = cp.Variable(2), cp.Variable(500), cp.Variable((70, 70)), cp.Variable(70)
EXPRESSIONS = {
    "dense": lambda: 2 * (A @ x) + u[0] - 1,
    "a sum of dense rows": lambda: A[:, 0] @ (u[1] + A @ (3 * x) + 1),
    "left": lambda: B @ (X + 1),
    "right": lambda: (X + 1) @ C,
    "sparse on the right": lambda: X @ sp.csr_array(C),
    "left of a diagonal": lambda: B @ cp.diag(d + 1),
    "right of a diagonal": lambda: cp.diag(d + 1) @ C,
    "two products": lambda: (X @ C)[:, :70] - (B @ X)[:70] + X,
    "stacked products": lambda: cp.hstack([(left := B @ X).T, X @ C, 2 * left.T]),
    "a sum of lazy rows": lambda: cp.sum(B @ X @ C),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_a_large_product_has_cvxpys_value(name):
    e, rng = EXPRESSIONS[name](), np.random.default_rng(1)
    problem = cp.Problem(cp.Minimize(cp.sum(e)))
    for variable in problem.variables():
        variable.value = rng.standard_normal(variable.shape)
    point = np.concatenate([one.value.ravel("F") for one in problem.variables()])
    rows = Walker(problem, {}, Clock(np.inf)).affine(e)
    K, y = as_operator(rows.operator(point.size)), rng.standard_normal(e.size)
    for found in rows.at(point), rows.explicit.at(point), K.apply(point) + rows.offset:
        np.testing.assert_allclose(found, np.ravel(e.value, "F"), atol=1e-8)
    slope = y @ (np.ravel(e.value, "F") - rows.offset)
    assert rows.adjoint(y, point.size) @ point == pytest.approx(slope)
