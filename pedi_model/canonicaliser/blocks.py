"""Each batch as blocks of the backend, with the way from their duals back to the batch's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solver_backend import (
    Ball,
    Cone,
    Interval,
    SecondOrder,
    Semidefinite,
    Simplex,
    SpectralBall,
    Spectraplex,
)
from solver_backend.arrays import Array, Mask, largest
from solver_backend.problem.sets import DualSet, RaggedBall

from .affine import Affine
from .batches import Batch
from .terms import Kind, scattered


class Piece(NamedTuple):
    """A block before the number of unknowns is final."""

    rows: Affine
    set: DualSet
    dual: Callable[[Array], Array] = np.asarray


def piece_of(batch: Batch, left: Mask | None, allocate: Callable[[int], Affine]) -> Piece:
    """The block of the rows that are `left`. `allocate` gives further unknowns."""
    rows, parameters, shape = batch.rows, batch.parameters, batch.shape
    match batch.kind:
        case Kind.BALL if batch.dims is not None:
            return Piece(rows, RaggedBall(batch.dims, *parameters))
        case Kind.BALL:
            return Piece(rows, Ball(shape[0], rows.size // shape[0], *parameters))
        case Kind.INTERVAL:
            return _interval(rows, *parameters)
        case Kind.SIMPLEX:
            return Piece(rows, Simplex(shape[0], rows.size // shape[0], *parameters))
        case Kind.SPECTRAPLEX:
            return Piece(rows, Spectraplex(shape[0], parameters[0].size, *parameters))
        case Kind.NUCLEAR:
            return Piece(rows, SpectralBall((shape[0], shape[1]), parameters[0].size, *parameters))
        case Kind.SECOND_ORDER if batch.dims is not None:
            return Piece(rows, Cone(SecondOrder(batch.dims)))
        case Kind.SECOND_ORDER:
            return Piece(rows, Cone(SecondOrder(shape[0], rows.size // shape[0])))
        case Kind.SEMIDEFINITE:
            count = 2 * rows.size // (shape[0] * (shape[0] + 1))
            return Piece(rows, Cone(Semidefinite(shape[0], count)))
        case Kind.L1_BALL:
            return _one_norm_ball(rows, parameters[0], allocate(rows.size))
    assert left is not None
    return _linear(rows, left, batch.kind == Kind.EQUALITY)


def _interval(rows: Affine, lower: Array, upper: Array, curvature: Array) -> Piece:
    """Weights inside an absolute value move outside, where they leave a stencil whole."""
    if curvature.any() or rows.data.size > 2 * rows.size or (np.abs(rows.data) == 1).all():
        return Piece(rows, Interval(rows.size, lower, upper, curvature))
    size, is_filled = np.ones(rows.size), rows.lengths > 0
    size[is_filled] = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1][is_filled])
    unit = Affine(
        rows.indptr, rows.indices, rows.data / np.repeat(size, rows.lengths), rows.offset / size
    )
    return Piece(unit, Interval(rows.size, lower * size, upper * size), lambda y: y / size)


def _linear(rows: Affine, left: Mask, is_equality: bool) -> Piece:
    rows = rows.where(left)
    is_hopeless = rows.offset == np.inf  # As in x <= -inf, which is written as 1 <= 0.
    if is_hopeless.any():
        rows = rows.scale(1.0 - is_hopeless).with_offset(np.where(is_hopeless, 1.0, rows.offset))
    Y = Interval(rows.size, -np.inf if is_equality else 0.0, np.inf)
    return Piece(rows, Y, lambda y: scattered(y, left))


def _one_norm_ball(rows: Affine, radius: Array, sizes: Affine) -> Piece:
    """-sizes <= rows <= sizes, and the sizes of each ball sum to at most its radius."""
    sizes = sizes.scale(largest(rows.data) or 1.0)  # Gives the new unknowns the units of x.
    sums = sizes.sum_over(np.arange(rows.size).reshape(radius.size, -1).T).with_offset(-radius)
    stacked, n = Affine.stack([rows - sizes, -rows - sizes, sums]), rows.size
    return Piece(stacked, Interval(stacked.size, 0.0, np.inf), lambda y: y[:n] - y[n : 2 * n])
