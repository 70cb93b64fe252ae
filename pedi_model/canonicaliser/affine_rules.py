"""The matrix of each affine atom, by index arithmetic on its arguments' matrices.

A rule takes the atom and its arguments, each an `Affine` or a constant's value.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Array, Index, as_sparse

from .. import cvxpy_private as private
from .affine import Affine, require_room
from .shapes import broadcast, groups, positions, transposed

Rule = Callable[[Any, list[Any]], Affine]


def dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)


def as_affine(argument: Any) -> Affine:
    return argument if isinstance(argument, Affine) else Affine.constant(dense(argument))


def stand_ins(node: Any, arguments: list[Any]) -> list[Any]:
    """A fresh variable for each `Affine` argument, and a constant for each other."""
    return [
        cp.Variable(child.shape) if isinstance(argument, Affine) else _frozen(child, argument)
        for child, argument in zip(node.args, arguments, strict=True)
    ]


def _frozen(child: Any, value: Any) -> Any:
    return cp.Constant(value) if child.parameters() or child.size == 0 else child


def add(node: Any, arguments: list[Any]) -> Affine:
    pairs = zip(arguments, node.args, strict=True)
    return Affine.sum([broadcast(as_affine(one), child.shape, node.shape) for one, child in pairs])


def scale(node: Any, arguments: list[Any]) -> Affine:
    """Entrywise products and quotients."""
    side = 0 if isinstance(arguments[0], Affine) else 1
    rows, factor = (
        broadcast(arguments[side], node.args[side].shape, node.shape),
        dense(arguments[1 - side]),
    )
    if isinstance(node, private.DivExpression):
        factor = 1 / factor
    if factor.size == 1:
        return rows.scale(factor.item())
    return rows.scale(np.broadcast_to(factor, node.shape).ravel(order="F"))


def matmul(node: Any, arguments: list[Any]) -> Affine:
    (left, right), (left_shape, right_shape) = arguments, (child.shape for child in node.args)
    if not left_shape or not right_shape:
        return scale(node, arguments)
    if max(len(left_shape), len(right_shape)) > 2:
        return extracted(node, arguments)
    if isinstance(right, Affine):
        return _times(left.reshape(-1, right_shape[0]), right)
    inner = left_shape[-1]
    product = _times(right.reshape(inner, -1).T, transposed(left, inner))  # (X B)' = B' X'.
    return transposed(product, left.size // inner)


def _times(M: Any, rows: Affine) -> Affine:
    """M X, where `rows` holds X column by column."""
    height, inner = M.shape
    indices: Index
    if sp.issparse(M):
        M = as_sparse(M)
        indptr, indices, data = M.indptr, M.indices, M.data
    else:
        indptr, data = (
            inner * np.arange(height + 1, dtype=np.int32),
            np.array(M, float, order="C").ravel(),
        )
        indices = np.tile(np.arange(inner, dtype=np.int32), height)
    if rows.size > inner:
        column = np.arange(rows.size // inner, dtype=np.int32)[:, None]
        require_room(column.size * data.size)
        indptr = np.concatenate([indptr[:1], (indptr[1:] + data.size * column).ravel()])
        indices, data = (indices + inner * column).ravel(), np.tile(data, column.size)
    return rows.mix(indptr, indices, data)


def rearrange(node: Any, arguments: list[Any]) -> Affine:
    """Atoms that only move entries show where they go when given the entries' positions."""
    if len(arguments) == 1:
        return arguments[0].take(_flat(node.numeric([positions(node.args[0].shape)])))
    parts, places, start = [as_affine(argument) for argument in arguments], [], 0
    for child in node.args:
        places.append(start + positions(child.shape))
        start += child.size
    return Affine.stack(parts).take(_flat(node.numeric(places)))


def _flat(places: Any) -> Index:
    return np.asarray(places).ravel(order="F").astype(np.intp, copy=False)


def reshape(node: Any, arguments: list[Any]) -> Affine:
    return arguments[0] if node.order == "F" else rearrange(node, arguments)


def spread(node: Any, arguments: list[Any]) -> Affine:
    return broadcast(arguments[0], node.args[0].shape, node.shape)


def diagonal_matrix(node: Any, arguments: list[Any]) -> Affine:
    with_zero = Affine.stack([Affine.constant(0.0), arguments[0]])
    return with_zero.take(_flat(node.numeric([1 + positions(node.args[0].shape)])))


def total(node: Any, arguments: list[Any]) -> Affine:
    return arguments[0].sum_over(groups(node.args[0].shape, node.axis))


def trace(node: Any, arguments: list[Any]) -> Affine:
    diagonals = np.diagonal(positions(node.args[0].shape), axis1=-2, axis2=-1)
    return arguments[0].sum_over(diagonals.reshape((prod(node.shape), -1), order="F").T)


def extracted(node: Any, arguments: list[Any]) -> Affine:
    """CVXPY's own extractor, for the rare atoms."""
    children = stand_ins(node, arguments)
    variables = [
        child for child, one in zip(children, arguments, strict=True) if isinstance(one, Affine)
    ]
    outer = Affine.of(*private.extract(node.copy(children), variables))
    return outer.compose(Affine.stack([one for one in arguments if isinstance(one, Affine)]))


def same(node: Any, arguments: list[Any]) -> Affine:
    return arguments[0]


RULES: dict[type, Rule] = {
    private.AddExpression: add,
    private.NegExpression: lambda node, arguments: -arguments[0],
    cp.multiply: scale,
    private.DivExpression: scale,
    private.MulExpression: matmul,
    private.Promote: spread,
    cp.broadcast_to: spread,
    private.index: rearrange,
    private.special_index: rearrange,
    cp.transpose: rearrange,
    private.Hstack: rearrange,
    private.Vstack: rearrange,
    private.Concatenate: rearrange,
    private.diag_mat: rearrange,
    cp.upper_tri: rearrange,
    private.diag_vec: diagonal_matrix,
    cp.reshape: reshape,
    private.Sum: total,
    private.Trace: trace,
    private.Wrap: same,
    cp.real: same,  # Complex problems have been split into parts by now.
    cp.conj: same,
    cp.imag: lambda node, arguments: Affine.constant(np.zeros(node.size)),
}


def rule_for(node: Any) -> Rule | None:
    """The rule of an affine atom, or None if the atom must be lowered."""
    for kind in type(node).__mro__:
        if kind in RULES:
            return RULES[kind]
    is_plain = isinstance(node, private.AffAtom) and not private.has_lowering(node)
    return extracted if is_plain else None
