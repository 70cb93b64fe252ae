"""Rewrites that keep large complex expressions vectorised when CVXPY makes them real.

CVXPY would make six real products of A @ X @ B, and a node for each row under `sum_squares`.
"""

from typing import Any

import cvxpy as cp

from solver_backend.problem.operators.kronecker import Factor, Kronecker

from .. import cvxpy_compat as private
from ..affine.lazy import LEAST_ENTRIES
from .linear import mapped


def kept_whole(node: Any) -> Any:
    """Return an equal node that CVXPY splits into few real ones. It must hold no parameter."""
    if isinstance(node, cp.quad_over_lin) and node.args[0].is_complex():
        x, divisor = node.args
        row = cp.reshape(x, (1, x.size), order="F")
        return node.copy([row if node.shape == () else cp.abs(x), divisor])
    if not (_is_product(node) and any(map(_is_product, node.args))):
        return node
    outer, between = _one_side(node)
    if not (_is_product(between) and node.is_complex() and node.is_affine()):
        return node
    inner, x = _one_side(between)
    K = outer.after(inner)
    return mapped(K, x, node.shape, "product") if K and K.entries > LEAST_ENTRIES else node


def _is_product(node: Any) -> bool:
    """Whether the node multiplies two matrices, of which one is constant."""
    if type(node) is not private.MulExpression:
        return False
    left, right = node.args
    is_nonempty = left.ndim == right.ndim == 2 and left.size > 0 and right.size > 0
    return is_nonempty and bool(left.variables()) != bool(right.variables())


def _one_side(node: Any) -> tuple[Kronecker, Any]:
    left, right = node.args
    if right.variables():
        P, Q, x = Factor.identity(node.shape[1]), Factor(left.value), right
    else:
        P, Q, x = Factor(right.value.T), Factor.identity(node.shape[0]), left
    return Kronecker(P, Q, x.is_complex()), x
