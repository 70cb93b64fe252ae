"""Gathering the linear and quadratic terms into the smooth part of G, kept centred."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Array, Sparse, as_sparse

from .affine import Affine
from .batches import Batch
from .terms import Kind

KINDS = (Kind.LINEAR, Kind.SQUARES, Kind.QUADRATIC)


def smooth_part(batches: list[Batch], size: int) -> dict[str, Any]:
    """The arguments of `Quadratic` that the batches of those kinds add up to."""
    part: dict[str, Any] = {"weight": np.zeros(size), "linear": np.zeros(size), "constant": 0.0}
    for batch in batches:
        rows = batch.rows
        if batch.kind == Kind.LINEAR:
            part["linear"] += rows.adjoint(np.ones(rows.size), size)
            part["constant"] += rows.offset.sum()
        elif batch.kind == Kind.SQUARES:
            _add_squares(part, rows, batch.parameters[0], size)
        elif batch.kind == Kind.QUADRATIC:
            P, A = _block_diagonal(batch), rows.matrix(size)
            is_identity = (
                rows.size == size
                and np.array_equal(A.indices, np.arange(size))
                and (A.data == 1).all()
                and rows.is_selection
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


def _add_squares(part: dict[str, Any], rows: Affine, weights: Array, size: int) -> None:
    """A square of one unknown goes on the diagonal, and any other is a row of B."""
    if not (rows.is_selection and weights.all()):
        lengths = rows.lengths * (weights > 0)
        part["constant"] += weights[lengths == 0] @ rows.offset[lengths == 0] ** 2 / 2
        if (lengths > 1).any():
            coupled = rows.where(lengths > 1).scale(np.sqrt(weights[lengths > 1]))
            part["B"], part["d"] = coupled.matrix(size), coupled.offset
        rows, weights = rows.where(lengths == 1), weights[lengths == 1]
    index, curvature, target = rows.indices, weights * rows.data**2, 0.0 - rows.offset / rows.data
    weight, centre = np.bincount(index, curvature, size).astype(float), np.zeros(size)
    centre[index] = target  # Exact where an unknown has one square; a weighted mean otherwise.
    miss = target - centre[index]
    if miss.any():
        centre += np.bincount(index, curvature * miss, size) / np.maximum(weight, 1e-300)
        part["constant"] += curvature @ (target - centre[index]) ** 2 / 2
    part["weight"], part["centre"] = weight, centre
