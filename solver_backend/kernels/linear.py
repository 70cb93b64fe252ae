"""Inner products and sparse matrices, given as the three arrays of CSR."""

import numpy as np

from ..arrays import Array, Index
from .compilation import kernel, summing_kernel
from .threads import sum_over_range

LONG_ROW = 32  # From this length, a row with adjacent columns is treated as dense.


@summing_kernel
def _dot(start: int, stop: int, a: Array, b: Array) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += a[i] * b[i]
    return total


def dot(a: Array, b: Array) -> float:
    """<a, b>, with the same rounding on any number of threads, unlike BLAS."""
    return sum_over_range(_dot, a.size, a.ravel(), b.ravel())


@kernel
def multiply(
    start: int, stop: int, indptr: Index, indices: Index, data: Array, x: Array, c: Array,
    out: Array,
) -> None:  # fmt: skip
    """out = K x + c, on rows start to stop. The indices are unsigned, and c may be out."""
    for i in range(np.uint64(start), np.uint64(stop)):
        first, last = indptr[i], indptr[i + np.uint64(1)]
        length = np.int64(last - first)
        total = c[i]
        if length >= LONG_ROW and np.int64(indices[last - 1] - indices[first]) == length - 1:
            total += _dot(0, int(length), data[first:last], x[indices[first] :])
        else:
            for k in range(first, last):
                total += data[k] * x[indices[k]]
        out[i] = total


@kernel
def add_transposed(indptr: Index, indices: Index, data: Array, y: Array, out: Array) -> None:
    """out += K'y. The indices are unsigned."""
    for i in range(y.size):
        first, last = indptr[i], indptr[i + 1]
        length = np.int64(last - first)
        y_i = y[i]
        if length >= LONG_ROW and np.int64(indices[last - 1] - indices[first]) == length - 1:
            row, part = data[first:last], out[indices[first] :]
            for j in range(length):
                part[j] += row[j] * y_i
        else:
            for k in range(first, last):
                out[indices[k]] += data[k] * y_i
