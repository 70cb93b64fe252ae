"""A dense matrix, used without a copy."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...arrays import Array, Index, Sparse, as_sparse, csr, row_of_entries
from ...kernels import dense as kernels
from ...kernels import linear
from ...kernels.threads import chunks, share
from .operator import Operator, join_columns, weighted_gram

FEW_COLUMNS = 1 / 20  # The share of them below which a gather beats a pass over the matrix.
SLAB = 1 << 16  # Entries that are made sparse at a time.


class RecentProducts:
    """The last two products, which an algorithm, its check and the next solve ask for in turn."""

    _known: tuple[tuple[Array, Array], ...] = ()

    def of(self, product: Callable[[Array], Array], v: Array) -> Array:
        known = self._known
        pair = next((one for one in known if np.array_equal(one[0], v)), None)
        pair = pair or (v.copy(), product(v))
        self._known = (pair, *[one for one in known if one is not pair][:1])
        return pair[1]


class DenseProducts(Operator):
    """diag(scale) array on the columns from `first` on, plus a sparse `rest` on the others.

    That is data with weights and an intercept. The array, in either order, is never copied.
    A `degree` of 1 stands for the magnitudes of its entries, and one of 2 for their squares.
    """

    def __init__(self, array: Array, scale: Array, first: int, rest: Sparse, degree: int) -> None:
        self.array, self.scale, self.rest, self.degree = array, scale, rest, degree
        self.shape, self.span = rest.shape, slice(first, first + array.shape[1])
        self.entries, self.work = array.size + rest.nnz, 0.15 * array.size + rest.nnz
        self._is_by_rows = array.flags.c_contiguous
        self._lines = array if self._is_by_rows else array.T
        self._chunks = [slice(*ends) for ends in chunks(len(self._lines), array.size // 6)]
        self._rest = (rest.indptr.view(np.uint32), rest.indices.view(np.uint32), rest.data)
        self._last = RecentProducts(), RecentProducts()

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        s = self._last[0].of(self._along if self._is_by_rows else self._across, x[self.span])
        s = np.add(self.scale * s, 0.0 if c is None else c, out=out)
        if self._rest[2].size:
            linear.multiply(0, s.size, *self._rest, x, s, s)
        return s

    def add_adjoint(self, y: Array, out: Array) -> Array:
        product = self._across if self._is_by_rows else self._along
        own = self._last[1].of(product, self.scale * y)
        if self._rest[2].size:
            linear.add_transposed(*self._rest, y, out)
        out[self.span] += own
        return out

    def _along(self, v: Array) -> Array:
        """The lines of the array (its rows or columns, as they lie in memory) times v."""
        lines, out = self._lines, np.empty(len(self._lines))
        if np.count_nonzero(v) < FEW_COLUMNS * v.size:
            lines, v = lines.take(used := np.flatnonzero(v), axis=1), v[used]
        if self.degree:
            calls = [(lines[k], self.degree == 2, v, out[k]) for k in self._chunks]
            share(kernels.sizes_along, calls)
        else:
            share(np.dot, [(lines[k], v, out[k]) for k in self._chunks])
        return out

    def _across(self, v: Array) -> Array:
        """v times the lines."""
        lines, parts = self._lines, np.zeros((len(self._chunks), self._lines.shape[1]))
        pairs = list(zip(self._chunks, parts, strict=True))
        if self.degree:
            share(kernels.sizes_across, [(lines[k], self.degree == 2, v[k], to) for k, to in pairs])
        else:
            share(np.dot, [(v[k], lines[k], to) for k, to in pairs])
        return parts.sum(axis=0)


class DenseOperator(DenseProducts):
    """BLAS, for a large matrix with few zeros."""

    is_stored = True

    def __init__(
        self, array: Array, scale: Array | None = None, first: int = 0, rest: Sparse | None = None
    ) -> None:
        array = array if array.flags.forc else np.ascontiguousarray(array)
        scale = np.ones(len(array)) if scale is None else scale
        super().__init__(array, scale, first, Sparse(array.shape) if rest is None else rest, 0)

    @staticmethod
    def of(matrix: Sparse) -> "DenseOperator":
        is_full = matrix.nnz == matrix.shape[0] * matrix.shape[1]
        K = DenseOperator(matrix.data.reshape(matrix.shape) if is_full else matrix.toarray())
        K.matrix, K.entries = matrix, matrix.nnz
        return K

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        if self._rest[2].size or not self._is_by_rows:
            return super().add_normal(x, c, out)
        parts, own = np.zeros((len(self._chunks), self.array.shape[1])), x[self.span]
        calls = [
            (self.array[k], self.scale[k], own, c[k], part)
            for k, part in zip(self._chunks, parts, strict=True)
        ]
        square = sum(share(kernels.add_normal, calls))
        out[self.span] += parts.sum(axis=0)
        return square

    def equals(self, other: Operator) -> bool:
        if not isinstance(other, DenseOperator) or self.shape != other.shape:
            return False
        borders = [(K.span.start, K.scale, *K._rest) for K in (self, other)]
        return all(map(np.array_equal, *borders)) and (
            self.array.__array_interface__ == other.array.__array_interface__
            or np.array_equal(self.array, other.array)
        )

    def _power(self, degree: int) -> Operator:
        scale, rest = np.abs(self.scale) ** degree, abs(self.rest).power(degree)
        return DenseProducts(self.array, scale, self.span.start, rest, degree)

    @cached_property
    def magnitude(self) -> Operator:
        return self._power(1)

    def squares(self) -> Operator:
        return self._power(2)

    @property
    def diagonal(self) -> Array:
        diagonal, own = self.rest.diagonal(), self.array[self.span.start :].diagonal()
        diagonal[self.span] = self.scale[self.span] * own
        return diagonal

    def link(self, parent: Index) -> None:
        """A few rows usually join all of the array's columns, and then the rest add nothing."""
        m, k = self.array.shape
        roots, height = np.arange(k, dtype=np.int32), 1 + SLAB // k
        for rows in [slice(1), *(slice(start, start + height) for start in range(1, m, height))]:
            slab = as_sparse(self.array[rows] * self.scale[rows, None])
            linear.link(slab.indptr.view(np.uint32), slab.indices.view(np.uint32), roots)
            if not roots.any():
                break
        join_columns(parent, self.span.start + np.arange(k), self.span.start + roots)
        rows_of_rest = row_of_entries(self.rest.indptr)
        join_columns(parent, self.leading_columns[rows_of_rest], self.rest.indices)

    @cached_property
    def leading_columns(self) -> Index:
        columns = np.full(self.shape[0], self.span.start, np.int32)
        late = np.flatnonzero(self.array[:, 0] * self.scale == 0)
        is_entry = (self.array[late] != 0) & (self.scale[late, None] != 0)
        columns[late] += is_entry.argmax(axis=1).astype(np.int32)
        empty, starts = late[~is_entry.any(axis=1)], self.rest.indptr
        empty = empty[starts[empty] < starts[empty + 1]]
        columns[empty] = self.rest.indices[starts[empty]]
        return columns

    def restricted(self, index: Index) -> Operator:
        first, last = index.searchsorted([self.span.start, self.span.stop]).tolist()
        own = index[first:last] - self.span.start
        if not own.size:
            return DenseOperator(self.rest[:, index].toarray())
        array = self.array.take(own, axis=1) if self._is_by_rows else self.array.T[own].T
        rest = as_sparse(self.rest[:, index]) if self.rest.nnz else Sparse((len(array), index.size))
        return DenseOperator(array, self.scale, first, rest)

    def rows(self, index: Index) -> Operator:
        rest = as_sparse(self.rest[index])
        return DenseOperator(self.array[index], self.scale[index], self.span.start, rest)

    def toarray(self, rows: slice = slice(None)) -> Array:
        """The given rows of the whole matrix, as a dense array."""
        if self.array.shape == self.shape:
            return self.scale[rows, None] * self.array[rows]
        whole = self.rest[rows].toarray()
        np.multiply(self.scale[rows, None], self.array[rows], out=whole[:, self.span])
        return whole

    def gram(self, weights: Array) -> Array:
        return weighted_gram(self.toarray, self.shape[1], weights)

    @cached_property
    def matrix(self) -> Sparse:
        own = as_sparse(self.scale[:, None] * self.array)
        own = csr(own.data, own.indices + np.int32(self.span.start), own.indptr, self.shape[1])
        return as_sparse(own + self.rest) if self.rest.nnz else own
