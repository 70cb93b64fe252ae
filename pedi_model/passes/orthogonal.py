"""Finding a sparse change of basis that makes nearly dependent columns orthogonal.

A column's *sine* is the share of its length that lies outside the span of those before it. The
free columns come in two levels. The first has those that are as short as any other in their rows,
such as fixed effects. They fall into connected components, which QR factorises in batches. The
second has the rest, such as a common slope, once the first is projected out. Both levels are then
projected out of the columns that are not free. This is QR of a block-angular matrix.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from solver_backend.arrays import Array, Index, Mask, Sparse, csr, over, row_of_entries
from solver_backend.kernels.linear import link, take_columns

from ..affine.affine import room
from ..affine.kernels import least_in_rows, survey_columns

ROUNDING_SINE = 1e-14  # A column with a smaller sine is dependent, and adds no direction.
SMALL_SINE = 3e-3  # A smaller sine calls for a change of basis in its component.
CHANGED_SINE = 0.1  # The change then replaces the columns with a smaller sine.

MIN_FLOPS, FLOPS_PER_ENTRY = 2e6, 100  # The budget of one component's QR.
FEW_COLUMNS, LONG = 50, 8  # In a component with more columns, only those this long count.


def orthogonalising(indptr: Index, indices: Index, data: Array, is_free: Mask) -> Sparse | None:
    """The old unknowns in terms of the new for that CSR matrix, or None if no change is needed."""
    size = is_free.size
    table = survey_columns(indices, data, np.tile([0, 0, 0, np.inf, 0], (size, 1)))
    counts, sums, squares, smallest, largest = table.T.copy()
    norms, is_free = np.sqrt(squares), is_free & (squares > 0)
    if not np.isfinite(norms).all() or _is_plainly_sound(indptr, indices, data, norms, is_free):
        return None
    # Columns of one magnitude each, as dummies and differences are, cancel exactly or not at all.
    labels = components(indptr, indices, size)
    is_free &= np.bincount(labels, smallest < largest, size)[labels] > 0
    if not is_free.any():
        return None
    of_free = np.where(is_free, counts, np.inf)
    shortest = least_in_rows(indptr, indices, of_free, np.empty(indptr.size - 1))
    beside = np.full(size, np.inf)  # The least count of any free column in a column's rows.
    np.minimum.at(beside, indices, np.repeat(shortest, np.diff(indptr)))
    is_first, is_counted = is_free & (counts <= beside), _is_counted(counts, labels)
    is_second, is_held = is_free & ~is_first & is_counted, ~is_free & is_counted
    A, flatness = csr(data, indices, indptr, size), over(sums, norms)

    def unit_columns(M: Sparse, is_kept: Mask) -> Sparse:
        U = _only(M, is_kept)
        return csr(U.data / np.maximum(norms, 1e-300)[U.indices], U.indices, U.indptr, size)

    def level(is_chosen: Mask, is_among: Mask) -> Sparse:
        among = _only(A, is_among | (counts == 0))
        own = labels if among is A else components(among.indptr, among.indices, size)
        is_kept = _within_budget(among, own, is_chosen, counts * is_among, flatness)
        return unit_columns(among, is_kept)

    # Throughout, Q = U T has orthonormal or zero columns, for the unit columns U.
    Q, T, sines = _factorised(level(is_first, is_first))
    if is_second.any():
        residual, coefficients = _projected(level(is_second, is_free), Q)
        Q_2, inverse, sines_2 = _factorised(residual)
        Q, T = Q + Q_2, T + inverse - T @ (coefficients @ inverse)
        sines = np.minimum(sines, sines_2)
    if is_held.any() and Q.nnz:
        inside = Q.T.tocsr() @ unit_columns(A, is_held)
        is_held &= np.bincount(inside.indices, inside.data**2, size) > 1 - CHANGED_SINE**2
    if is_held.any() and Q.nnz:
        residual, coefficients = _projected(unit_columns(A, is_held), Q)
        sines[is_held] = np.sqrt(np.bincount(residual.indices, residual.data**2, size))[is_held]
        T = T + sp.diags_array(1.0 * is_held) - T @ coefficients

    is_direction = sines > ROUNDING_SINE
    is_affected = (np.bincount(labels, is_direction & (sines < SMALL_SINE), size) > 0)[labels]
    if not is_affected.any():
        return None
    is_affected &= is_direction & (norms > 0)
    is_replaced, is_scaled = is_affected & (sines < CHANGED_SINE), is_affected & is_free
    least = np.full(size, np.inf)  # The free columns of a component all get its least length.
    np.minimum.at(least, labels[is_scaled], norms[is_scaled])
    lengths = np.where(is_scaled, least[labels], norms)
    T = Sparse(T)
    T.data *= lengths[T.indices] / norms[row_of_entries(T.indptr)]
    own = np.where(is_scaled, over(lengths, norms), 1.0) * ~is_replaced
    return Sparse(_only(T, is_replaced) + sp.diags_array(own))


def _is_plainly_sound(
    indptr: Index, indices: Index, data: Array, norms: Array, is_free: Mask
) -> bool:
    """A short cut for a small matrix: one dense QR finds no small sine."""
    is_used = norms > 0
    height, width, free = indptr.size - 1, int(is_used.sum()), int(is_free.sum())
    if free > height or height * free**2 > MIN_FLOPS or height * width > MIN_FLOPS / 10:
        return False
    A = np.zeros((height, width))
    A[row_of_entries(indptr), is_used.cumsum()[indices] - 1] = over(data, norms[indices])
    Q, R = np.linalg.qr(A[:, is_free[is_used]])
    cosines = np.linalg.norm(Q.T @ A[:, ~is_free[is_used]], axis=0)
    least = min(np.min(R.diagonal() ** 2, initial=1.0), 1 - cosines.max(initial=0.0) ** 2)
    return bool(least > CHANGED_SINE**2)


def components(indptr: Index, indices: Index, size: int) -> Index:
    """A label for each column, which is shared by the columns that rows connect."""
    labels = np.arange(size, dtype=np.int32)
    link(indptr.view(np.uint32), indices.view(np.uint32), labels)
    return labels


def _is_counted(counts: Array, labels: Index) -> Mask:
    """Among many columns, short ones are a sparse structure that a change would fill in."""
    return counts >= np.where(np.bincount(labels)[labels] > FEW_COLUMNS, LONG, 1)


def _only(M: Sparse, is_kept: Mask) -> Sparse:
    """M with zeros in the other columns."""
    if is_kept.all():
        return M
    places = np.where(is_kept, np.arange(is_kept.size, dtype=np.int32), np.int32(-1))
    ends, (indices, data) = np.zeros(M.indptr.size, np.int32), room(M.nnz + 1)
    M = csr(M.data, M.indices, M.indptr, is_kept.size)  # With indices of 32 bits.
    take_columns(
        M.indptr.view(np.uint32), M.indices.view(np.uint32), M.data, places, ends, indices, data
    )
    return csr(data[: ends[-1]], indices[: ends[-1]], ends, is_kept.size)


def _labelled_rows(M: Sparse, labels: Index) -> tuple[Index, Index]:
    """The rows that have entries, and their labels."""
    rows = np.flatnonzero(np.diff(M.indptr))
    return rows, labels[M.indices[M.indptr[rows]]]


def _within_budget(
    M: Sparse, labels: Index, is_chosen: Mask, counts: Array, flatness: Array
) -> Mask:
    """The chosen columns. Where a component has too many to factorise, those nearest to a constant
    (by 1-norm over 2-norm) are kept, since an offset is what most often cancels."""
    size, (_, of_rows) = labels.size, _labelled_rows(M, labels)
    is_kept, heights = is_chosen & _is_counted(counts, labels), np.bincount(of_rows, minlength=size)
    widths = np.bincount(labels, is_kept, size)
    is_kept &= (heights >= np.minimum(widths, 2 * LONG))[labels]  # Or they are alike by chance.
    flops = np.maximum(MIN_FLOPS, FLOPS_PER_ENTRY * np.bincount(labels, counts, size))
    most = np.minimum(heights, np.sqrt(flops / np.maximum(heights, 1)))
    if (many := np.flatnonzero(is_kept & (widths > most)[labels])).size:
        many = many[np.argsort(-flatness[many], kind="stable")]
        is_kept[many] = _ranks(labels[many]) <= most[labels[many]] / 2
    return is_kept


def _ranks(labels: Index) -> Index:
    """For each entry, how many before it have the same label."""
    order, ranks = np.argsort(labels, kind="stable"), np.empty(labels.size, int)
    ranks[order] = np.arange(labels.size) - labels[order].searchsorted(labels[order])
    return ranks


def _projected(M: Sparse, Q: Sparse) -> tuple[Sparse, Sparse]:
    """M - Q C and C, for C = Q'M. A second pass removes the rounding of the first."""
    residual, transposed, parts = M, Q.T.tocsr(), []
    for _ in range(2):
        parts.append(transposed @ residual)
        residual = residual - Q @ parts[-1]
    indptr, indices = residual.indptr, residual.indices
    return csr(residual.data, indices, indptr, M.shape[1]), parts[0] + parts[1]


