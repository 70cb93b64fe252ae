"""What a factorisation needs to know of where the entries are. A re-solve keeps it."""

from typing import NamedTuple

import numpy as np

from ....arrays import Index, join, row_of_entries
from ....kernels import ldl

MOST_DENSE = 6  # Entries of a second-order cone. A larger one gets two more nodes instead.
MOST_FILL = 400_000


class Pattern(NamedTuple):
    """Positions count in the order of elimination, and nodes in that of the unknowns."""

    order: Index
    signs: np.ndarray
    """Of the pivot of each node."""
    sources: Index
    """For each entry above the diagonal, column by column, its place among those given."""
    indptr: Index
    indices: Index
    nodes: Index
    starts: Index
    rows: Index
    """Those of L, column by column."""
    row_starts: Index
    row_columns: Index
    flops: float


def analyse(
    rows: Index,
    columns: Index,
    signs: np.ndarray,
    cones: list[tuple[int, Index, bool]],
    most: float,
) -> Pattern | None:
    """For entries at the given places, and then those of the cones. None if it costs too much.

    Each batch of cones has its first node, its dimensions, and whether it is of second order.
    """
    for first, dims, is_second_order in cones:
        is_wide = (dims > MOST_DENSE) & is_second_order
        below, above = _cone_entries(first, dims, is_wide, signs.size)
        rows, columns = join([rows, below], np.int32), join([columns, above], np.int32)
        signs = np.append(signs, np.tile([-1.0, 1.0], is_wide.sum()))
    size, everyone = signs.size, np.arange(signs.size, dtype=np.int32)
    graph = np.zeros((size, (size + 63) // 64), np.uint64)
    ldl.connect(rows, columns, graph)
    ldl.connect(everyone, everyone, graph)
    degree = 1 + np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    order, starts = np.empty(size, np.uint32), np.zeros(size + 1, np.uint32)
    members = np.empty(min(MOST_FILL, size * size), np.uint32)
    if (flops := ldl.eliminate(graph, degree, most, order, starts, members)) == np.inf:
        return None
    position = np.empty(size, np.uint16)  # NumPy sorts these in linear time.
    position[order] = everyone
    of_row, of_column = position[members[: starts[-1]]], row_of_entries(starts.view(np.int32))
    by_row, row_starts = _grouped(of_row, size)
    row_columns = of_column[by_row].astype(np.uint16)
    factor_rows = of_row[by_row][np.argsort(row_columns, kind="stable")]
    i, j = position[rows], position[columns]
    sources, indptr = _grouped(np.maximum(i, j), size)
    indices = np.minimum(i, j)[sources]
    nodes = order[indices].astype(np.uint16)
    parts = (indptr, indices, nodes, starts, factor_rows, row_starts, row_columns)
    return Pattern(order, signs, sources, *parts, flops)


def _grouped(keys: Index, size: int) -> tuple[Index, Index]:
    starts = np.zeros(size + 1, np.uint32)
    np.cumsum(np.bincount(keys, minlength=size), out=starts[1:])
    return np.argsort(keys, kind="stable"), starts


def _cone_entries(first: int, dims: Index, is_wide: np.ndarray, extra: int) -> tuple[Index, Index]:
    """Each node meets those before it in its cone, or else the cone's two extra nodes."""
    cone = np.repeat(np.arange(dims.size), dims)
    heads = (dims.cumsum() - dims)[cone]
    counts = np.where(is_wide[cone], 2, np.arange(cone.size) - heads)
    partners = np.where(is_wide[cone], extra + 2 * (is_wide.cumsum() - 1)[cone], first + heads)
    turns = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return first + np.repeat(np.arange(cone.size), counts), np.repeat(partners, counts) + turns
