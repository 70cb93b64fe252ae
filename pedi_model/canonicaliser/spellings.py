"""Seeing through the many spellings of a 2-norm, a sum of squares and a maximum.

Each function gives k rows for every entry of an expression, component by component: row
`d * size + i` is component d of entry i.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array, Index, Sparse, as_sparse, row_of_entries

from .. import cvxpy_private as private
from .affine import Affine
from .affine_rules import dense
from .shapes import grouped, groups, positions, rearranged
from .taps import flat
from .walk import Walker

LARGEST_FACTORED = 3000  # The order up to which a quadratic form is written as a sum of squares.


def is_two_norm(node: Any) -> bool:
    return isinstance(node, private.Pnorm) and node.p == 2


def _is_abs(node: Any) -> bool:
    """CVXPY turns any norm of a single entry into a 1-norm."""
    return isinstance(node, cp.abs | cp.norm1) and node.size == node.args[0].size


def entries(rows: Affine, size: int, chosen: Index) -> Affine:
    """All the components of the chosen entries. A matrix `chosen` pools those of each column."""
    if rows.size == size:
        return rows.take(chosen)
    return rows.take(np.arange(0, rows.size, size)[:, None] + chosen.ravel())


def pooled(rows: Affine, node: Any) -> Affine:
    """The components of a reduction's argument, as components of the reduction."""
    argument = node.args[0]
    if node.size == 1:
        return rows
    if rows.size == argument.size:
        return rearranged([rows], [argument.shape], lambda a: grouped(a[0], node.axis).T)
    return entries(rows, argument.size, groups(argument.shape, node.axis))


def components(node: Any, walker: Walker) -> Affine:
    """Rows whose 2-norm is the magnitude of each entry."""
    if is_two_norm(node):
        return pooled(components(node.args[0], walker), node)
    if _is_abs(node) or (isinstance(node, cp.reshape) and node.order == "F"):
        return components(node.args[0], walker)
    return walker.affine(node)


def is_magnitude(node: Any) -> bool:
    """Whether `components` reads the expression without lowering any of it."""
    while is_two_norm(node) or _is_abs(node):
        node = node.args[0]
    return node.is_affine()


def squared(node: Any, walker: Walker) -> tuple[Any, float] | None:
    """(e, factor) if `node` is factor e^2, entry by entry or summed along an axis."""
    if isinstance(node, private.Power) and private.exponent(node) == 2:
        return node.args[0], 1.0
    if isinstance(node, cp.quad_over_lin) and walker.is_constant(node.args[1]):
        divisor = float(dense(walker.value(node.args[1], node)).item())
        return (node.args[0], 1 / divisor) if divisor > 0 else None
    return None


def square_roots(node: Any, walker: Walker) -> tuple[Affine, float] | None:
    """(rows, factor) if each entry of `node` is factor times the sum of its rows' squares."""
    found = squared(node, walker)
    if found is None:
        return None
    rows = components(found[0], walker)
    return (pooled(rows, node) if isinstance(node, cp.quad_over_lin) else rows), found[1]


def pieces(node: Any, sign: float, walker: Walker) -> Affine:
    """Rows whose maximum is each entry of sign * node."""
    if isinstance(node, private.NegExpression):
        return pieces(node.args[0], -sign, walker)
    if isinstance(node, cp.maximum if sign > 0 else cp.minimum):
        parts = []
        for child in node.args:
            chosen = flat(np.broadcast_to(positions(child.shape), node.shape))
            parts.append(entries(pieces(child, sign, walker), child.size, chosen))
        return Affine.stack(parts)
    if isinstance(node, cp.max if sign > 0 else cp.min):
        return pooled(pieces(node.args[0], sign, walker), node)
    if sign > 0 and isinstance(node, cp.abs | cp.norm_inf):
        argument = node.args[0]
        if argument.is_affine():
            rows = walker.affine(argument)
            rows = Affine.stack([rows, -rows])
        else:  # By the rules of DCP it has one sign.
            rows = pieces(argument, 1.0 if argument.is_nonneg() else -1.0, walker)
        return rows if isinstance(node, cp.abs) else pooled(rows, node)
    return walker.affine(node) if sign > 0 else -walker.affine(node)


def is_maximum(node: Any) -> bool:
    """Whether `pieces` sees into the atom."""
    return isinstance(node, cp.abs | cp.norm_inf | cp.maximum | cp.minimum | cp.max | cp.min)


def diagonal_of(P: Sparse) -> Array | None:
    """The diagonal, if P has nothing else."""
    is_diagonal = P.nnz <= P.shape[0] and (row_of_entries(P.indptr) == P.indices).all()
    return P.diagonal() if is_diagonal else None


def times_root(P: Sparse, rows: Affine) -> Affine | None:
    """R rows, with R'R = P, or None if P is too large to factorise."""
    if P.shape[0] > LARGEST_FACTORED:
        return None
    matrix = P.toarray()
    try:
        root = np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        kept = values > 1e-14 * len(values) * values[-1]
        root = (vectors[:, kept] * np.sqrt(values[kept])).T
    R = as_sparse(root)
    return rows.mix(R.indptr, R.indices, R.data)
