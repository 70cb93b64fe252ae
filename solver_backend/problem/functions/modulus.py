"""Proving strong convexity of diag(weight) + B'B + P."""

import numpy as np
import scipy.sparse as sp

from ...arrays import ROUNDING, Array, Index, Sparse
from ...linalg.definite import Cholesky
from ..operators import Operator, stored
from ..operators.lanczos import lanczos

LARGEST_EXACT = 400  # The order up to which all eigenvalues are computed.
LARGEST_DENSE = 4000
MOST_FLOPS = 2e8  # Of a sparse factorisation.
FEW_PRODUCTS, MOST_PRODUCTS = 1e6, 3e7  # That forming a sparse B'B takes.
SIGNIFICANT = 1e-11  # An eigenvalue below this share of the largest may be rounding.


def curvature_floor(weight: Array, B: Operator | None, P: Operator | None) -> Array:
    """A vector m with diag(m) <= diag(weight) + B'B + P in the semidefinite order."""
    if not (B or P) or not all(_has_cheap_matrix(K) for K in (B, P) if K):
        return weight
    B, P = (stored(K.matrix) if K and not K.is_stored else K for K in (B, P))
    parts = [K for K in (B, P) if K]
    is_coupled = np.zeros(weight.size, bool)
    for part in parts:
        is_coupled |= part.magnitude.adjoint(np.ones(part.shape[0])) > 0
    coupled = np.flatnonzero(is_coupled)
    own = weight[coupled]
    if not coupled.size:
        return weight
    if P is None and B is not None and B.shape[0] < (own == own.min()).sum():
        return weight  # B has a null vector on the entries of least weight.

    is_wide = P is None and B is not None and 2 * B.shape[0] < coupled.size
    if is_wide and own.min() > 0 and coupled.size > LARGEST_EXACT:
        return weight  # A term of low rank adds little to the least of many weights.
    floor = None
    is_dense = any(part.entries > 0.7 * np.prod(part.shape) for part in parts)
    if coupled.size > LARGEST_EXACT and not is_dense and _is_gram_useful(weight, B, P):
        gram = [part.matrix if part is P else part.matrix.T @ part.matrix for part in parts]
        floor = _sparse_floor(Sparse(sum(gram, sp.diags_array(weight)))[coupled][:, coupled])
    if floor is None and coupled.size <= LARGEST_DENSE:
        H = _dense_hessian(own, B, P, coupled)
        floor = _exact_floor(H) if len(H) <= LARGEST_EXACT else _verified_floor(Cholesky(H))
    if floor is None or floor.min() <= own.min():
        return weight
    modulus = weight.copy()
    modulus[coupled] = floor
    return modulus


def _has_cheap_matrix(K: Operator) -> bool:
    return K.is_stored or (K.shape[1] <= LARGEST_DENSE and K.entries <= FEW_PRODUCTS)


def _is_gram_useful(weight: Array, B: Operator | None, P: Operator | None) -> bool:
    """Whether B'B is cheap, or else a sample of its rows suggests that `_sparse_floor` can work."""
    products = np.square(np.diff(B.matrix.indptr), dtype=float).sum() if B else 0.0
    if B is None or P is not None or not FEW_PRODUCTS < products <= MOST_PRODUCTS:
        return bool(products <= MOST_PRODUCTS)
    squares = B.matrix.power(2).sum(axis=0)
    columns = np.flatnonzero(squares)
    sample = columns[:: 1 + columns.size // 30]
    rows = Sparse(B.matrix[:, sample].T) @ B.matrix
    is_dominant = (weight[sample] + 2 * squares[sample] > abs(rows).sum(axis=1)).all()
    return bool(is_dominant or columns.size * (rows.nnz / sample.size / 2) ** 2 <= MOST_FLOPS)


def _dense_hessian(own: Array, B: Operator | None, P: Operator | None, coupled: Index) -> Array:
    H = np.diag(own)
    if P is not None:
        is_whole = coupled.size == P.shape[1]
        H += (P.matrix if is_whole else P.matrix[coupled][:, coupled]).toarray()
    if B is not None:
        H += (B if coupled.size == B.shape[1] else B.restricted(coupled)).gram(np.ones(B.shape[0]))
    return H


def _exact_floor(H: Array) -> Array:
    """The least eigenvalue, less its error; after Jacobi scaling if the columns' scales hide it."""
    for scale in (np.ones(len(H)), H.diagonal()):
        if scale.min() > 0:
            roots = np.sqrt(scale)  # A product of two scales could underflow.
            values = np.linalg.eigvalsh(H / roots / roots[:, None])
            if values[0] > SIGNIFICANT * values[-1]:
                return (values[0] - len(H) * ROUNDING * values[-1]) * scale
    return np.zeros(len(H))


def _sparse_floor(H: Sparse) -> Array | None:
    """By diagonal dominance, or else by factorising. None if that would cost too much."""
    diagonal = H.diagonal()
    if diagonal.min() <= 0:
        return np.zeros_like(diagonal)
    dominance = 2 * diagonal - abs(H).sum(axis=1)
    if (dominance > 1e-3 * diagonal).all():
        return dominance
    if (cholesky := Cholesky(H, MOST_FLOPS)).work <= MOST_FLOPS:
        return _verified_floor(cholesky)
    return dominance if (dominance > SIGNIFICANT * diagonal).all() else None


def _verified_floor(cholesky: Cholesky) -> Array:
    """Estimate the least eigenvalue, and prove a little less by factorising the shifted H."""
    diagonal = cholesky.H.diagonal()
    rounding = 100 * SIGNIFICANT * diagonal
    solve = cholesky.solver(-rounding)
    if solve is None:
        return np.zeros_like(diagonal)
    scale = diagonal if diagonal.max() > 1e4 * diagonal.min() else np.ones_like(diagonal)
    root = np.sqrt(scale)
    least = 1 / lanczos(lambda v: root * solve(root * v), scale.size)
    for share in (0.95, 0.5):
        if cholesky.solver(-share * least * scale - rounding):
            return share * least * scale
    return rounding / 2
