"""Operators whose entries are stored."""

from functools import cached_property

import numpy as np

from ...arrays import Array, Index, Sparse, as_sparse, csr, selection
from ...kernels import linear
from ...kernels.threads import CHUNK, chunks, over_range, share, thread_count
from .operator import Operator, weighted_gram

TRANSPOSE_AFTER = 40  # Products with K', which is when sharing them has paid for a transpose.


def stored(matrix: Sparse) -> "SparseOperator":
    is_dense = matrix.nnz >= max(CHUNK, 0.7 * matrix.shape[0] * matrix.shape[1])
    return DenseOperator(matrix) if is_dense else SparseOperator(matrix)


def picking(index: Index, columns: int, scale: Array | float = 1.0) -> Operator:
    """x -> scale * x[index]."""
    return SparseOperator(selection(index, columns, scale))


class SparseOperator(Operator):
    """Compiled loops over CSR."""

    is_stored = True

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, self.shape = matrix, matrix.shape
        self._parts = (matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data)
        self.entries = self._nnz = matrix.data.size
        self.work, self._adjoints = 0.6 * self._nnz + self.shape[0], 0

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

    @cached_property
    def _transpose(self) -> Operator | None:
        if self._nnz > 8 * self.shape[0]:
            return None
        return self.T if np.bincount(self.matrix.indices).max() < linear.LONG_ROW else None

    # Stored operators combine at once unless that multiplies their entries.

    def __matmul__(self, inner: Operator) -> Operator:
        if isinstance(inner, SparseOperator) and (self._is_thin or inner._is_thin):
            return stored(as_sparse(self.matrix @ inner.matrix))
        return super().__matmul__(inner)

    def __add__(self, other: Operator) -> Operator:
        if isinstance(other, SparseOperator):
            return stored(as_sparse(self.matrix + other.matrix))
        return super().__add__(other)

    @property
    def T(self) -> Operator:
        return stored(as_sparse(self.matrix.T))

    @property
    def _is_thin(self) -> bool:
        return bool(np.diff(self.matrix.indptr).max(initial=0) <= 1)

    @cached_property
    def is_thin(self) -> tuple[bool, bool]:  # type: ignore[override]
        is_few = self._nnz <= self.shape[1]
        return self._is_thin, is_few and np.bincount(self.matrix.indices).max(initial=0) <= 1

    def equals(self, other: Operator) -> bool:
        if not isinstance(other, SparseOperator) or self.shape != other.shape:
            return False
        return self.matrix is other.matrix or all(map(np.array_equal, self._parts, other._parts))

    def _with_entries(self, data: Array) -> Operator:
        return type(self)(csr(data, self.matrix.indices, self.matrix.indptr, self.shape[1]))

    @cached_property
    def magnitude(self) -> Operator:
        return self._with_entries(np.abs(self.matrix.data))

    def squares(self) -> Operator:
        return self._with_entries(np.square(self.matrix.data))

    @property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def scaled(self, rows: Array, columns: Array) -> Operator:
        K = self.matrix
        return self._with_entries(K.data * columns[K.indices] * np.repeat(rows, np.diff(K.indptr)))

    def squared_norm_bound(self) -> float:
        """Gershgorin's."""
        return float(self.magnitude.adjoint(self.row_sums).max(initial=0.0))

    @cached_property
    def selection(self) -> tuple[Index, Array] | None:
        K = self.matrix
        if K.nnz == K.shape[0] and self._is_thin and K.data.all():
            return K.indices.astype(np.intp), K.data
        return None

    @property
    def differences(self) -> Sparse | None:
        return self.matrix if 0 < self._nnz <= 6 * self.shape[0] else None

    def link(self, parent: Index) -> None:
        linear.link(*self._parts[:2], parent)

    @cached_property
    def leading_columns(self) -> Index:
        K = self.matrix
        return K.indices.take(K.indptr[:-1], mode="clip") if K.nnz else super().leading_columns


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

    def link(self, parent: Index) -> None:
        # One full row joins all that the others do.
        indptr, indices, _ = self._parts
        linear.link(indptr[:2] if indptr[1] == self.shape[1] else indptr, indices, parent)

    def restricted(self, index: Index) -> Operator:
        (m, _), n = self.shape, index.size
        columns = np.tile(np.arange(n, dtype=np.int32), m)
        return stored(csr(self.array.take(index, axis=1).ravel(), columns, n * np.arange(m + 1), n))

    def gram(self, weights: Array) -> Array:
        return weighted_gram(self.array, weights)

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        parts = np.zeros((len(self._chunks), out.size))
        calls = [
            (self.array[r], x, c[r], part) for r, part in zip(self._chunks, parts, strict=True)
        ]
        square = sum(share(linear.add_normal, calls))
        out += parts.sum(axis=0)
        return square
