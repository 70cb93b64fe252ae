"""Sparse matrices whose rows come in runs, as for differences along a signal.

Each row of a run is the one before it, moved a column to the right. So a product reads only the
first, and vectorises. Run r is rows runs[r] to runs[r + 1]. The indices are unsigned.
"""

import numpy as np

from ..arrays import Array, Index
from .dual import TILE
from .jit import kernel
from .linear import ONE


@kernel
def find_runs(indptr: Index, indices: Index, data: Array, runs: Index) -> int:
    """Fill in `runs` and return how many there are, or 0 if they do not fit."""
    count, runs[0] = 0, 0
    for i in range(ONE, np.uint64(indptr.size - 1)):
        before, k = np.uint64(indptr[i - ONE]), np.uint64(indptr[i])
        is_same = indptr[i + ONE] - k == k - before and np.int64(i) - runs[count] < TILE
        while is_same and k < indptr[i + ONE]:
            is_same = indices[k] == indices[before] + ONE and data[k] == data[before]
            before, k = before + ONE, k + ONE
        if not is_same:
            count += 1
            if count + 1 >= runs.size:
                return 0
            runs[count] = i
    runs[count + 1] = indptr.size - 1
    return count + 1


@kernel
def multiply(
    start: int, stop: int, runs: Index, indptr: Index, indices: Index, data: Array, x: Array,
    c: Array, out: Array,
) -> None:  # fmt: skip
    """out = K x + c, on runs start to stop."""
    for r in range(start, stop):
        first, size = runs[r], runs[r + 1] - runs[r]
        part, own = out[first:], c[first:]
        for i in range(size):
            part[i] = own[i]
        for k in range(indptr[first], indptr[first + 1]):
            entry, source = data[k], x[indices[k] :]
            for i in range(size):
                part[i] += entry * source[i]


@kernel
def add_transposed(
    runs: Index, indptr: Index, indices: Index, data: Array, y: Array, out: Array
) -> None:
    """out += K'y."""
    for r in range(runs.size - 1):
        first, source = runs[r], y[runs[r] : runs[r + 1]]
        for k in range(indptr[first], indptr[first + 1]):
            entry, part = data[k], out[indices[k] :]
            for i in range(source.size):
                part[i] += entry * source[i]
