"""Products of a constant matrix and an unknown one that are better left lazy.

The unknown X is column-major, so that A X B has the matrix kron(B', A).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Array, Index, as_sparse, csr
from solver_backend.problem.operators.kronecker import Factor, Kronecker
from solver_backend.problem.operators.recognition import find_convolution

from .affine import Affine
from .lazy import LEAST_ENTRIES, LEAST_ROW, Lazy, applied

FEW_ENTRIES = 10_000  # Up to here, storing a product at once costs less than weighing it.


def on_left(A: Any, rows: Affine) -> Affine | None:
    """A X, or None if it should be stored."""
    count = rows.size // A.shape[1]
    if count == 1:
        return _convolved(A, rows)
    if not _is_heavy(A, count):
        return None
    if (filled := _few_filled(A, rows)) is not None:
        (j, i), height = np.divmod(filled, A.shape[1]), A.shape[0]
        places = height * j[:, None] + np.arange(height)
        return _scattered(rows.take(filled), A.T[i], places, height * count)
    return _kronecker(Factor.identity(count), Factor(A), rows)


def on_right(rows: Affine, B: Any) -> Affine | None:
    """X B, or None if it should be stored."""
    count = rows.size // B.shape[0]
    if count == 1:
        return _convolved(B.T, rows)
    if not _is_heavy(B.T, count):
        return None
    if (filled := _few_filled(B, rows)) is not None:
        (j, i), width = np.divmod(filled, count), B.shape[1]
        places = i[:, None] + count * np.arange(width)
        return _scattered(rows.take(filled), B[j], places, count * width)
    return _kronecker(Factor(B.T), Factor.identity(count), rows)


def _few_filled(M: Any, rows: Affine) -> Index | None:
    """The entries of X that are not zero, if they are as few as in diag(x) and M is dense."""
    if sp.issparse(M) or rows.is_lazy or not 0 < rows.entries <= 2 * rows.size**0.5:
        return None
    filled = np.flatnonzero((rows.lengths > 0) | (rows.offset != 0))
    return filled if filled.size <= 2 * rows.size**0.5 else None


def _scattered(rows: Affine, values: Array, places: Index, size: int) -> Affine:
    """Each row times its `values`, added into its `places`."""
    starts = values.shape[1] * np.arange(rows.size + 1)
    M = as_sparse(csr(values.ravel(), places.ravel(), starts, size).T)
    M.eliminate_zeros()
    return rows.mix(M.indptr, M.indices, M.data)


def _convolved(M: Any, rows: Affine) -> Affine | None:
    """M times a vector, if M is a large sparse convolution."""
    is_large = sp.issparse(M) and M.nnz > max(LEAST_ENTRIES, LEAST_ROW * M.shape[0])
    K = find_convolution(as_sparse(M)) if is_large and _repeats_entries(M.data) else None
    return applied(K, rows) if K else None


def _repeats_entries(data: Any) -> bool:
    """A quick test that spares most other matrices a conversion."""
    sample = np.random.default_rng(0).choice(data, 2000)
    return np.unique(sample).size < 0.9 * sample.size


def _is_heavy(M: Any, count: int) -> bool:
    """Whether `count` copies of M hold many entries, in long rows."""
    least = max(FEW_ENTRIES / count, LEAST_ROW * M.shape[0])
    return M.size > least and (sp.issparse(M) or int(np.count_nonzero(M)) > least)


def _kronecker(P: Factor, Q: Factor, rows: Affine) -> Affine:
    """A product on the other side of the same matrix joins it, so that its entries are known."""
    K, product = Kronecker(P, Q), rows.sole_product if isinstance(rows, Lazy) else None
    if product and isinstance(product.K, Kronecker) and (both := K.after(product.K)):
        return applied(both, product.inner).with_offset(K.apply(rows.offset))
    return applied(K, rows)
