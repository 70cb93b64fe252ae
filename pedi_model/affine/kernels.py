"""Loops over the rows of CSR matrices that have no fixed number of columns.

SciPy has all of these, but its overhead per call would dominate on models built in a loop.
"""

import numpy as np

from solver_backend.arrays import Array, Index
from solver_backend.kernels.jit import kernel

SHORT_ROW = 32  # Up to this length a row is sorted by insertion.


@kernel
def take_rows(
    indptr: Index, indices: Index, data: Array, rows: Index,
    out_indptr: Index, out_indices: Index, out_data: Array,
) -> None:  # fmt: skip
    """out = A[rows], given out_indptr."""
    for i in range(rows.size):
        source, target = np.uint32(indptr[np.uint64(rows[i])]), np.uint32(out_indptr[i])
        for k in range(np.uint32(out_indptr[i + 1] - out_indptr[i])):
            out_indices[target + k] = indices[source + k]
            out_data[target + k] = data[source + k]


@kernel
def add_rows(
    a_indptr: Index, a_indices: Index, a_data: Array,
    b_indptr: Index, b_indices: Index, b_data: Array,
    indptr: Index, indices: Index, data: Array,
) -> None:  # fmt: skip
    """out = A + B, for sorted rows."""
    one, filled = np.uint64(1), np.uint64(0)
    for i in range(indptr.size - 1):
        a, a_stop = np.uint64(a_indptr[i]), np.uint64(a_indptr[i + 1])
        b, b_stop = np.uint64(b_indptr[i]), np.uint64(b_indptr[i + 1])
        while a < a_stop or b < b_stop:
            if b == b_stop or (a < a_stop and a_indices[a] < b_indices[b]):
                indices[filled], data[filled] = a_indices[a], a_data[a]
                a += one
            else:
                indices[filled], data[filled] = b_indices[b], b_data[b]
                if a < a_stop and a_indices[a] == b_indices[b]:
                    data[filled] += a_data[a]
                    a += one
                b += one
            filled += one
        indptr[i + 1] = filled


@kernel
def mix_rows(
    m_indptr: Index, m_indices: Index, m_data: Array,
    a_indptr: Index, a_indices: Index, a_data: Array, a_offset: Array,
    indptr: Index, indices: Index, data: Array, offset: Array, offset_terms: Array,
) -> tuple[bool, bool]:  # fmt: skip
    """out = M A, with its offset and the magnitudes of the terms of that.

    Returns whether every row came out sorted and distinct, and whether any entries were added up.
    """
    filled, is_sorted, has_sums = 0, True, False
    for i in range(offset.size):
        first, total, lost, terms = filled, 0.0, 0.0, 0.0
        for k in range(m_indptr[i], m_indptr[i + 1]):
            row, weight = m_indices[k], m_data[k]
            if weight == 0.0:
                continue
            term, before = weight * a_offset[row], total
            total, terms = total + term, terms + abs(term)
            if terms < np.inf:  # Knuth's two-sum, so that many constants round like a few.
                lost += (before - (total - (total - before))) + (term - (total - before))
            for entry in range(a_indptr[row], a_indptr[row + 1]):
                column, place = a_indices[entry], filled
                if filled - first <= SHORT_ROW:
                    while place > first and indices[place - 1] > column:
                        place -= 1
                if place > first and indices[place - 1] == column:
                    data[place - 1] += weight * a_data[entry]
                    has_sums = True
                    continue
                is_sorted &= place == first or indices[place - 1] < column
                for later in range(filled, place, -1):
                    indices[later], data[later] = indices[later - 1], data[later - 1]
                indices[place], data[place] = column, weight * a_data[entry]
                filled += 1
        indptr[i + 1], offset[i], offset_terms[i] = filled, total + lost, terms
    return is_sorted, has_sums


@kernel
def least_in_rows(indptr: Index, indices: Index, values: Array, out: Array) -> Array:
    """out = the least of `values` over each row's columns, or inf for an empty row."""
    for i in range(out.size):
        least = np.inf
        for k in range(np.uint32(indptr[i]), np.uint32(indptr[i + 1])):
            least = min(least, values[np.uint32(indices[k])])
        out[i] = least
    return out


@kernel
def survey_columns(indices: Index, data: Array, out: Array) -> Array:
    """Accumulate in out[j] the count, sum, squares, least and largest of |column j|."""
    for k in range(indices.size):
        j, a = np.uint32(indices[k]), abs(data[k])
        out[j, 0], out[j, 1], out[j, 2] = out[j, 0] + 1, out[j, 1] + a, out[j, 2] + a * a
        out[j, 3], out[j, 4] = min(out[j, 3], a), max(out[j, 4], a)
    return out
