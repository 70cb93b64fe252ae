"""The interface of an affine map, and the map that is a stored matrix."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from solver_backend import memory
from solver_backend.arrays import Array, Index, Mask, Sparse, csr, is_uniform, join, row_of_entries
from solver_backend.problem.operators import Operator

from .kernels import add_rows, mix_rows, take_rows
from .rounding import MOST_KEPT, cleared, of_sum, plus, times

MOST_COLUMNS = 2**31 - 1
FEW_ENTRIES = 10_000  # Up to here, making a SciPy matrix costs more than a product.


class Affine(ABC):
    """x -> A x + offset. It is never changed.

    Every method works from the CSR `arrays`, so a subclass overrides those that it can do without
    them. They may be too large for one that `is_lazy`, so the terms and passes leave that whole.
    """

    size: int
    offset: Array
    is_lazy = False
    is_dense = False
    """Whether it holds a dense array, and makes its CSR arrays only on request."""
    is_sliced = False
    """Whether it holds slices of variables, and makes index arrays only on request."""

    @property
    @abstractmethod
    def explicit(self) -> "Affine":
        """An equal map that holds its CSR arrays."""

    @property
    def indexed(self) -> "Affine":
        """An equal map that is not sliced."""
        return self

    @cached_property
    def arrays(self) -> tuple[Index, Index, Array]:
        """indptr, indices and data. Rows are sorted, and hold no zeros."""
        return self.explicit.arrays

    @cached_property
    def rounding(self) -> Array | None:
        """For each entry of `data`, a bound on the error of the sums that made it, if any did."""
        return self.explicit.rounding

    @staticmethod
    def constant(values: ArrayLike) -> "Affine":
        offset = np.array(values, dtype=float, order="F").ravel(order="F")
        return Explicit(np.zeros(offset.size + 1, np.int32), _count(0), np.zeros(0), offset)

    @staticmethod
    def of(matrix: Sparse, offset: Array) -> "Affine":
        """Takes over `matrix`."""
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        indptr, indices = (a.astype(np.int32, copy=False) for a in (matrix.indptr, matrix.indices))
        return Explicit(indptr, indices, matrix.data.astype(float, copy=False), offset)

    @staticmethod
    def row(sums: Array, rounding: Array) -> "Affine":
        """x -> sums'x, without the coefficients that are within their `rounding`."""
        columns = np.flatnonzero(sums).astype(np.int32)
        indptr = np.array([0, columns.size], np.int32)
        return _significant(indptr, columns, sums[columns], np.zeros(1), rounding[columns])

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        """The rows of each part in turn."""
        if len(parts) == 1:
            return parts[0]
        return max(parts, key=lambda part: (part.is_lazy, part.is_dense))._stack(parts)

    @classmethod
    def _stack(cls, parts: Sequence["Affine"]) -> "Affine":
        ends: list[Index] = [np.zeros(1, np.int32)]
        filled = 0
        for part in parts:
            ends.append(part.indptr[1:] + filled if filled else part.indptr[1:])
            filled += part.data.size
        require_room(filled)
        indptr, offset = np.concatenate(ends), join([part.offset for part in parts])
        if parts[0].data.size == filled:  # As in maximum(e, 0).
            return Explicit(indptr, parts[0].indices, parts[0].data, offset, parts[0].rounding)
        indices = join([part.indices for part in parts], np.int32)
        has_sums = any(part.rounding is not None for part in parts)
        rounding = join([part.errors(0.0) for part in parts]) if has_sums else None
        return Explicit(indptr, indices, join([part.data for part in parts]), offset, rounding)

    @staticmethod
    def sum(parts: Sequence["Affine"]) -> "Affine":
        """In time linear in the number of parts."""
        if len(parts) <= 3:
            return sum(parts[1:], parts[0])
        size = parts[0].size
        return Affine.stack(parts).sum_over(np.arange(size * len(parts)).reshape(-1, size))

    @property
    def indptr(self) -> Index:
        return self.arrays[0]

    @property
    def indices(self) -> Index:
        return self.arrays[1]

    @property
    def data(self) -> Array:
        return self.arrays[2]

    @property
    def lengths(self) -> Index:
        """The number of entries in each row."""
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def is_constant(self) -> bool:
        return not self.is_lazy and self.entries == 0

    @property
    def is_selection(self) -> bool:
        """Whether every row has exactly one entry."""
        return not self.is_lazy and self.entries == self.size and bool(self.lengths.all())

    @property
    def is_stencil(self) -> bool:
        """Whether its `operator` is a `Stencil`."""
        return False

    @property
    def has_finite_matrix(self) -> bool:
        return bool(np.isfinite(self.data).all())

    @property
    def selection(self) -> tuple[Index, Array | float]:
        """The column and the coefficient of each row, if this is a selection."""
        return self.indices, self.data

    @property
    def entries(self) -> float:
        """The nonzero entries of A, or an estimate if it is lazy."""
        return self.data.size

    @property
    def width(self) -> int:
        """One more than the last column that is read."""
        return int(self.indices.max(initial=-1)) + 1

    @property
    def stored(self) -> "Affine":
        """The part that is not lazy, with the offset."""
        return self

    @property
    def operands(self) -> list["Affine"]:
        """The maps that lazy operators act on."""
        return []

    def settled(self) -> "Affine":
        """An equal map that is lazy only if that pays."""
        return self

    def errors(self, share: float) -> Array:
        """A bound on the error of each entry, once it is rounded by a further `share`."""
        errors = share * np.abs(self.data)
        return errors if self.rounding is None else errors + self.rounding

    def __neg__(self) -> "Affine":
        return self.scale(-1.0)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __add__(self, other: "Affine") -> "Affine":
        if other.is_constant:
            return self.with_offset(plus(self.offset, other.offset))
        if self.is_constant or other.is_lazy or other.is_dense > self.is_dense:
            return other + self
        indptr, indices, data = self._added(other, self.data, other.data)
        offset = plus(self.offset, other.offset)
        has_sums = data.size < self.data.size + other.data.size
        if not has_sums and self.rounding is None and other.rounding is None:
            return Explicit(indptr, indices, data, offset)
        rounding = self._added(other, self.errors(of_sum(2)), other.errors(of_sum(2)))[2]
        return _significant(indptr, indices, data, offset, rounding)

    def _added(self, other: "Affine", own: Array, others: Array) -> tuple[Index, Index, Array]:
        """The CSR arrays of the sum, with those numbers for the entries."""
        indptr, (indices, data) = np.zeros(self.size + 1, np.int32), room(own.size + others.size)
        add_rows(*self.arrays[:2], own, *other.arrays[:2], others, indptr, indices, data)
        return indptr, indices[: indptr[-1]], data[: indptr[-1]]

    def scale(self, factor: Array | float) -> "Affine":
        """Each row times its factor."""
        if not isinstance(factor, np.ndarray):
            data, has_zero = self.data * factor, factor == 0
        elif factor.size and is_uniform(factor):
            return self.scale(float(factor[0]))
        else:
            data = np.repeat(factor.astype(float, copy=False), self.lengths)
            data *= self.data
            has_zero = not factor.all()
        rounding = None if self.rounding is None else self.rounding * np.abs(data / self.data)
        scaled = Explicit(self.indptr, self.indices, data, self.offset * factor, rounding)
        return scaled.only(data != 0) if has_zero else scaled

    def factored(self, weights: Array) -> tuple["Affine", Array]:
        """Rows and weights with the same weighted norms, for rows that come by component."""
        return self, weights

    def only(self, is_kept: Mask) -> "Affine":
        """Without the entries of `stored` that are not marked."""
        before = np.concatenate([_count(1), is_kept.cumsum(dtype=np.int32)])
        return self.picked(is_kept, before[self.indptr], self.offset)

    def picked(self, entries: Mask | Index | slice, indptr: Index, offset: Array) -> "Affine":
        """The given entries, in the rows that `indptr` gives them."""
        rounding = None if self.rounding is None else self.rounding[entries]
        return Explicit(indptr, self.indices[entries], self.data[entries], offset, rounding)

    def with_offset(self, offset: Array) -> "Affine":
        return Explicit(*self.arrays, offset, self.rounding)

    def take(self, rows: Index) -> "Affine":
        """The given rows, in the order of `rows.ravel()`."""
        rows = rows.ravel().astype(np.int64, copy=False)
        if rows.size and rows[-1] - rows[0] == rows.size - 1 and is_increasing(rows):
            return self._run(int(rows[0]), int(rows[-1]) + 1)
        indptr = np.zeros(rows.size + 1, np.int64)
        np.cumsum(self.indptr[1:][rows] - self.indptr[rows], out=indptr[1:])
        (indices, data), indptr = room(int(indptr[-1])), indptr.astype(np.int32)
        take_rows(*self.arrays, rows, indptr, indices, data)
        if self.rounding is None:
            return Explicit(indptr, indices, data, self.offset[rows])
        rounding = np.empty(data.size)
        take_rows(*self.arrays[:2], self.rounding, rows, indptr, indices, rounding)
        return Explicit(indptr, indices, data, self.offset[rows], rounding)

    def sample(self, rows: Index) -> "Affine":
        """`take` for a few rows, once: it does not make the arrays of all the others."""
        return self.take(rows)

    def _run(self, start: int, stop: int) -> "Affine":
        entries = slice(self.indptr[start], self.indptr[stop])
        indptr = self.indptr[start : stop + 1] - self.indptr[start]
        return self.picked(entries, indptr, self.offset[start:stop])

    def where(self, is_kept: Mask) -> "Affine":
        """The marked rows."""
        return self if is_kept.all() else self.take(np.flatnonzero(is_kept))

    def sum_over(self, groups: Index, weights: ArrayLike = 1.0) -> "Affine":
        """Row i is the weighted sum of the rows `groups[:, i]`."""
        dim, count = groups.shape
        data = np.empty((count, dim))
        data.T[:] = weights
        rows = groups.T.ravel().astype(np.int32)
        return self.mix(Explicit(dim * _count(count + 1), rows, data.ravel(), np.zeros(count)))

    def mix(self, M: "Matrix") -> "Affine":
        """M times this map."""
        indices = M.indices
        if indices.size < self.size:
            products = int((self.indptr[1:][indices] - self.indptr[indices]).sum())
        elif self.is_selection:
            products = indices.size
        else:
            products = int(self.lengths[indices].sum())
        if products > 4 * (indices.size + self.data.size) + 10_000:
            return self._product(M)
        out, is_sorted, has_sums = self._mixed(M, M.data, self.data, products)
        has_sums = has_sums or _rounding(M) is not None or self.rounding is not None
        if is_sorted and not has_sums:
            return out
        weights, share = _magnitudes(M)
        errors = self._mixed(M, weights, self.errors(share), products)[0].data
        if is_sorted:
            return _significant(*out.arrays, out.offset, errors)
        both = csr(out.data.astype(complex), out.indices, out.indptr, MOST_COLUMNS)
        both.data.imag = errors
        both.sum_duplicates()
        if has_sums or both.nnz < errors.size:
            return _significant_complex(both, out.offset)
        return Affine.of(both.real.copy(), out.offset)

    def _mixed(
        self, M: "Matrix", weights: Array, own: Array, products: int
    ) -> tuple["Affine", bool, bool]:
        """What `mix_rows` makes of M and this map, with those numbers for their entries."""
        ends, (columns, values) = np.zeros(M.indptr.size, np.int32), room(products)
        offset, terms = np.empty(ends.size - 1), np.empty(ends.size - 1)
        factors = (M.indptr, M.indices, weights, *self.arrays[:2], own, self.offset)
        found = mix_rows(*factors, ends, columns, values, offset, terms)
        offset = cleared(offset, terms) if offset.any() else offset
        return Explicit(ends, columns[: ends[-1]], values[: ends[-1]], offset), *found

    def _product(self, M: "Matrix") -> "Affine":
        """`mix` where many products fall on one entry, as between dense matrices."""
        used, local = np.unique(self.indices, return_inverse=True)
        outer = partial(csr, indices=M.indices, indptr=M.indptr, columns=self.size)
        reach = outer(np.ones(M.data.size)) @ self.lengths
        require_room(int(np.minimum(reach, used.size).sum()))
        fills = M.data.size / (reach.size * self.size), local.size / (self.size * used.size)

        def product(left: Array, right: Array) -> Any:
            L, R = outer(left), csr(right, local, self.indptr, used.size)
            return L.toarray() @ R.toarray() if min(fills) > 0.2 else L @ R

        weights, share = _magnitudes(M)
        both = Sparse(product(M.data, self.data) + 1j * product(weights, self.errors(share)))
        both = csr(both.data, used[both.indices], both.indptr, MOST_COLUMNS)
        both.sum_duplicates()
        return _significant_complex(both, times(outer(M.data), self.offset))

    def compose(self, inner: "Affine") -> "Affine":
        """x -> this map of inner(x)."""
        composed = inner.mix(self)
        return composed.with_offset(plus(composed.offset, self.offset))

    def to_sparse(self, columns: int) -> Sparse:
        return csr(self.data, self.indices, self.indptr, columns)

    def operator(self, columns: int) -> Any:
        """A, as anything that the backend's `Block` takes."""
        return self.to_sparse(columns)

    def at(self, x: Array) -> Array:
        if self.is_selection:
            columns, slope = self.selection
            return slope * x[columns] + self.offset
        if self.data.size > FEW_ENTRIES:
            return self.to_sparse(x.size) @ x + self.offset
        products = self.data * x[self.indices]
        return np.bincount(row_of_entries(self.indptr), products, self.size) + self.offset

    def adjoint(self, y: Array, columns: int) -> Array:
        """A'y."""
        if self.data.size > FEW_ENTRIES:
            return self.to_sparse(columns).T @ y
        products = self.data * np.repeat(y, self.lengths)
        return dense_row(self.indices, products, columns)


