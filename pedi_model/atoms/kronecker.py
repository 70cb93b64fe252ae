"""A large `cp.kron(A, B) @ x`, whose matrix CVXPY would form even for its value."""

from typing import Any

import cvxpy as cp

from ..affine.lazy import LEAST_ENTRIES


def _times(node: Any, x: Any) -> Any:
    """kron(A, B) vec(X) = vec(B X A')."""
    A, B = node.args
    is_vector = isinstance(x, cp.Expression) and x.shape in (node.shape[1:], (node.shape[1], 1))
    if node.size <= LEAST_ENTRIES or not is_vector or node.variables():
        return cp.Expression.__matmul__(node, x)
    X = cp.reshape(x, (B.shape[1], A.shape[1]), order="F")
    return cp.reshape(B @ X @ A.T, (node.shape[0], *x.shape[1:]), order="F")


cp.kron.__matmul__ = _times
