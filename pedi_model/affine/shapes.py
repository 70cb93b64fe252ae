"""Index arithmetic in CVXPY's column-major order."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from solver_backend.arrays import Index

from .affine import Affine
from .gather import Gather, flat

Shape = tuple[int, ...]


@lru_cache(maxsize=16)
def positions(shape: Shape) -> Index:
    """An array of that shape that holds each entry's row. Callers must not write to it."""
    return np.arange(prod(shape), dtype=np.int32).reshape(shape, order="F")


def rearranged(
    parts: Sequence[Affine], shapes: Sequence[Shape], move: Callable[[list[Any]], Any]
) -> Affine:
    """What `move`, which only moves entries, makes of expressions of those shapes."""

    def move_shaped(arrays: list[Any]) -> Any:
        return move([a.reshape(shape, order="F") for a, shape in zip(arrays, shapes, strict=True)])

    if (moved := Gather.moved(parts, move_shaped)) is not None:
        return moved
    starts = accumulate((part.size for part in parts), initial=0)
    places = [
        positions(shape) + start if start else positions(shape)
        for shape, start in zip(shapes, starts, strict=False)
    ]
    return Affine.stack(parts).take(flat(move(places)).astype(np.intp))


def groups(shape: Shape, axis: Any) -> Index:
    """The rows that a reduction along `axis` combines: column i makes entry i of the result."""
    if axis is None or not shape:
        return flat(positions(shape))[:, None]
    axes = [int(one) for one in np.atleast_1d(axis)]
    moved = np.moveaxis(positions(shape), axes, range(len(axes)))
    return moved.reshape((prod(moved.shape[: len(axes)]), -1), order="F")


def broadcast(rows: Affine, shape: Shape, target: Shape) -> Affine:
    if rows.size == prod(target):
        return rows
    return rearranged([rows], [shape], lambda arrays: np.broadcast_to(arrays[0], target))


def transposed(rows: Affine, height: int) -> Affine:
    """`rows.reshape(height, -1).T`, in row-major terms."""
    if height in (1, rows.size):
        return rows
    return rearranged([rows], [(rows.size // height, height)], lambda arrays: arrays[0].T)