Matrix: TypeAlias = Affine | Sparse
"""What has the CSR arrays `indptr`, `indices` and `data`. Any offset is left out."""


class Explicit(Affine):
    """Bare CSR arrays."""

    def __init__(
        self,
        indptr: Index,
        indices: Index,
        data: Array,
        offset: Array,
        rounding: Array | None = None,
    ) -> None:
        self.arrays, self.rounding = (indptr, indices, data), rounding
        self.offset, self.size = offset, offset.size

    @property
    def explicit(self) -> Affine:
        return self


def _significant(
    indptr: Index, indices: Index, sums: Array, offset: Array, rounding: Array
) -> Affine:
    """The map of those sums that exceed their rounding. What is not finite stays, to be refused."""
    sizes = np.abs(sums)
    rows = Explicit(indptr, indices, sums, offset, np.minimum(rounding, MOST_KEPT * sizes))
    is_rounding = (sizes <= rounding) & (sizes < np.inf)
    return rows.only(~is_rounding) if is_rounding.any() else rows


def _significant_complex(both: Sparse, offset: Array) -> Affine:
    """`_significant` for a complex matrix, which holds each sum plus 1j times its rounding."""
    indptr, indices = (a.astype(np.int32, copy=False) for a in (both.indptr, both.indices))
    return _significant(indptr, indices, both.data.real.copy(), offset, both.data.imag)


