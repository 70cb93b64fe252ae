"""Inner products and sparse matrices, given as the three arrays of CSR."""

import numpy as np

from ..arrays import Array, Index
from .jit import kernel, summing_kernel
from .threads import sum_over_range

ONE = np.uint64(1)  # Unsigned indices need no test for wrapping around.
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
def add_multiple(x: Array, factor: float, h: Array) -> None:
    """x += factor h."""
    for i in range(x.size):
        x[i] += factor * h[i]


@kernel
def multiply(
    start: int, stop: int, indptr: Index, indices: Index, data: Array, x: Array, c: Array,
    out: Array,
) -> None:  # fmt: skip
    """out = K x + c, on rows start to stop. The indices are unsigned, and c may be out."""
    for i in range(np.uint64(start), np.uint64(stop)):
        k, last = np.uint64(indptr[i]), np.uint64(indptr[i + ONE])
        length, total = np.int64(last - k), c[i]
        if length == 2:  # Setting up a loop would cost more than a difference does.
            total = total + data[k] * x[indices[k]] + data[k + ONE] * x[indices[k + ONE]]
        elif length == 3:
            total = total + data[k] * x[indices[k]] + data[k + ONE] * x[indices[k + ONE]]
            total += data[last - ONE] * x[indices[last - ONE]]
        elif length == 1:
            total += data[k] * x[indices[k]]
        elif length >= LONG_ROW and np.int64(indices[last - ONE] - indices[k]) == length - 1:
            total += _dot(0, int(length), data[k:last], x[indices[k] :])
        else:
            for j in range(k, last):
                total += data[j] * x[indices[j]]
        out[i] = total


@kernel
def add_transposed(indptr: Index, indices: Index, data: Array, y: Array, out: Array) -> None:
    """out += K'y. The indices are unsigned."""
    for i in range(y.size):
        k, last = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        length, y_i = np.int64(last - k), y[i]
        if 0 < length <= 3:
            out[indices[k]] += data[k] * y_i
            if length > 1:
                out[indices[k + ONE]] += data[k + ONE] * y_i
            if length > 2:
                out[indices[last - ONE]] += data[last - ONE] * y_i
        elif length >= LONG_ROW and np.int64(indices[last - ONE] - indices[k]) == length - 1:
            row, part = data[k:last], out[indices[k] :]
            for j in range(length):
                part[j] += row[j] * y_i
        else:
            for j in range(k, last):
                out[indices[j]] += data[j] * y_i


@kernel
def take_columns(
    indptr: Index, indices: Index, data: Array, places: Index,
    out_indptr: Index, out_indices: Index, out_data: Array,
) -> None:  # fmt: skip
    """Move column j to places[j], or drop it if that is negative. `out` has one entry to spare."""
    filled = np.uint64(0)
    for i in range(indptr.size - 1):
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            out_indices[filled], out_data[filled] = (place := places[indices[k]]), data[k]
            filled += np.uint64(place >= 0)
        out_indptr[i + 1] = filled


@kernel
def link(indptr: Index, indices: Index, parent: Index) -> None:
    """Join the columns of each row in a union-find forest, and point every column at its root."""
    for i in range(indptr.size - 1):
        root = np.int64(-1)
        for k in range(indptr[i], indptr[i + 1]):
            j = np.int64(indices[k])
            while parent[j] != j:
                parent[j] = parent[parent[j]]
                j = parent[j]
            if root >= 0:
                j, above = (root, j) if root < j else (j, root)
                parent[above] = j
            root = j
    for i in range(parent.size):
        parent[i] = parent[parent[i]]


@kernel
def raise_to(most: Array, index: Index, values: Array) -> None:
    """`np.maximum.at`, which is several times slower."""
    for i in range(values.size):
        if values[i] > most[index[i]]:
            most[index[i]] = values[i]