def _factorised(M: Sparse) -> tuple[Sparse, Sparse, Array]:
    """Q, the T for which Q = M T, and the sines. Components of like shape are one batch."""
    labels = components(M.indptr, M.indices, M.shape[1])
    size, (rows, of_rows) = labels.size, _labelled_rows(M, labels)
    sines, columns = np.ones(size), np.flatnonzero(np.bincount(M.indices, minlength=size))
    if not columns.size:
        return M, Sparse((size, size)), sines
    roots, block_of_column = np.unique(labels[columns], return_inverse=True)
    block_of_row = roots.searchsorted(of_rows)
    widths, heights = np.bincount(block_of_column), np.bincount(block_of_row)
    kinds, batches = np.unique(64 * widths + np.log2(heights).astype(int), return_inverse=True)
    places, row_places, column_places = _ranks(batches), _ranks(block_of_row), np.zeros(size, int)
    column_places[columns] = _ranks(block_of_column)
    of_Q, of_T = [], []
    for batch in range(kinds.size):
        is_member = batches == batch
        width, is_row = widths[is_member][0], is_member[block_of_row]
        shape = np.count_nonzero(is_member), max(heights[is_member].max(), width)
        at = places[block_of_row[is_row]] * shape[1] + row_places[is_row]
        i, j = np.zeros(shape, int), np.empty((shape[0], width), int)
        i.flat[at], is_column = rows[is_row], is_member[block_of_column]
        own = columns[is_column]
        j[places[block_of_column[is_column]], column_places[own]] = own
        part, A = M[rows[is_row]] if kinds.size > 1 else M, np.zeros((*shape, width))
        starts = np.repeat(at * width, np.diff(M.indptr)[rows[is_row]])
        A.ravel()[starts + column_places[part.indices]] = part.data
        Q, inverse, j, sines_of_batch = _batch_qr(A, j)
        sines[j] = sines_of_batch
        of_Q.append((Q, i, j))
        of_T.append((inverse, j, j))
    return _assembled(of_Q, M.shape), _assembled(of_T, (size, size)), sines


