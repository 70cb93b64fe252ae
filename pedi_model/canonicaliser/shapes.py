"""Index arithmetic in CVXPY's column-major order."""

from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from solver_backend.arrays import Index

from .affine import Affine

Shape = tuple[int, ...]


@lru_cache(maxsize=4)
def positions(shape: Shape) -> Index:
    """An array of that shape that holds each entry's row. Callers must not write to it."""
    return np.arange(prod(shape)).reshape(shape, order="F")


def groups(shape: Shape, axis: Any) -> Index:
    """The rows that a reduction along `axis` combines: column i makes entry i of the result."""
    if axis is None or not shape:
        return np.arange(prod(shape))[:, None]
    axes = [int(one) for one in np.atleast_1d(axis)]
    moved = np.moveaxis(positions(shape), axes, range(len(axes)))
    return moved.reshape((prod(moved.shape[: len(axes)]), -1), order="F")


def broadcast(rows: Affine, shape: Shape, target: Shape) -> Affine:
    if rows.size == prod(target):
        return rows
    return rows.take(np.broadcast_to(positions(shape), target).ravel(order="F"))


def transposed(rows: Affine, height: int) -> Affine:
    """`rows.reshape(height, -1).T`, in row-major terms."""
    if height in (1, rows.size):
        return rows
    return rows.take(np.arange(rows.size).reshape(height, -1).T)
