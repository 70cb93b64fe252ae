"""Rewriting a large `cp.kron(A, B) @ x`, whose matrix CVXPY would form even for its value."""

from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp

from .. import cvxpy_compat as private
from ..affine.lazy import LEAST_ENTRIES

_copies: WeakKeyDictionary[cp.Problem, cp.Problem | None] = WeakKeyDictionary()


def in_factors(node: Any) -> Any:
    """Apply kron(A, B) vec(X) = vec(B X A') if the node is such a product, or else return it."""
    if not _is_large_product(node):
        return node
    (A, B), x = node.args[0].args, node.args[1]
    X = cp.reshape(x, (B.shape[1], A.shape[1]), order="F")
    return cp.reshape(B @ X @ A.T, node.shape, order="F")


def with_factors(problem: cp.Problem) -> cp.Problem:
    """Return the problem, or a copy with its large products in factors.

    Each call returns the same copy, so that a re-solve can reuse its compilation.
    """
    if problem not in _copies:
        has_product = any(map(_is_large_product, private.nodes_of(problem)))
        _copies[problem] = private.rewritten(problem, in_factors) if has_product else None
    return _copies[problem] or problem


def _is_large_product(node: Any) -> bool:
    if type(node) is not private.MulExpression or type(node.args[0]) is not cp.kron:
        return False
    matrix, x = node.args
    is_vector = x.shape in (matrix.shape[1:], (matrix.shape[1], 1))
    return is_vector and matrix.size > LEAST_ENTRIES and not matrix.variables()
