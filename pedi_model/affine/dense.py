"""A dense data matrix times a vector of unknowns, which reaches the backend without a copy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from solver_backend.arrays import Array, Index, as_sparse, join
from solver_backend.kernels.dense import survey
from solver_backend.problem.operators.dense import DenseOperator
from solver_backend.problem.operators.stored import is_dense

from .affine import Affine, Explicit, Matrix, require_room, row_times
from .gather import Gather
from .rounding import plus


@dataclass(frozen=True, eq=False)
class Data:
    """x -> array x[first : first + width], for an array of finite numbers."""

    array: Array
    first: int
    lengths: Index
    """The nonzero entries in each row, of which there are at least two."""

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.array.shape[1])


def dense_product(array: Array, rows: Gather) -> Affine | None:
    """array @ rows, if the array is large and the rows are a multiple of a run of unknowns."""
    columns, slope = rows.selection
    is_large = rows.size == array.shape[1] and is_dense(array.size, array.shape)
    if not is_large or rows.offset.any() or (np.diff(columns) != 1).any():
        return None
    lengths = np.empty(len(array), np.int32)
    if array.flags.c_contiguous:
        is_finite = survey(array, lengths)
    else:
        is_finite, lengths = bool(np.isfinite(array).all()), np.count_nonzero(array, axis=1)
    if not is_finite:
        return None
    data, zero = Data(array, int(columns[0]), lengths), np.zeros(len(array))
    product = Dense(data, zero + slope, Affine.constant(zero))
    is_kept = lengths.min() > 1 and is_dense(int(lengths.sum()), array.shape)
    return product if is_kept else product.explicit


class Dense(Affine):
    """x -> factors * data(x) + rest(x). Not all factors are zero, and `rest` reads other unknowns.

    Whatever moves or mixes the rows works from the CSR arrays, which are then made.
    """

    is_dense = True

    def __init__(self, data: Data, factors: Array, rest: Affine) -> None:
        self._data, self.factors, self.rest = data, factors, rest
        self.size, self.offset = rest.size, rest.offset

    @cached_property
    def explicit(self) -> Affine:
        require_room(int(self.entries))
        own = as_sparse(self._data.array)
        values = own.data * np.repeat(self.factors, self._data.lengths)
        columns = own.indices + np.int32(self._data.first)
        rows = Explicit(own.indptr, columns, values, np.zeros(self.size))
        return ((rows if self.factors.all() else rows.only(values != 0)) + self.rest).explicit

    @property
    def lengths(self) -> Index:
        return self._data.lengths * (self.factors != 0) + self.rest.lengths

    @property
    def entries(self) -> float:
        return int(self._data.lengths[self.factors != 0].sum()) + self.rest.entries

    @property
    def has_finite_matrix(self) -> bool:
        return bool(np.isfinite(self.factors).all()) and self.rest.has_finite_matrix

    @property
    def width(self) -> int:
        return max(self._data.span.stop, self.rest.width)

    def __add__(self, other: Affine) -> Affine:
        if isinstance(other, Dense) and other._data is self._data:
            factors = plus(self.factors, other.factors)
            if factors.all():
                return Dense(self._data, factors, self.rest + other.rest)
        span = self._data.span
        is_light = not other.is_lazy and 4 * other.entries < self.entries
        if not is_light or ((other.indices >= span.start) & (other.indices < span.stop)).any():
            return super().__add__(other)
        return Dense(self._data, self.factors, self.rest + other)

    def scale(self, factor: Array | float) -> Affine:
        if not (factors := self.factors * factor).any():
            return super().scale(factor)
        return Dense(self._data, factors, self.rest.scale(factor))

    def with_offset(self, offset: Array) -> Affine:
        return Dense(self._data, self.factors, self.rest.with_offset(offset))

    @classmethod
    def _stack(cls, parts: Sequence[Affine]) -> Affine:
        return Stacked(parts)

    def take(self, rows: Index) -> Affine:
        if np.array_equal(rows := rows.ravel(), np.arange(self.size)):
            return self
        return super().take(rows) if rows.size else Affine.constant([])

    def sample(self, rows: Index) -> Affine:
        data = Data(self._data.array[rows], self._data.first, self._data.lengths[rows])
        return Dense(data, self.factors[rows], self.rest.take(rows)).explicit

    def mix(self, M: Matrix) -> Affine:
        if M.indptr.size != 2:
            return super().mix(M)
        alone = Dense(self._data, self.factors, Affine.constant(np.zeros(self.size)))
        return row_times(M, alone.operator(self._data.span.stop)) + self.rest.mix(M)

    def operator(self, columns: int) -> DenseOperator:
        rest = as_sparse(self.rest.to_sparse(columns))
        return DenseOperator(self._data.array, self.factors, self._data.first, rest)

    def at(self, x: Array) -> Array:
        return self.operator(x.size).apply(x, self.offset)

    def adjoint(self, y: Array, columns: int) -> Array:
        return self.operator(columns).adjoint(y)


class Stacked(Affine):
    """The pieces of a maximum, which the rule for a hinge or a quantile takes apart again."""

    def __init__(self, parts: Sequence[Affine]) -> None:
        self.parts, self.offset = parts, join([part.offset for part in parts])
        self.size = self.offset.size

    @cached_property
    def explicit(self) -> Affine:
        return super()._stack(self.parts)

    def _run(self, start: int, stop: int) -> Affine:
        for part, end in zip(self.parts, accumulate(one.size for one in self.parts), strict=True):
            if (start, stop) == (end - part.size, end):
                return part
        return super()._run(start, stop)
