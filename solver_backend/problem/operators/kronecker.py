"""Products with a matrix on either side of the unknown one."""

from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays import Index, Sparse, as_sparse
from .array_map import ArrayMap
from .operator import STORED_GAIN, Operator, join_columns
from .probing import require_matrix
from .stored import stored

DENSE_WORK, SPARSE_WORK = 0.05, 0.5  # For each real product.
LARGEST_SVD = 150  # The order up to which a factor's norm is computed exactly.


class Factor:
    """A real or complex matrix, stored as it multiplies fastest."""

    def __init__(self, matrix: Any, is_identity: bool = False) -> None:
        self.is_identity, self.is_complex = is_identity, np.iscomplexobj(matrix)
        self.shape, dtype = matrix.shape, complex if self.is_complex else float
        self.entries = matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix)
        self.is_sparse = is_identity or SPARSE_WORK * self.entries < DENSE_WORK * prod(self.shape)
        if self.is_sparse:
            self.matrix = sp.csr_array(matrix, dtype=dtype, copy=True)
        else:
            self.matrix = np.array(matrix.toarray() if sp.issparse(matrix) else matrix, dtype)

    @staticmethod
    def identity(size: int) -> "Factor":
        return Factor(sp.eye_array(size), is_identity=True)

    def work(self, vectors: int) -> float:
        """A dense matrix is read from memory once, however few the vectors."""
        if self.is_sparse:
            return 0.0 if self.is_identity else 5e3 + (SPARSE_WORK * vectors + 1) * self.entries
        return 2e3 + (DENSE_WORK * vectors + 0.3) * self.matrix.size

    def times(self, Z: Any) -> Any:
        """M Z."""
        return Z if self.is_identity else _product(self.matrix, Z)

    def on_rows(self, Z: Any) -> Any:
        """Z M^T."""
        if self.is_identity or self.is_sparse:
            return self.times(Z.T).T
        return _product(Z, self._transposed)

    @cached_property
    def _transposed(self) -> Any:
        return np.ascontiguousarray(self.matrix.T) if self.is_complex else self.matrix.T

    def mapped(self, function: Callable[[Any], Any]) -> "Factor":
        """The matrix of f(entry), for a function with f(0) = 0 and f(1) = 1."""
        if self.is_identity:
            return self
        if not self.is_sparse:
            return Factor(function(self.matrix))
        M = self.matrix
        return Factor(sp.csr_array((function(M.data), M.indices, M.indptr), self.shape))

    @cached_property
    def adjoint(self) -> "Factor":
        return self if self.is_identity else Factor(self.matrix.conj().T)

    @cached_property
    def pattern(self) -> Operator:
        return stored(as_sparse(abs(self.matrix)))

    @cached_property
    def norm(self) -> float:
        M = self.matrix
        if self.is_identity:
            return 1.0
        if not self.is_sparse and min(self.shape) <= LARGEST_SVD:
            gram = M @ M.conj().T if self.shape[0] < self.shape[1] else M.conj().T @ M
            return float(np.sqrt(np.linalg.eigvalsh(gram)[-1] * (1 + 1e-12)))
        return Kronecker(Factor.identity(1), self, self.is_complex).estimated_norm(np.inf)

    @cached_property
    def roots(self) -> Index:
        """For each column, the first column of its connected component."""
        parent = np.arange(self.shape[1], dtype=np.int32)
        self.pattern.link(parent)
        return parent

    def equals(self, other: "Factor") -> bool:
        is_alike = (self.shape, self.is_sparse) == (other.shape, other.is_sparse)
        return is_alike and not (self.matrix != other.matrix).sum()


def _product(A: Any, B: Any) -> Any:
    """A B. A real A meets the parts of a complex B as real columns, in half the time."""
    if A.dtype == float and B.dtype == complex:
        return np.ascontiguousarray(A @ np.ascontiguousarray(B).view(float)).view(complex)
    return A @ B


