"""Gathering the linear and quadratic terms into the smooth part of G, kept centred."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Array, Index, Sparse, as_sparse

from .affine import Affine, is_increasing
from .batches import Batch
from .terms import Kind

KINDS = (Kind.LINEAR, Kind.SQUARES, Kind.QUADRATIC)


def smooth_part(batches: list[Batch], size: int) -> dict[str, Any]:
    """The arguments of `Quadratic` that the batches of those kinds add up to."""
    part: dict[str, Any] = {"weight": np.zeros(size), "linear": 0.0, "constant": 0.0}
    squares = [batch for batch in batches if batch.kind == Kind.SQUARES]
    _add_squares(part, [(batch.rows, batch.parameters[0]) for batch in squares], size)
    for batch in batches:
        rows = batch.rows
        if batch.kind == Kind.LINEAR:
            part["linear"] += rows.adjoint(np.ones(rows.size), size)
            part["constant"] += rows.offset.sum()
        elif batch.kind == Kind.QUADRATIC:
            P, A = _block_diagonal(batch), rows.matrix(size)
            is_identity = (
                rows.is_selection
                and np.array_equal(A.indices, np.arange(size))
                and (A.data == 1).all()
            )
            part["P"] = P if is_identity else A.T @ P @ A
            part["linear"] += rows.adjoint(P @ rows.offset, size)
            part["constant"] += rows.offset @ (P @ rows.offset) / 2
    return part


def smooth_gradient(batch: Batch, x: Array) -> Array:
    """The gradient of such a batch with respect to its rows."""
    if batch.kind == Kind.LINEAR:
        return np.ones(batch.rows.size)
    s = batch.rows.at(x)
    return batch.parameters[0] * s if batch.kind == Kind.SQUARES else _block_diagonal(batch) @ s


def _block_diagonal(batch: Batch) -> Sparse:
    blocks = batch.parameters
    return blocks[0] if len(blocks) == 1 else as_sparse(sp.block_diag(blocks))


def _add_squares(part: dict[str, Any], squares: list[tuple[Affine, Array]], size: int) -> None:
    """A square of one unknown goes on the diagonal, and any other is a row of B."""
    singles, coupled = [], []
    for rows, weights in squares:
        if not (rows.is_selection and weights.all()):
            lengths = rows.lengths * (weights > 0)
            part["constant"] += weights[lengths == 0] @ rows.offset[lengths == 0] ** 2 / 2
            if (lengths > 1).any():
                coupled.append(rows.where(lengths > 1).scale(np.sqrt(weights[lengths > 1])))
            rows, weights = rows.where(lengths == 1), weights[lengths == 1]
        if rows.size:
            columns, slope = rows.selection
            singles.append((columns, weights * slope**2, 0.0 - rows.offset / slope))
    if coupled:
        B = Affine.stack(coupled)
        part["B"], part["d"] = B.matrix(size), B.offset
    if singles:
        joined = (
            singles[0] if len(singles) == 1 else map(np.concatenate, zip(*singles, strict=True))
        )
        _add_diagonal(part, size, *joined)


def _add_diagonal(
    part: dict[str, Any], size: int, index: Index, curvature: Array, target: Array
) -> None:
    """The sum of curvature (x[index] - target)^2 / 2."""
    if index.size == size and is_increasing(index):
        part["weight"], part["centre"] = curvature, target
        return
    weight, centre = np.bincount(index, curvature, size), np.zeros(size)
    centre[index] = target  # Exact where an unknown has one square; a weighted mean otherwise.
    miss = target - centre[index]
    if miss.any():
        centre += np.bincount(index, curvature * miss, size) / np.maximum(weight, 1e-300)
        part["constant"] += curvature @ (target - centre[index]) ** 2 / 2
    part["weight"], part["centre"] = weight, centre
