"""Affine maps that add up a few rearranged copies of the unknowns, as differences do.

Slicing and scaling them moves no data, and their CSR arrays are written once, on request.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from solver_backend.arrays import Array, Index, is_uniform

from .affine import Affine, Explicit, room
from .rounding import plus

MOST_SUMMANDS = 8


class Gather(Affine):
    """x -> shift + the sum over k of coefficients[k] x[columns[k]].

    Each array of columns is read in column-major order, whatever its shape. No coefficient is
    zero. A shift of None is zero.
    """

    def __init__(
        self, columns: Sequence[Index], coefficients: Sequence[float], shift: Array | None
    ) -> None:
        self.columns, self.coefficients, self.shift = columns, tuple(coefficients), shift
        self.size = columns[0].size

    @staticmethod
    def selecting(index: Index) -> "Gather":
        """x -> x[index]."""
        return Gather([index.astype(np.int32, copy=False)], [1.0], None)

    @staticmethod
    def span(start: int, count: int) -> "Gather":
        """x -> x[start : start + count]."""
        return Gather.selecting(np.arange(start, start + count, dtype=np.int32))

    @staticmethod
    def moved(parts: Sequence[Any], move: Callable[[list[Any]], Any]) -> "Gather | None":
        """The map whose entries `move` picks from those of the parts, if they are alike."""
        parts = [part.indexed for part in parts]
        first = parts[0]
        for part in parts:
            if type(part) is not Gather or part.coefficients != first.coefficients:
                return None
        columns = [
            np.asarray(move([part.columns[k] for part in parts]), np.int32)
            for k in range(len(first.columns))
        ]
        if all(part.shift is None for part in parts):
            return Gather(columns, first.coefficients, None)
        return Gather(columns, first.coefficients, flat(move([part.offset for part in parts])))

    @classmethod
    def _stack(cls, parts: Sequence[Affine]) -> Affine:
        stacked = Gather.moved(parts, lambda arrays: np.concatenate([flat(one) for one in arrays]))
        return stacked or super()._stack(parts)

    @property
    def offset(self) -> Array:  # type: ignore[override]
        return np.zeros(self.size) if self.shift is None else self.shift

    @cached_property
    def explicit(self) -> Affine:
        summands = sorted(zip(map(flat, self.columns), self.coefficients, strict=True), key=_first)
        for k in range(len(summands) - 1, 0, -1):  # A second difference has its middle twice.
            (columns, a), (others, b) = summands[k - 1 : k + 1]
            if (
                a * b > 0
                and _first(summands[k - 1]) == _first(summands[k])
                and (columns == others).all()
            ):
                summands[k - 1 : k + 1] = [(columns, a + b)]
        count = len(summands)
        if not all((summands[k - 1][0] < summands[k][0]).all() for k in range(1, count)):
            singles = [Gather([columns], [coefficient], None) for columns, coefficient in summands]
            return Affine.sum([single.explicit for single in singles]).with_offset(self.offset)
        indptr = np.arange(0, count * self.size + 1, count, dtype=np.int32)
        if count == 1:
            return Explicit(indptr, summands[0][0], np.full(self.size, summands[0][1]), self.offset)
        indices, data = room(count * self.size)
        for k, (columns, coefficient) in enumerate(summands):
            indices[k::count], data[k::count] = columns, coefficient
        return Explicit(indptr, indices, data, self.offset)

    @property
    def is_constant(self) -> bool:
        return not self._has_distinct_first_row and super().is_constant

    @property
    def is_selection(self) -> bool:
        return len(self.columns) == 1 or (not self._has_distinct_first_row and super().is_selection)

    @property
    def has_finite_matrix(self) -> bool:
        return bool(np.isfinite(self.coefficients).all())

    @property
    def _has_distinct_first_row(self) -> bool:
        return self.size > 0 and len({one.flat[0] for one in self.columns}) == len(self.columns)

    @property
    def selection(self) -> tuple[Index, Array | float]:
        if len(self.columns) > 1:
            return super().selection
        return flat(self.columns[0]), self.coefficients[0]

    def __add__(self, other: Affine) -> Affine:
        if isinstance(other := other.indexed, Gather):
            if len(self.columns) + len(other.columns) > MOST_SUMMANDS or self._opposes(other):
                return super().__add__(other)
            columns = [*self.columns, *other.columns]
            coefficients = self.coefficients + other.coefficients
            return Gather(columns, coefficients, plus_shifts(self.shift, other.shift))
        if other.is_constant:
            return self.with_offset(plus_shifts(self.shift, other.offset))
        return super().__add__(other)

    def _opposes(self, other: "Gather") -> bool:
        """Whether terms cancel in the first row. Left for later, their rounding would spread."""
        return self.size > 0 and any(
            (a < 0) != (b < 0) and columns.flat[0] == others.flat[0]
            for columns, a in zip(self.columns, self.coefficients, strict=True)
            for others, b in zip(other.columns, other.coefficients, strict=True)
        )

    def scale(self, factor: Array | float) -> Affine:
        if isinstance(factor, np.ndarray):
            if not (factor.size and is_uniform(factor)):
                return super().scale(factor)
            factor = float(factor[0])
        coefficients = [factor * one for one in self.coefficients]
        if not all(coefficients):
            return super().scale(factor)
        return Gather(
            self.columns, coefficients, None if self.shift is None else factor * self.shift
        )

    def with_offset(self, offset: Array) -> Affine:
        return Gather(self.columns, self.coefficients, offset)

    def take(self, rows: Index) -> Affine:
        rows = rows.ravel()
        shift = None if self.shift is None else self.shift[rows]
        return Gather([flat(one)[rows] for one in self.columns], self.coefficients, shift)


def flat(array: Any) -> Any:
    return np.asarray(array).ravel(order="F")


def _first(summand: tuple[Index, float]) -> list[int]:
    return summand[0][:1].tolist()


def plus_shifts(a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else plus(a, b)
