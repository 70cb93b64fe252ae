"""The matrix of each affine atom, by index arithmetic on its arguments' matrices.

A rule takes the atom and its arguments, each an `Affine` or a constant's value.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Index, as_sparse
from solver_backend.problem.operators.convolution import convolution

from .. import cvxpy_compat as private
from ..affine import Affine, Explicit, Gather, flat, is_increasing, require_room
from ..affine.dense import dense_product
from ..affine.lazy import applied
from ..affine.products import large_product
from ..affine.rounding import times
from ..affine.shapes import Shape, broadcast, groups, positions, rearranged, transposed
from ..affine.slices import concatenated, permuted, sliced
from ..atoms.linear import LinearAtom
from .values import dense

Rule = Callable[[Any, list[Any]], Affine]


def as_affine(argument: Any) -> Affine:
    return argument if isinstance(argument, Affine) else Affine.constant(dense(argument))


def stand_ins(node: Any, arguments: list[Any]) -> list[Any]:
    """A fresh variable for each `Affine` argument, and a constant for each other."""
    return list(map(_stand_in, node.args, arguments))


def _stand_in(child: Any, value: Any) -> Any:
    if isinstance(value, Affine):
        return cp.Variable(child.shape)
    is_plain = child.size and not (child.parameters() or child.variables())
    return child if is_plain else cp.Constant(value)


def add(node: Any, arguments: list[Any]) -> Affine:
    pairs = zip(arguments, node.args, strict=True)
    return Affine.sum([broadcast(as_affine(one), child.shape, node.shape) for one, child in pairs])


def scale(node: Any, arguments: list[Any]) -> Affine:
    """Entrywise products and quotients."""
    side = 0 if isinstance(arguments[0], Affine) else 1
    rows = broadcast(arguments[side], node.args[side].shape, node.shape)
    factor = dense(arguments[1 - side])
    if isinstance(node, private.DivExpression):
        factor = 1 / factor
    if factor.size == 1:
        return rows.scale(factor.item())
    return rows.scale(np.broadcast_to(factor, node.shape).ravel(order="F"))


def matmul(node: Any, arguments: list[Any]) -> Affine:
    (left, right), (left_shape, right_shape) = arguments, (child.shape for child in node.args)
    if 0 in left_shape:
        return Affine.constant(np.zeros(node.size))
    if not left_shape or not right_shape:
        return scale(node, arguments)
    if max(len(left_shape), len(right_shape)) > 2:
        return extracted(node, arguments)
    is_left, inner = isinstance(right, Affine), left_shape[-1]
    M, rows = (left.reshape(-1, inner), right) if is_left else (right.reshape(inner, -1).T, left)
    M = as_sparse(M) if sp.issparse(M) else M
    if product := large_product(M, rows, is_left):
        return product
    if is_left:
        return _times(M, rows)
    return transposed(_times(M, transposed(rows, inner)), rows.size // inner)  # (X M')' = M X'.


def _times(M: Any, rows: Affine) -> Affine:
    """M X, where `rows` holds X column by column."""
    inner, rows = M.shape[1], rows.indexed
    if isinstance(rows, Gather):
        if not sp.issparse(M) and len(M) > 1 and (product := dense_product(M, rows)):
            return product
        if is_increasing(columns := flat(rows.columns).reshape(-1, inner)):
            product = _copies(M, columns, rows.slope)  # M's entries, under other column numbers.
            if rows.shift is not None:
                product = product.with_offset(flat(times(M, rows.shift.reshape(-1, inner).T)))
            return product if product.data.all() else product.only(product.data != 0)
    return rows.mix(_copies(M, positions((rows.size,)).reshape(-1, inner), 1.0))


def _copies(M: Any, columns: Index, factor: float) -> Affine:
    """factor M with its zeros, repeated below itself on each row of `columns`."""
    (height, inner), count = M.shape, len(columns)
    require_room(count * M.size)
    if sp.issparse(M) and factor == 1 and np.array_equal(columns, [np.arange(inner)]):
        return Explicit(M.indptr, M.indices, M.data, np.zeros(height))
    if sp.issparse(M):
        ends, indices, values = M.indptr[1:], columns.take(M.indices, axis=1), M.data
    else:
        ends, indices, values = inner * np.arange(1, height + 1), columns.repeat(height, 0), M
    indptr, data = np.zeros(count * height + 1, np.int32), np.empty((count, *values.shape))
    indptr[1:] = (ends + M.size * np.arange(count)[:, None]).ravel()
    np.multiply(values, factor, out=data)
    return Explicit(indptr, indices.ravel(), data.ravel(), np.zeros(count * height))


def rearrange(node: Any, arguments: list[Any]) -> Affine:
    """Atoms that only move entries show where they go when given the entries' positions."""
    parts = [as_affine(argument) for argument in arguments]
    shapes = [child.shape for child in node.args]
    moved = _as_slices(node, parts, shapes) if any(part.is_sliced for part in parts) else None
    return moved or rearranged(parts, shapes, node.numeric)


