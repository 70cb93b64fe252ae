"""L D L' of a quasi-definite matrix, whose pivots have known signs and need no search.

The last columns of L, the tail, form one dense block. An earlier column with many entries in the
rows of the tail stores those densely too, and BLAS applies all such columns at once. So the one
factorisation is dense Cholesky for tall data, Woodbury's identity for a few dense rows beside a
band or a diagonal, and a plain sparse LDL' where the tail is empty.
"""

import numpy as np

from ..arrays import Array, Index
from ..clock import Clock
from ..kernels import ldl, ordering
from . import BLAS_FLOP
from .ordering import Graph, fill_reducing_order

SPARSE_FLOP = 0.5  # Operations that one counts for outside BLAS.
LEAST_TAIL, LEAST_DENSE_FLOPS = 12, 2e5  # Below these, a dense block does not repay its calls.
PANEL = 48  # Columns of the tail that are eliminated between two calls of BLAS.
SLAB = 1 << 17  # Entries of the dense block that one call of BLAS reads.
MOST_ENTRIES = 4e9  # Indices have 32 bits.


class Elimination:
    """The order and the structure of L, which depend on the graph alone.

    Construction allocates nothing of the size of L. It gives up, with infinite costs, once L is
    known to have more than `most_entries`.
    """

    def __init__(self, graph: Graph, clock: Clock, most_entries: float = MOST_ENTRIES) -> None:
        self.graph, self.order = graph, fill_reducing_order(graph, clock)
        self.size = self.tail = size = graph.size
        """Columns from `tail` on are dense."""
        self.position, self._parent, self.slots = np.full((3, size), -1, np.int32)
        """`slots` has the row of the dense block that a column uses, or -1."""
        self.position[self.order] = np.arange(size)
        self._lower = graph.neighbours(self.position, size, True)
        self.factor_work = self.solve_work = self.bytes = np.inf
        self._structure: tuple[Index, Index] | None = None
        counts = np.zeros(size, np.int64)
        if not self._walk(size, counts, self.order[:0], clock, min(most_entries, MOST_ENTRIES)):
            return
        self.tail = size - (width := _tail_width(counts))
        self.dense_columns, updates = self.order[:0], 0.0
        if width:
            self._walk(self.tail, before := np.zeros(size, np.int64), self.order[:0], clock)
            is_dense = 3 * (counts - before) >= width
            is_dense[self.tail :] = True
            self.dense_columns = np.flatnonzero(is_dense)
            self.slots[is_dense] = np.arange(self.dense_columns.size)
            counts[is_dense] = before[is_dense]
            updates = width * (float(before @ is_dense) + PANEL * width / 2)
        self.starts = np.concatenate([[0], counts.cumsum()]).astype(np.uint32)
        sparse, dense = float(counts.sum()), float(self.dense_columns.size * width)
        flops = float(np.square(counts, dtype=float).sum()) + updates
        self.factor_work = SPARSE_FLOP * flops + 5 * (sparse + size) + graph.rows.size
        self.factor_work += 2 * dense + 2 * BLAS_FLOP * width * (dense - 2 / 3 * width**2)
        self.solve_work = 6 * size + 2 * sparse + 0.5 * dense
        self.bytes = 12 * sparse + 8 * dense if sparse + dense < MOST_ENTRIES else np.inf

    def _walk(
        self, stop: int, ends: Index, rows: Index, clock: Clock, most_entries: float = np.inf
    ) -> bool:
        """Visit the sparse entries in the rows of L before `stop`. Returns whether it ended."""
        seen, row = np.full(self.size, -1, np.int32), 0
        parts = (*self._lower, self.tail, self.slots, self._parent, seen, ends, rows)
        while (row := ordering.walk_rows(row, stop, *parts)) < stop:
            clock.check()
            if ends.sum() > most_entries:
                return False
        return True

    def structure(self, clock: Clock) -> tuple[Index, Index]:
        """The rows of L's sparse entries, and the place among L's values of each given entry."""
        if self._structure:
            return self._structure
        rows = np.empty(self.starts[-1], np.uint32)
        self._walk(self.size, self.starts[:-1].astype(np.int64), rows, clock)
        places = np.empty(self.graph.rows.size, np.uint32)
        ldl.locate(*self.graph[1:], self.position, self.starts, rows, self.tail, self.slots, places)
        self._structure = rows, places
        return rows, places


def _tail_width(counts: Index) -> int:
    """The number of last columns that saves most as a dense block, given each one's entries."""
    entries = counts[::-1].astype(float)
    if entries @ entries < LEAST_DENSE_FLOPS:
        return 0
    # A column is updated by the others of its supernode, in which the counts rise by one.
    place = np.arange(counts.size, dtype=float)
    within = place - np.maximum.accumulate(place * (np.diff(entries, prepend=0) != 1))
    savings = np.cumsum(SPARSE_FLOP * entries * within - 2 * BLAS_FLOP * place**2)
    width = int(savings.argmax()) + 1
    return width if width >= LEAST_TAIL else 0


class Factorisation:
    """The numbers of L D and D, in buffers that each call of `factor` reuses."""

    def __init__(self, elimination: Elimination, signs: Array, clock: Clock) -> None:
        self.elimination, self._clock = elimination, clock
        e = elimination
        rows, self._places = e.structure(clock)
        shape = e.dense_columns.size, e.size - e.tail
        self._values = np.empty(rows.size + shape[0] * shape[1])
        self._block = self._values[rows.size :].reshape(shape)
        self._reciprocals, self._scratch, self._terms = np.zeros((3, e.size))
        self._signs, self._lists = signs[e.order], np.empty((e.size, 3), np.uint32)
        self._factors = (e.starts, rows, self._values, e.slots, self._block, self._reciprocals)

    def factor(self, entries: Array, diagonal: Array) -> None:
        """Factorise the matrix with `entries` on the graph's edges. Of two in one place, the
        later holds. A pivot that is lost in rounding is replaced."""
        e, column = self.elimination, 0
        pivots = diagonal.take(e.order), self._signs, self._terms
        for start in range(0, self._values.size, ordering.SLICE):  # New pages are slow to touch.
            self._values[start : start + ordering.SLICE] = 0.0
            self._clock.check()
        ldl.scatter(self._places, entries, self._values)
        parts = (*self._factors, self._scratch, self._lists, *pivots)
        while (column := ldl.factor_sparse(column, *parts)) < e.tail:
            self._clock.check()
        for start in range(0, e.size - e.tail, PANEL):
            self._update_panel(start)
            ldl.factor_panel(start, PANEL, self._block, self._reciprocals, *pivots)

    def had_positive_pivots(self, diagonal: Array) -> bool:
        """Whether the last matrix, which had that diagonal and no negative sign, is definite."""
        return bool((diagonal.take(self.elimination.order) > self._terms).all())

    def _update_panel(self, start: int) -> None:
        """Apply every finished column of the dense block to the tail's next columns."""
        block, columns = self._block, self.elimination.dense_columns
        done, height = len(block) - block.shape[1] + start, max(SLAB // block.shape[1], 8 * PANEL)
        for first in range(0, done, height):
            at = slice(first, min(first + height, done))
            scaled = block[at, start : start + PANEL] * self._reciprocals[columns[at], None]
            block[done : done + PANEL, start:] -= scaled.T @ block[at, start:]
            self._clock.check()

    def solve(self, right: Array, out: Array | None = None) -> Array:
        """The solution. Nodes beyond the end of `right` count as zero there, and are left out."""
        out = np.empty(right.size) if out is None else out
        ldl.substitute(self.elimination.order, *self._factors, self._scratch, right, out)
        return out