def _batch_qr(A: Array, columns: Index) -> tuple[Array, Array, Index, Array]:
    """Q and the inverse of R for each matrix, with its columns as pivoted and their sines."""
    Q, R = np.linalg.qr(A)
    if (doubtful := np.flatnonzero(np.abs(R.diagonal(0, 1, 2)).min(axis=1) < CHANGED_SINE)).size:
        order = np.array([lapack.dgeqp3(one)[1] - 1 for one in R[doubtful]])
        columns[doubtful] = np.take_along_axis(columns[doubtful], order, 1)
        Q[doubtful], R[doubtful] = np.linalg.qr(np.take_along_axis(A[doubtful], order[:, None], 2))
    sines = np.abs(R.diagonal(0, 1, 2))
    is_kept = sines[:, None] > ROUNDING_SINE
    inverse = np.linalg.inv(np.where(is_kept & is_kept.mT, R, np.eye(A.shape[2])))
    signs = np.sign(R.diagonal(0, 1, 2))[:, None] * is_kept
    return Q * signs, inverse * signs, columns, sines


def _assembled(batches: list[tuple[Array, Index, Index]], shape: tuple[int, int]) -> Sparse:
    """The matrix with the given dense blocks in the given rows and columns."""
    parts = []
    for blocks, rows, columns in batches:
        block, i, j = blocks.nonzero()
        parts.append((blocks[block, i, j], rows[block, i], columns[block, j]))
    values, i, j = map(np.concatenate, zip(*parts, strict=True))
    return Sparse((values, (i, j)), shape=shape)