def dense_row(indices: Index, data: Array, size: int) -> Array:
    """The vector with those entries, added up."""
    return np.bincount(indices, data, size).astype(float, copy=False)


def row_times(row: Matrix, K: Operator) -> Affine:
    """A single row times K, from products with K'."""
    weights, share = _magnitudes(row)
    y, sizes = (dense_row(row.indices, one, K.shape[0]) for one in (row.data, weights))
    return Affine.row(K.adjoint(y), share * K.magnitude.adjoint(sizes))


def _rounding(M: Matrix) -> Array | None:
    return M.rounding if isinstance(M, Affine) else None


def _magnitudes(M: Matrix) -> tuple[Array, float]:
    """Weights W and a share for which the error of M A is at most W A.errors(share)."""
    share, rounding = of_sum(int((M.indptr[1:] - M.indptr[:-1]).max(initial=0))), _rounding(M)
    return np.abs(M.data) if rounding is None else np.abs(M.data) + rounding / share, share


def _count(size: int) -> Index:
    return np.arange(size, dtype=np.int32)


def is_increasing(index: Index) -> bool:
    """Along the last axis, strictly."""
    return bool((index[..., 1:] > index[..., :-1]).all())


def room(entries: int) -> tuple[Index, Array]:
    require_room(entries)
    return np.empty(entries, np.int32), np.empty(entries)


def require_room(entries: int) -> None:
    remedy = "Use sparse data, or name dense intermediate results with variables of their own."
    memory.require(30.0 * entries, f"A matrix with {entries:,} nonzero entries", remedy)
    if entries > MOST_COLUMNS:
        raise MemoryError(f"A matrix has {entries:,} nonzero entries, above 2^31. {remedy}")
