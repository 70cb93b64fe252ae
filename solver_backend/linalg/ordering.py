"""A fill-reducing order: leaves first, dense nodes last, and minimum degree between them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Index
from ..clock import Clock
from ..kernels import ordering

LEAST_DENSE = 50


class Graph(NamedTuple):
    """The entries off the diagonal of a symmetric matrix, each in either triangle."""

    size: int
    rows: Index
    columns: Index

    def neighbours(self, labels: Index, count: int, is_lower: bool) -> tuple[Index, Index]:
        """Adjacency lists in CSR, under new labels. A node with the label -1 is left out."""
        indptr, edges = np.zeros(count + 2, np.int64), (self.rows, self.columns, labels, is_lower)
        ordering.list_neighbours(*edges, indptr[2:], labels[:0])
        lists = np.empty(np.cumsum(indptr, out=indptr)[-1], np.int32)
        ordering.list_neighbours(*edges, indptr[1:], lists)
        return indptr[:-1], lists


def dense_degree(size: float) -> float:
    """The degree above which a node comes last, since ordering it would cost the square of that."""
    return max(LEAST_DENSE, 2 * size**0.5)


def fill_reducing_order(graph: Graph, clock: Clock) -> Index:
    """The nodes in the order of their elimination."""
    degree, others, leaves = np.zeros((3, graph.size), np.int32)
    leaves = leaves[: ordering.peel_leaves(graph.rows, graph.columns, degree, others, leaves)]
    limit = dense_degree(graph.size - leaves.size)
    if limit > LEAST_DENSE:  # So few nodes may come last too, if they stand far above the others.
        limit = min(limit, max(8 * np.partition(degree, -int(limit))[-int(limit)], LEAST_DENSE))
    is_dense = degree > limit
    dense, rest = np.flatnonzero(is_dense), np.flatnonzero(~is_dense & (degree >= 0))
    labels = np.full(graph.size, -1, np.int32)
    labels[rest] = np.arange(rest.size)
    rest = rest[_minimum_degree(*graph.neighbours(labels, rest.size, False), clock)]
    dense = dense[np.argsort(degree[dense], kind="stable")]
    return np.concatenate([leaves, rest, dense], dtype=np.uint32, casting="unsafe")


def _minimum_degree(indptr: Index, lists: Index, clock: Clock) -> Index:
    size = indptr.size - 1
    table = np.full((size, ordering.COLUMNS), ordering.NONE, np.int32)
    members, pivots = np.empty(2 * (lists.size + size), np.int32), np.empty(size, np.int32)
    state = np.array([size, 0, 0, 0])
    while ordering.minimum_degree(indptr, lists, table, members, pivots, state):
        clock.check()
    # A nearly dense remainder follows the pivots, and merged variables follow their owners.
    done, owners = state[1], table[:, ordering.OWNER]
    ranks = done + table[:, ordering.DEGREE]
    ranks[pivots[:done]] = np.arange(done)
    while ((above := owners[owners]) != owners).any():
        owners = above
    return np.argsort(ranks[owners], kind="stable")