def _as_slices(node: Any, parts: list[Affine], shapes: list[Shape]) -> Affine | None:
    rows, shape = parts[0], shapes[0]
    backwards = range(len(shape))[::-1]
    if type(node) is private.index and [type(one) for one in node.key] == [slice] * len(shape):
        return sliced(rows, shape, node.key)
    if isinstance(node, cp.transpose):
        return permuted(rows, shape, [k % len(shape) for k in node.axes or backwards])
    if isinstance(node, cp.reshape):  # In row-major order.
        turned = permuted(rows, shape, backwards)
        return turned and permuted(turned, node.shape[::-1], range(node.ndim)[::-1])
    axes = {private.Vstack: 0, private.Hstack: int(node.ndim > 1)}
    axis = node.axis if isinstance(node, private.Concatenate) else axes.get(type(node))
    if axis is None:
        return None
    shapes = [(1,) * (node.ndim - len(one)) + one for one in shapes]
    return concatenated(parts, shapes, axis % node.ndim)


def reshape(node: Any, arguments: list[Any]) -> Affine:
    is_free = node.order == "F" and not isinstance(arguments[0], Gather)
    return arguments[0] if is_free else rearrange(node, arguments)


def spread(node: Any, arguments: list[Any]) -> Affine:
    return broadcast(arguments[0], node.args[0].shape, node.shape)


def diagonal_matrix(node: Any, arguments: list[Any]) -> Affine:
    with_zero = Affine.stack([Affine.constant(0.0), arguments[0]])
    return with_zero.take(flat(node.numeric([1 + positions(node.args[0].shape)])).astype(np.intp))


def total(node: Any, arguments: list[Any]) -> Affine:
    if node.size == 1 and not arguments[0].offset.any():  # `mix` adds constants more exactly.
        return _times(np.broadcast_to(1.0, (1, arguments[0].size)), arguments[0])
    return arguments[0].sum_over(groups(node.args[0].shape, node.axis))


def trace(node: Any, arguments: list[Any]) -> Affine:
    diagonals = np.diagonal(positions(node.args[0].shape), axis1=-2, axis2=-1)
    return arguments[0].sum_over(diagonals.reshape((prod(node.shape), -1), order="F").T)


def linear(node: LinearAtom, arguments: list[Any]) -> Affine:
    *data, rows = arguments
    return applied(node.operator(*map(dense, data)), rows)


def convolve(node: Any, arguments: list[Any]) -> Affine:
    kernel, rows = dense(arguments[0]).ravel(), arguments[1]
    return applied(convolution(kernel, (rows.size,), (0,), (node.size,)), rows)


def kron(node: Any, arguments: list[Any]) -> Affine:
    side = 0 if isinstance(arguments[0], Affine) else 1
    places = [np.ones(child.shape, np.int32) for child in node.args]
    factors = [one if k == side else dense(arguments[k]) for k, one in enumerate(places)]
    places[side] = positions(node.args[side].shape)
    return arguments[side].take(flat(np.kron(*places))).scale(flat(np.kron(*factors)))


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
    cp.kron: kron,
    cp.convolve: convolve,
    cp.conv: convolve,
    cp.real: same,  # Complex problems have been split into parts by now.
    cp.conj: same,
    cp.imag: lambda node, arguments: Affine.constant(np.zeros(node.size)),
}


def rule_for(kind: type) -> Rule | None:
    """The rule of an affine atom, or None if the atom must be lowered."""
    if kind in RULES or private.AffAtom not in kind.__mro__:
        return RULES.get(kind)
    if issubclass(kind, private.Wrap):
        return same
    if issubclass(kind, LinearAtom):
        return linear
    return None if private.has_lowering(kind) else extracted
