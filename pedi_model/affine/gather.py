"""A multiple of some unknowns, whose slicing and scaling move no data."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from solver_backend.arrays import Array, Index, is_uniform

from .affine import Affine, Explicit
from .rounding import plus


class Gather(Affine):
    """x -> slope x[columns] + shift, with a slope other than zero. A shift of None is zero.

    The columns are read in column-major order, whatever their shape.
    """

    is_selection = True

    def __init__(self, columns: Index, slope: float = 1.0, shift: Array | None = None) -> None:
        self.columns, self.slope, self.shift, self.size = columns, slope, shift, columns.size

    @staticmethod
    def span(start: int, count: int) -> "Gather":
        """x -> x[start : start + count]."""
        return Gather(np.arange(start, start + count, dtype=np.int32))

    @staticmethod
    def moved(parts: Sequence[Any], move: Callable[[list[Any]], Any]) -> "Gather | None":
        """The map whose entries `move` picks from those of the parts, if they are alike."""
        parts = [part.indexed for part in parts]
        if not all(type(part) is Gather and part.slope == parts[0].slope for part in parts):
            return None
        columns = np.asarray(move([part.columns for part in parts]), np.int32)
        if all(part.shift is None for part in parts):
            return Gather(columns, parts[0].slope)
        return Gather(columns, parts[0].slope, flat(move([part.offset for part in parts])))

    @classmethod
    def _stack(cls, parts: Sequence[Affine]) -> Affine:
        stacked = Gather.moved(parts, lambda arrays: np.concatenate([flat(one) for one in arrays]))
        return stacked or super()._stack(parts)

    @property
    def offset(self) -> Array:  # type: ignore[override]
        return np.zeros(self.size) if self.shift is None else self.shift

    @cached_property
    def explicit(self) -> Affine:
        indptr = np.arange(self.size + 1, dtype=np.int32)
        return Explicit(indptr, flat(self.columns), np.full(self.size, self.slope), self.offset)

    @property
    def entries(self) -> float:
        return self.size

    @property
    def has_finite_matrix(self) -> bool:
        return bool(np.isfinite(self.slope))

    @property
    def selection(self) -> tuple[Index, Array | float]:
        return flat(self.columns), self.slope

    def __add__(self, other: Affine) -> Affine:
        if other.is_constant:
            return self.with_offset(plus_shifts(self.shift, other.offset))
        return super().__add__(other)

    def scale(self, factor: Array | float) -> Affine:
        if isinstance(factor, np.ndarray):
            if not (factor.size and is_uniform(factor)):
                return super().scale(factor)
            factor = float(factor[0])
        if not (slope := factor * self.slope):
            return super().scale(factor)
        return Gather(self.columns, slope, None if self.shift is None else factor * self.shift)

    def with_offset(self, offset: Array) -> Affine:
        return Gather(self.columns, self.slope, offset)

    def take(self, rows: Index) -> Affine:
        rows = rows.ravel()
        shift = None if self.shift is None else self.shift[rows]
        return Gather(flat(self.columns)[rows], self.slope, shift)


def flat(array: Any) -> Any:
    return np.asarray(array).ravel(order="F")


def plus_shifts(a: Any, b: Any) -> Any:
    return b if a is None else a if b is None else plus(a, b)
