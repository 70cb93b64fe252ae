"""The size of a sparse factor, before it is made.

qdldl cannot order without factorising, and SuperLU's ordering takes quadratic time on irregular
patterns. So the estimate has an ordering of its own, of the same kind as qdldl's.
"""

import numpy as np
import scipy.sparse as sp

from ...arrays import Array, Index, Sparse
from ...kernels import ordering

MOST_FILL = 2e9  # qdldl's indices and most machines' memory end here.
WIDEST_CLIQUE = 1000  # Beyond this the factor is too dear for its exact size to matter.


def column_counts(upper: sp.csc_matrix) -> Array:
    """The entries in each column of the factor of a matrix with this upper triangle."""
    size = upper.shape[0]
    above = sp.triu(upper, 1, format="csr").astype(bool)
    graph = Sparse(above + above.T)
    # Crowded rows would make the ordering quadratic, so they come last.
    rest = np.flatnonzero(np.diff(graph.indptr) <= max(50, 2 * np.sqrt(size)))
    ranks = np.full(size, size + 1)
    ranks[rest] = _ranks(graph if rest.size == size else graph[rest][:, rest])
    order = np.argsort(ranks, kind="stable")
    parent, seen, counts = np.full(size, -1), np.full(size, -1), np.ones(size, int)
    ordering.count_fill(*_lists(graph[order][:, order]), MOST_FILL, parent, seen, counts)
    return counts.astype(float)


def _ranks(graph: Sparse) -> Index:
    """When each variable is eliminated. Those of a nearly dense rest share the last rank."""
    size = graph.shape[0]
    table = np.full((size, ordering.COLUMNS), ordering.NONE, np.int32)
    members, pivots = np.empty(2 * (graph.nnz + size), np.int32), np.empty(size, np.int32)
    count = ordering.minimum_degree(*_lists(graph), WIDEST_CLIQUE, table, members, pivots)
    ranks, owners = np.full(size, count), table[:, ordering.OWNER]
    ranks[pivots[:count]] = np.arange(count)
    while not np.array_equal(owners, above := owners[owners]):
        owners = above
    return ranks[owners]


def _lists(graph: Sparse) -> tuple[Index, Index]:
    return graph.indptr.astype(np.int32), graph.indices.astype(np.int32)
