"""Sparse, dense and matrix-free operators."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ...arrays import Array, Sparse, as_sparse, csr, require_numbers
from ...kernels import linear
from ...kernels.threads import CHUNK, chunks, over_range, share, thread_count
from .operator import Operator

TRANSPOSE_AFTER = 40  # Products with K', which is when sharing them has paid for a transpose.


def as_operator(K: Any, name: str = "K") -> Operator:
    """The fastest operator for a dense array, a sparse matrix or a `LinearOperator`."""
    if isinstance(K, Operator):
        return K
    if isinstance(K, LinearOperator):
        _require_adjoint(K, name)
        return MatrixFree(K)
    if np.ndim(K) != 2 or np.iscomplexobj(K):
        raise ValueError(f"{name} must be a real two-dimensional matrix or a LinearOperator.")
    matrix = as_sparse(K)
    require_numbers(matrix.data, name)
    is_dense = matrix.nnz >= max(CHUNK, 0.7 * matrix.shape[0] * matrix.shape[1])
    return DenseOperator(matrix) if is_dense else SparseOperator(matrix)


def _require_adjoint(K: LinearOperator, name: str) -> None:
    """The certificate is only as right as K' is."""
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal(K.shape[1]), rng.standard_normal(K.shape[0])
    try:
        forward, back = K.matvec(x), K.rmatvec(y)
    except NotImplementedError:
        raise ValueError(f"{name} has no rmatvec. Give the LinearOperator its transpose.") from None
    if np.iscomplexobj(forward) or np.iscomplexobj(back):
        raise ValueError(f"{name} must be real. Stack its real and imaginary parts.")
    require_numbers(np.concatenate([forward, back]), f"the products with {name}")
    if abs(forward @ y - x @ back) > 1e-5 * (np.linalg.norm(forward) + np.linalg.norm(back)):
        raise ValueError(f"The rmatvec of {name} is not the transpose of its matvec.")


class SparseOperator(Operator):
    """Compiled loops over CSR."""

    def __init__(self, matrix: Sparse) -> None:
        self._matrix, self.shape = matrix, matrix.shape
        self._parts = (matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data)
        self._nnz, self._adjoints = matrix.data.size, 0
        self.work = 0.6 * self._nnz + self.shape[0]
        self._last_scaled = (np.zeros(0), 0.0)

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        out = np.empty(self.shape[0]) if out is None else out
        if c is None:
            out.fill(0.0)
            c = out
        over_range(linear.multiply, out.size, self._nnz, *self._parts, x, c, out)
        return out

    def add_adjoint(self, y: Array, out: Array) -> Array:
        # Both ways add the same numbers in the same order, but only the first can be shared.
        self._adjoints += 1
        is_worth_it = self._nnz >= 4 * CHUNK and self._adjoints > TRANSPOSE_AFTER
        if is_worth_it and thread_count() > 1 and self._transpose is not None:
            return self._transpose.apply(y, out, out)
        linear.add_transposed(*self._parts, y, out)
        return out

    def scaled_norm(self, rows: Array | None, columns: Array | None) -> float:
        if rows is None and columns is None:
            return self.norm
        left, right = (
            np.ones(size) if factors is None else factors**-0.5
            for factors, size in zip((rows, columns), self.shape, strict=True)
        )
        known, norm = self._last_scaled  # A re-solve inherits the operator, and so this too.
        if not np.array_equal(known, scales := np.concatenate([left, right])):
            K = self._matrix
            entries = K.data * right[K.indices] * np.repeat(left, np.diff(K.indptr))
            norm = type(self)(csr(entries, K.indices, K.indptr, right.size)).norm
            self._last_scaled = (scales, norm)
        return norm

    def squared_norm_bound(self) -> float:
        return float(self.magnitude.adjoint(self.row_sums).max(initial=0.0))

    @cached_property
    def _transpose(self) -> "SparseOperator | None":
        if self._nnz > 8 * self.shape[0]:
            return None
        transpose = as_sparse(self._matrix.T)
        is_short = np.diff(transpose.indptr).max() < linear.LONG_ROW
        return SparseOperator(transpose) if is_short else None

    @property
    def matrix(self) -> Sparse:
        return self._matrix

    @cached_property
    def magnitude(self) -> Operator:
        K = self._matrix
        return type(self)(csr(np.abs(K.data), K.indices, K.indptr, K.shape[1]))


class DenseOperator(SparseOperator):
    """BLAS, for a large matrix with few zeros."""

    def __init__(self, matrix: Sparse) -> None:
        super().__init__(matrix)
        is_full = matrix.nnz == self.shape[0] * self.shape[1]
        self.array = matrix.data.reshape(self.shape) if is_full else matrix.toarray()
        self.work = 0.15 * self.array.size
        self._chunks = [slice(*ends) for ends in chunks(self.shape[0], self.array.size // 6)]

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        parts = share(np.dot, [(self.array[rows], x) for rows in self._chunks])
        return np.add(np.concatenate(parts), 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        out += sum(share(np.dot, [(y[rows], self.array[rows]) for rows in self._chunks]))
        return out

    @cached_property
    def column_squares(self) -> Array:
        return np.einsum("ij,ij->j", self.array, self.array)

    def squared_norm_bound(self) -> float:
        return np.inf

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        parts = np.zeros((len(self._chunks), out.size))
        calls = [
            (self.array[r], x, c[r], part) for r, part in zip(self._chunks, parts, strict=True)
        ]
        square = sum(share(linear.add_normal, calls))
        out += parts.sum(axis=0)
        return square


class MatrixFree(Operator):
    """A SciPy `LinearOperator` with `matvec` and `rmatvec`."""

    is_explicit = False

    def __init__(self, K: LinearOperator) -> None:
        self.K, self.shape = K, K.shape
        self.work = 5.0 * sum(K.shape)

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return np.add(self.K.matvec(x), 0.0 if c is None else c, out=out, dtype=float)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        out += self.K.rmatvec(y)
        return out

    @cached_property
    def matrix(self) -> Sparse:
        n = self.shape[1]
        columns = [sp.csc_array(self.apply(np.eye(1, n, j)[0])[:, None]) for j in range(n)]
        return as_sparse(sp.hstack(columns))

    @cached_property
    def magnitude(self) -> Operator:
        """The entries are hidden, so this is the constant matrix with the same norm."""
        m, n = self.shape
        entry = self.norm / np.sqrt(m * n)
        return MatrixFree(
            LinearOperator(
                (m, n),
                matvec=lambda x: np.full(m, entry * x.sum()),
                rmatvec=lambda y: np.full(n, entry * y.sum()),
                dtype=float,
            )
        )
