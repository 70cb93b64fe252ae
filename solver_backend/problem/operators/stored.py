"""Operators whose entries are stored."""

from functools import cached_property

import numpy as np

from ...arrays import Array, Index, Sparse, as_sparse, csr, selection
from ...kernels import linear, runs
from ...kernels.threads import CHUNK, over_range, thread_count
from .dense import DenseOperator, RecentProducts
from .operator import Operator

LEAST_RUN = 32  # Rows, on average, for `kernels.runs` to pay.
TRANSPOSE_AFTER = 40  # Products with K', which is when sharing them has paid for a transpose.


def is_dense(entries: int, shape: tuple[int, ...]) -> bool:
    """Whether a matrix is large and full enough for BLAS."""
    return entries >= max(CHUNK, 0.7 * shape[0] * shape[1])


def stored(matrix: Sparse) -> Operator:
    return (DenseOperator.of if is_dense(matrix.nnz, matrix.shape) else SparseOperator)(matrix)


def picking(index: Index, columns: int, scale: Array | float = 1.0) -> Operator:
    """x -> scale * x[index]."""
    return SparseOperator(selection(index, columns, scale))


class SparseOperator(Operator):
    """Compiled loops over CSR."""

    is_stored = True

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, self.shape = matrix, matrix.shape
        self.entries = self._nnz = matrix.data.size
        self.work, self._adjoints = 0.6 * self._nnz + self.shape[0], 0
        m, n = self.shape
        is_wide_data = m < n and self._nnz > max(4 * CHUNK, 16 * n, 32 * m)
        self._last = (RecentProducts(), RecentProducts()) if is_wide_data else None

    @cached_property
    def _parts(self) -> tuple[Index, Index, Array]:
        K = self.matrix
        return K.indptr.view(np.uint32), K.indices.view(np.uint32), K.data

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        if self._last is None:
            return self._apply(x, c, out)
        return np.add(self._last[0].of(self._apply, x), 0.0 if c is None else c, out=out)

    def _apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        out = np.empty(self.shape[0]) if out is None else out
        if c is None:
            out.fill(0.0)
            c = out
        if self._nnz > 8 * x.size and not x[:1].any() and not x.any():  # As most fits start.
            out[:] = c
            return out
        operands = (*self._parts, x, c, out)
        if self.runs is None:
            over_range(linear.multiply, out.size, self._nnz, *operands)
        else:
            over_range(runs.multiply, self.runs.size - 1, self._nnz // 4, self.runs, *operands)
        return out

    @cached_property
    def runs(self) -> Index | None:
        """The first row of each run of `kernels.runs`, if K is large and the runs are long."""
        if self.shape[0] < CHUNK // 8:
            return None
        starts = np.empty(self.shape[0] // LEAST_RUN, np.int64)
        count = runs.find_runs(*self._parts, starts)
        return starts[: count + 1] if count else None

    def add_adjoint(self, y: Array, out: Array) -> Array:
        if self._last is None:
            return self._add_adjoint(y, out)
        out += self._last[1].of(lambda v: self._add_adjoint(v, np.zeros(out.size)), y)
        return out

    def _add_adjoint(self, y: Array, out: Array) -> Array:
        if self.runs is not None:
            runs.add_transposed(self.runs, *self._parts, y, out)
            return out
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
        return SparseOperator(csr(data, self.matrix.indices, self.matrix.indptr, self.shape[1]))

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
        """Gershgorin's bound on K'K."""
        return float(self.magnitude.adjoint(self.row_sums).max(initial=0.0))

    @cached_property
    def selection(self) -> tuple[Index, Array] | None:
        if self._nnz == self.shape[0] and self._is_thin and (K := self.matrix).data.all():
            return K.indices.astype(np.intp), K.data
        return None

    @property
    def has_short_rows(self) -> bool:
        return 0 < self._nnz <= 6 * self.shape[0]

    def restricted(self, index: Index) -> Operator:
        places, indptr = np.full(self.shape[1], -1, np.int32), np.zeros_like(self.matrix.indptr)
        places[index] = np.arange(index.size)
        indices, data = np.empty(self._nnz + 1, np.int32), np.empty(self._nnz + 1)
        linear.take_columns(*self._parts, places, indptr, indices, data)
        return stored(csr(data[: indptr[-1]], indices[: indptr[-1]], indptr, index.size))

    def rows(self, index: Index) -> Operator:
        return stored(as_sparse(self.matrix[index]))

    @cached_property
    def band(self) -> int:  # type: ignore[override]
        K = self.matrix
        ends = K.indptr[1:][K.indptr[1:] > K.indptr[:-1]]
        return int((K.indices[ends - 1] - K.indices[np.append(0, ends)[:-1]]).max(initial=0))

    def link(self, parent: Index) -> None:
        linear.link(*self._parts[:2], parent)

    @cached_property
    def leading_columns(self) -> Index:
        K = self.matrix
        return K.indices.take(K.indptr[:-1], mode="clip") if K.nnz else super().leading_columns
