"""What users give as K: an array, a sparse matrix, or a SciPy `LinearOperator`."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...arrays import Array, as_sparse, require_numbers
from .operator import Operator
from .stored import stored


def as_operator(K: Any, name: str = "K") -> Operator:
    """The fastest operator for K, once it is checked."""
    if isinstance(K, Operator):
        return K
    if isinstance(K, LinearOperator):
        _require_adjoint(K, name)
        return MatrixFree(K)
    if np.ndim(K) != 2 or np.iscomplexobj(K):
        raise ValueError(f"{name} must be a real two-dimensional matrix or a LinearOperator.")
    matrix = as_sparse(K)
    require_numbers(matrix.data, name)
    return stored(matrix)


def _require_adjoint(K: LinearOperator, name: str) -> None:
    """The certificate is only as right as K' is."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(K.shape[1]), rng.standard_normal(K.shape[0])
    try:
        forward, back = K.matvec(x), K.rmatvec(y)
    except NotImplementedError:
        raise ValueError(f"{name} has no rmatvec. Give the LinearOperator its transpose.") from None
    if np.iscomplexobj(forward) or np.iscomplexobj(back):
        raise ValueError(f"{name} must be real. Stack its real and imaginary parts.")
    require_numbers(np.concatenate([forward, back]), f"the products with {name}")
    if abs(forward @ y - x @ back) > 1e-5 * (np.linalg.norm(forward) + np.linalg.norm(back)):
        raise ValueError(f"The rmatvec of {name} is not the transpose of its matvec.")


class MatrixFree(Operator):
    """A `LinearOperator` with `matvec` and `rmatvec`."""

    def __init__(self, K: LinearOperator) -> None:
        self.K, self.shape, self.work = K, K.shape, 5.0 * sum(K.shape)

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return np.add(self.K.matvec(x), 0.0 if c is None else c, out=out, dtype=float)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        out += self.K.rmatvec(y)
        return out
