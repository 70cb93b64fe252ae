"""Proving strong convexity of diag(weight) + B'B + P."""

import numpy as np
import qdldl
import scipy.sparse as sp

from ..arrays import ROUNDING, Array, Index, Sparse
from ..operators import Operator
from ..operators.representations import DenseOperator

LARGEST_DENSE = 2500  # The order up to which all eigenvalues are computed.
MOST_FILL = 3e6  # Of a banded factor, above which only diagonal dominance is tried.
SIGNIFICANT = 1e-11  # An eigenvalue below this share of the largest may be rounding.


def curvature_floor(weight: Array, B: Operator | None, P: Operator | None) -> Array:
    """A vector m with diag(m) <= diag(weight) + B'B + P in the semidefinite order."""
    parts = [part for part in (B, P) if part is not None]
    if not parts or not all(part.is_explicit for part in parts):
        return weight
    is_coupled = np.zeros(weight.size, bool)
    for part in parts:
        is_coupled[part.matrix.indices] = True
    coupled = np.flatnonzero(is_coupled)
    own = weight[coupled]
    if not coupled.size:
        return weight
    if P is None and B is not None and B.shape[0] < (own == own.min()).sum():
        return weight  # B has a null vector on the entries of least weight.
    if coupled.size <= LARGEST_DENSE:
        floor = _dense_floor(_dense_hessian(own, B, P, coupled))
    elif isinstance(B, DenseOperator) or (B is not None and _gram_size(B.matrix) > 10 * MOST_FILL):
        return weight
    else:
        gram = [part.matrix if part is P else part.matrix.T @ part.matrix for part in parts]
        floor = _sparse_floor(sp.csr_array(sum(gram, sp.diags_array(weight)))[coupled][:, coupled])
    if floor.min() <= own.min():
        return weight
    modulus = weight.copy()
    modulus[coupled] = floor
    return modulus


def _gram_size(B: Sparse) -> float:
    return float(np.square(np.diff(B.indptr), dtype=float).sum())


def _dense_hessian(own: Array, B: Operator | None, P: Operator | None, coupled: Index) -> Array:
    H = np.diag(own)
    if P is not None:
        is_whole = coupled.size == P.shape[1]
        H += (P.matrix if is_whole else P.matrix[coupled][:, coupled]).toarray()
    if B is not None:
        columns = B.matrix if coupled.size == B.shape[1] else B.matrix[:, coupled]
        if columns.shape[0] * coupled.size <= max(20 * columns.nnz, 1e5):
            dense = columns.toarray()
            H += dense.T @ dense
        else:
            H += (columns.T @ columns).toarray()
    return H


def _dense_floor(H: Array) -> Array:
    """The least eigenvalue, less its error; after Jacobi scaling if the columns' scales hide it."""
    for scale in (np.ones(len(H)), H.diagonal()):
        if scale.min() > 0:
            values = np.linalg.eigvalsh(H / np.sqrt(np.outer(scale, scale)))
            if values[0] > SIGNIFICANT * values[-1]:
                return (values[0] - len(H) * ROUNDING * values[-1]) * scale
    return np.zeros(len(H))


def _sparse_floor(H: Sparse) -> Array:
    """By diagonal dominance, or else by finding a shift that leaves all pivots positive."""
    diagonal = H.diagonal()
    dominance = 2 * diagonal - abs(H).sum(axis=1)
    if (dominance > 1e-3 * diagonal).all():
        return dominance
    order = sp.csgraph.reverse_cuthill_mckee(H, symmetric_mode=True)
    banded = H[order][:, order]
    envelope = np.arange(len(order)) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    if diagonal.min() > 0 and envelope.sum() <= MOST_FILL:
        for share in (1e-9, 1e-6, 1e-3, 1e-1):
            if not _is_definite(H - sp.diags_array(2 * share * diagonal)):
                break
            dominance = share * diagonal
    return dominance if (dominance > SIGNIFICANT * diagonal).all() else np.zeros_like(diagonal)


def _is_definite(H: Sparse) -> bool:
    try:
        return bool(qdldl.Solver(sp.csc_matrix(H)).factors()[1].min() > 0)
    except (ValueError, RuntimeError):  # A zero pivot.
        return False