class Kronecker(ArrayMap):
    """Z -> P Z Q^T for a row-major Z, whose matrix is kron(P, Q)."""

    def __init__(self, P: Factor, Q: Factor, takes_complex: bool = False) -> None:
        (p, m), (q, n) = P.shape, Q.shape
        gives_complex = takes_complex or P.is_complex or Q.is_complex
        super().__init__((p * q, m * n), takes_complex, gives_complex)
        self.P, self.Q, parts = P, Q, (1 + takes_complex) * (1 + gives_complex)
        self.key = (P, Q, takes_complex)
        orders = P.work(n) + Q.work(p), Q.work(m) + P.work(q)
        self._is_P_first = orders[0] < orders[1]
        self.work = (3 + takes_complex if gives_complex else 1) * min(orders) + sum(self.shape) / 2
        self.entries = float(parts * P.entries * Q.entries)

    def forward(self, z: Any) -> Any:
        return _both_sides(self.P, z, self.Q, self._is_P_first)

    def backward(self, z: Any) -> Any:
        return _both_sides(self.P.adjoint, z, self.Q.adjoint, not self._is_P_first)

    def after(self, inner: "Kronecker") -> "Kronecker | None":
        """The composition, if on each side one of the two factors is the identity."""
        pairs = (self.P, inner.P), (self.Q, inner.Q)
        is_joinable = self.takes_complex == inner.gives_complex and all(
            a.shape[1] == b.shape[0] and (a.is_identity or b.is_identity) for a, b in pairs
        )
        P, Q = (b if a.is_identity else a for a, b in pairs)
        return Kronecker(P, Q, inner.takes_complex) if is_joinable else None

    def describe(self) -> str:
        left, right = (
            f"<{'x'.join(map(str, shape))} array>" for shape in (self.Q.shape, self.P.shape[::-1])
        )
        factors = [left] * (not self.Q.is_identity) + ["X"] + [right] * (not self.P.is_identity)
        return f"{' @ '.join(factors)}, one factor at a time"

    def entrywise(self, function: Callable[[Any], Any], is_complex: bool) -> "Kronecker":
        return Kronecker(self.P.mapped(function), self.Q.mapped(function), is_complex)

    def squared_norm_bound(self) -> float:
        return (self.P.norm * self.Q.norm) ** 2

    @property
    def has_tight_bound(self) -> bool:
        return self.takes_complex == self.gives_complex

    def link(self, parent: Index) -> None:
        roots = self._columns(self.P.roots, self.Q.roots, self.takes_complex)
        join_columns(parent, np.arange(parent.size), roots)

    @cached_property
    def leading_columns(self) -> Index:
        of_P, of_Q = (factor.pattern.leading_columns for factor in (self.P, self.Q))
        return self._columns(of_P, of_Q, self.gives_complex)

    def _columns(self, of_P: Index, of_Q: Index, is_twice: bool) -> Index:
        columns = (of_P[:, None] * self.Q.shape[1] + of_Q).ravel() * (1 + self.takes_complex)
        return columns.repeat(1 + is_twice)

    def restricted(self, index: Index) -> Operator:
        entries = self.entries * index.size / self.shape[1]
        if self.gives_complex or entries > STORED_GAIN * self.work:
            return super().restricted(index)
        (i, at_i), (j, at_j) = (
            np.unique(at, return_inverse=True) for at in np.divmod(index, self.Q.shape[1])
        )
        P, Q = sp.csr_array(self.P.matrix[:, i]), sp.csr_array(self.Q.matrix[:, j])
        return stored(as_sparse(sp.kron(P, Q, "csr")[:, at_i * j.size + at_j]))

    @cached_property
    def matrix(self) -> Sparse:
        require_matrix(self.entries)
        P, Q = (sp.csr_array(factor.matrix) for factor in (self.P, self.Q))
        return self._real_matrix(sp.kron(P, Q, "csr"))


def _both_sides(P: Factor, z: Any, Q: Factor, is_P_first: bool) -> Any:
    Z = z.reshape(P.shape[1], Q.shape[1])
    return Q.on_rows(P.times(Z)) if is_P_first else P.times(Q.on_rows(Z))
