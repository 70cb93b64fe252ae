"""What the conditions take from the matrices and the cones alone. A re-solve keeps it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array, Index, Mask, join, row_of_entries
from ....cones import SecondOrder
from ....kernels.assembly import equilibrate
from ....problem.operators import Operator
from ..rows import Kind, Terms
from .pairs import BlockPairs, MatrixPairs, RoundPairs, TriplePairs

RUIZ_PASSES = 3


class Batch(NamedTuple):
    """Cones of one kind, which are not scalar."""

    kind: Callable[..., BlockPairs]
    cone: Any
    span: slice
    inside: Array
    """A point inside them and their duals, on the central path."""
    dims: Index


def _batches(terms: Terms) -> Iterator[Batch]:
    if parts := terms.of_kind(Kind.BALL, Kind.SECOND_ORDER):
        cone = SecondOrder(join([part.cone.dims for part in parts])) if parts[1:] else parts[0].cone
        yield Batch(
            RoundPairs, cone, slice(parts[0].start, parts[-1].span.stop), cone.identity(), cone.dims
        )
    for part in terms.of_kind(Kind.SEMIDEFINITE):
        yield Batch(MatrixPairs, part.cone, part.span, part.cone.identity(), part.cone.layout()[0])
    if parts := terms.of_kind(Kind.NONSYMMETRIC):
        exponents = join([part.cone.exponents for part in parts])
        inside, span = (
            join([part.cone.interior() for part in parts]),
            slice(parts[0].start, parts[-1].span.stop),
        )
        yield Batch(TriplePairs, exponents, span, inside, np.full(exponents.size, 3))


class Layout:
    """The nodes are x, the balls' multipliers, the free rows, the intervals' multipliers, and the
    other rows in the order of `Kind`."""

    @staticmethod
    def key(terms: Terms, moves: Mask, P: Operator | None) -> list[Any]:
        """All that a layout depends on."""
        rows = [(one.kind, one.cone, one.K.indptr, one.K.indices, one.K.data) for one in terms.rows]
        return [P, moves, rows]

    def __init__(self, terms: Terms, moves: Mask, P: Operator | None) -> None:
        parts, n, counts = terms.rows, terms.size, [0] * len(Kind)
        for part in parts:
            counts[part.kind] += part.c.size
        self.free, nonnegative, self.intervals = free, _, intervals = counts[:3]
        self.m, scalars = m, _ = sum(counts), free + nonnegative + intervals
        cones = list(_batches(terms))
        sizes = join([batch.dims for batch in cones], int)
        groups = np.concatenate([np.arange(scalars + 1), scalars + sizes.cumsum()])
        balls = sum(part.cone.dims.size for part in terms.of_kind(Kind.BALL))
        bounded = np.arange(free + nonnegative, scalars)
        self.limited = np.concatenate([groups[scalars : scalars + balls], bounded])
        """The rows that have a multiplier."""

        lengths = join([[0], *(part.K.indptr[1:] - part.K.indptr[:-1] for part in parts)], np.int32)
        indptr, rows = lengths.cumsum(dtype=np.int32), np.repeat(np.arange(m), lengths[1:])
        columns = join([part.K.indices for part in parts], np.int32)
        self.K = rows, columns, join([part.K.data for part in parts])
        """The entries of the stack as they were given."""
        data = self.K[2] * moves[columns]
        self.row_scale, scale = np.ones(m), np.ones(n)
        equilibrate(indptr, columns, data, groups, RUIZ_PASSES, self.row_scale, scale, np.empty(n))
        self.column_scale, self.fixed = scale * moves, 1.0 - moves

        self.first = first = n + balls + free
        self.size, shift = first + intervals + m - free, first + intervals - free
        self.of_row = np.arange(shift, m + shift, dtype=np.int32)
        self.of_row[:free] -= intervals
        self.multipliers = join([np.arange(n, n + balls), np.arange(first, first + intervals)], int)
        self.signs = np.ones(self.size)
        self.signs[self.of_row] = -1.0

        i, j, above = _above_diagonal(P)
        self.P_diagonal = P.matrix.diagonal() if P else 0.0
        self.P_entries = above * self.column_scale[i] * self.column_scale[j]
        self.K_entries = np.concatenate([data, np.full(self.limited.size, -1.0)])
        self.rows = join([i, self.of_row[rows], self.of_row[self.limited]], np.int32)
        self.columns = join([j, columns, self.multipliers], np.int32)
        self.orthant = slice(first, shift + scalars)
        self.cones = [
            batch._replace(span=slice(batch.span.start + shift, batch.span.stop + shift))
            for batch in cones
        ]


def _above_diagonal(P: Operator | None) -> tuple[Index, Index, Array]:
    if not P:
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    rows = row_of_entries(P.matrix.indptr)
    is_above = rows < P.matrix.indices
    return rows[is_above], P.matrix.indices[is_above], P.matrix.data[is_above]
