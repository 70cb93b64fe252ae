"""Products of a constant matrix and an unknown one that are better left lazy.

The unknown X is column-major, so that A X B has the matrix kron(B', A).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Index, as_sparse, csr
from solver_backend.problem.operators.kronecker import Factor, Kronecker
from solver_backend.problem.operators.recognition import find_convolution

from .affine import Affine
from .lazy import LEAST_ENTRIES, LEAST_ROW, Lazy, applied

FEW_ENTRIES = 10_000  # Up to here, storing a product at once costs less than weighing it.


def large_product(M: Any, rows: Affine, is_left: bool) -> Affine | None:
    """M X if `is_left` and else X M', or None if M should be repeated in a stored matrix."""
    (height, inner), count = M.shape, rows.size // M.shape[1]
    if count == 1:
        return _convolved(M, rows)
    if not _is_heavy(M, count):
        return None
    if (filled := _few_filled(M, rows)) is None:
        P, Q = Factor.identity(count), Factor(M)
        return _kronecker(P, Q, rows) if is_left else _kronecker(Q, P, rows)
    if is_left:
        line, k = np.divmod(filled, inner)
        places = height * line[:, None] + np.arange(height)
    else:
        k, line = np.divmod(filled, count)
        places = line[:, None] + count * np.arange(height)
    starts = height * np.arange(filled.size + 1)
    scatter = as_sparse(csr(M.T[k].ravel(), places.ravel(), starts, height * count).T)
    scatter.eliminate_zeros()
    return rows.take(filled).mix(scatter)


def _few_filled(M: Any, rows: Affine) -> Index | None:
    """The entries of X that are not zero, if they are as few as in diag(x) and M is dense."""
    if sp.issparse(M) or rows.is_lazy or not 0 < rows.entries <= 2 * rows.size**0.5:
        return None
    filled = np.flatnonzero((rows.lengths > 0) | (rows.offset != 0))
    return filled if filled.size <= 2 * rows.size**0.5 else None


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
