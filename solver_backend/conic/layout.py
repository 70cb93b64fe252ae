"""What the standard form takes from the matrices and the cones alone. A re-solve keeps it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Index, Sparse, join, largest, row_of_entries
from ..cones import SecondOrder
from ..kernels.assembly import PENALTY_RANGE, equilibrate
from ..kernels.linear import link
from ..problem.operators import Operator
from .rows import Kind, RowStack
from .scalings import NonsymmetricScaling, Scaling, SecondOrderScaling, SemidefiniteScaling

MOST_PASSES, SCALING_WORK = 30, 1e6


class ConeBatch(NamedTuple):
    """Cones of one kind, which are not scalar."""

    scaling: type[Scaling]
    cone: Any
    span: slice
    """Their nodes."""
    interior: Array
    """A point inside them and their duals, on the central path."""
    dims: Index


def _batches(stack: RowStack, offset: int) -> Iterator[ConeBatch]:
    def span(group: list[Any]) -> slice:
        return slice(offset + group[0].start, offset + group[-1].span.stop)

    if group := stack.of_kind(Kind.BALL, Kind.SECOND_ORDER):
        cone = SecondOrder(join([rows.cone.dims for rows in group])) if group[1:] else group[0].cone
        yield ConeBatch(SecondOrderScaling, cone, span(group), cone.identity(), cone.dims)
    for rows in stack.of_kind(Kind.SEMIDEFINITE):
        cone = rows.cone
        yield ConeBatch(SemidefiniteScaling, cone, span([rows]), cone.identity(), cone.layout()[0])
    if group := stack.of_kind(Kind.NONSYMMETRIC):
        exponents = join([rows.cone.exponents for rows in group])
        interior, dims = join([rows.cone.interior() for rows in group]), np.full(exponents.size, 3)
        yield ConeBatch(NonsymmetricScaling, exponents, span(group), interior, dims)


class NodeLayout:
    """The nodes are x, a multiplier for each ball's radius, the rows in the order of `Kind`, and a
    multiplier for each upper and then each lower end of an interval."""

    @staticmethod
    def key(stack: RowStack, sizes: Array, P: Operator | None) -> list[Any]:
        """All that a layout depends on."""
        rows = [(one.kind, one.cone, one.K.indptr, one.K.indices, one.K.data) for one in stack.rows]
        return [P, sizes, rows]

    def __init__(self, stack: RowStack, sizes: Array, P: Operator | None) -> None:
        """`sizes` has that of each x, which is 0 if it is fixed and -1 if it is not known."""
        n, counts = stack.size, [0] * len(Kind)
        for rows in stack.rows:
            counts[rows.kind] += rows.c.size
        m, intervals = sum(counts), counts[Kind.INTERVAL]
        balls = sum(rows.cone.dims.size for rows in stack.of_kind(Kind.BALL))
        self.n, self.rows = n, slice(n + balls, n + balls + m)
        self.size = size = self.rows.stop + 2 * intervals
        self.free = self.rows.start + counts[Kind.FREE] + intervals
        """The nodes before it lie in no cone."""
        self.intervals = slice(self.free - intervals, self.free)
        self.lower_ends = slice(size - intervals, size)
        self.orthant = slice(self.rows.stop - counts[Kind.NONNEGATIVE], size)
        self.cones = list(_batches(stack, self.rows.start))
        self.signs, self.interior = np.ones((2, size))
        self.signs[self.rows], self.interior[: self.free] = -1.0, 0.0
        for batch in self.cones:
            self.interior[batch.span] = batch.interior
        self.dims = join([batch.dims for batch in self.cones], int)
        self.heads = self.free + self.dims.cumsum() - self.dims
        """The first node of each cone that is not scalar."""
        ends = np.arange(self.intervals.start, self.free)
        self.limited = np.concatenate([self.heads[:balls], ends, ends])
        self.multipliers = join([np.arange(n, n + balls), np.arange(self.rows.stop, size)], int)
        """Multiplier k bounds the y of the node limited[k]."""

        both_ends = np.repeat([-1.0, 1.0], intervals)
        lines = [_above_diagonal(P.matrix if P else None, n)]
        lines.append((np.ones(balls, int), self.limited[:balls], np.full(balls, -1.0)))
        lines += [(np.diff(rows.K.indptr), rows.K.indices, rows.K.data) for rows in stack.rows]
        lines.append((np.ones(2 * intervals, int), self.limited[balls:], both_ends))
        lengths, indices, data = map(list, zip(*lines, strict=True))
        self.indptr = join([[0], *lengths], np.uint32).cumsum(dtype=np.uint32)
        self.indices, self.data = join(indices, np.uint32), join(data)
        """H off its diagonal, with each entry in one of its two rows, before scaling."""
        self.P_diagonal = P.matrix.diagonal() if P else 0.0
        self.scale = np.concatenate([sizes, np.full(size - n, -1.0)])
        self.is_fixed, self.is_known = self.scale == 0, self.scale > 0
        groups = [np.arange(self.rows.start, self.free), self.heads]
        groups.append(np.arange(self.orthant.start, self.rows.stop + 1))
        self._equilibrate(stack, np.concatenate(groups))
        self._find_components(np.concatenate(groups), P)
        starts = self.indptr[self.orthant.start : self.rows.stop + 1]
        is_bound = starts[1:] - starts[:-1] == 1
        self.bounds, entries = self.orthant.start + np.flatnonzero(is_bound), starts[:-1][is_bound]
        self.bounded, self.bound_signs = self.indices[entries], np.sign(self.data[entries])
        """The inequalities with one entry, with its column and its sign."""

    def _equilibrate(self, stack: RowStack, groups: Index) -> None:
        """Find the `scale` of each node. That of a fixed x is zero."""
        self.scale, floors = np.abs(self.scale), np.zeros(self.size)
        for rows in stack.rows:
            if rows.kind in (Kind.INTERVAL, Kind.BALL) or np.any(rows.curvature):
                floors[self.rows][rows.span] = largest(rows.K.data) / PENALTY_RANGE
        matrix, scale = (self.indptr, self.indices, self.data), self.scale
        passes = int(min(3 + SCALING_WORK / (self.data.size + 1), MOST_PASSES))
        outputs = scale, scale[: self.n], np.empty((self.n, 2))
        equilibrate(*matrix, groups, floors, self.is_known, passes, *outputs)
        self.is_significant = scale * floors < 1 - 1e-9
        """False on the rows of penalties that are too small to say anything about x."""
        scale[self.multipliers] = 1 / scale[self.limited]

    def _find_components(self, groups: Index, P: Operator | None) -> None:
        """Number the connected components of the nodes. Each empty row or cone is one."""
        parent, starts = np.arange(self.size, dtype=np.int32), self.indptr[groups]
        link(starts, self.indices, parent[: self.n])
        if P:
            square = P.matrix
            link(square.indptr.view(np.uint32), square.indices.view(np.uint32), parent[: self.n])
        is_filled, roots = starts[1:] > starts[:-1], groups[:-1].copy()
        roots[is_filled] = parent[self.indices[starts[:-1][is_filled]]]
        parent[self.rows] = np.repeat(roots, groups[1:] - groups[:-1])
        parent[self.multipliers] = parent[self.limited]
        numbers = np.cumsum(parent == np.arange(self.size))
        self.component, self.components = numbers[parent] - 1, int(numbers[-1])
        self.sides = (2 * self.component + (self.signs < 0)).astype(np.uint32)
        """Twice the component of each node, plus one for a row."""
        self.side_counts = np.maximum(np.bincount(self.sides, minlength=2 * self.components), 1.0)


def _above_diagonal(P: Sparse | None, n: int) -> tuple[Index, Index, Array]:
    """The lengths of n rows, their columns and their entries."""
    if P is None:
        return np.zeros(n, int), np.zeros(0, int), np.zeros(0)
    rows = row_of_entries(P.indptr)
    is_above = rows < P.indices
    return np.bincount(rows[is_above], minlength=n), P.indices[is_above], P.data[is_above]
