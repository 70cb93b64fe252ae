"""Sums of shifted boxes of arrays, such as differences, held with no index for each entry."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...arrays import Array, Index, Sparse, csr
from ...kernels.differences import Lines, add_lines
from .operator import Operator, join_columns
from .probing import require_matrix
from .stored import SparseOperator

Shape = tuple[int, ...]

LONG_LINE = 16  # Entries along the first axis, from which a product runs along that axis.


def strides_of(shape: Sequence[int]) -> Shape:
    """The distances between neighbours in a column-major array."""
    return tuple(prod(shape[:k]) for k in range(len(shape)))


def distance(index: Sequence[int], strides: Sequence[int]) -> int:
    return sum(steps * stride for steps, stride in zip(index, strides, strict=True))


class Window(NamedTuple):
    """The entries start + <i, strides> of a vector, for 0 <= i < extent."""

    start: int
    extent: Shape
    strides: Shape

    @staticmethod
    def array(start: int, shape: Shape) -> "Window":
        """An array in column-major order."""
        return Window(start, shape, strides_of(shape))

    def of(self, vector: np.ndarray) -> np.ndarray:
        """A view of those entries."""
        strides = [stride * vector.strides[0] for stride in self.strides]
        return as_strided(vector[self.start :], self.extent, strides)

    def at(self, axis: int, index: int) -> "Window":
        """The entries with that index on the axis, which is dropped."""
        start = self.start + index * self.strides[axis]
        return Window(start, _without(self.extent, axis), _without(self.strides, axis))

    def indices(self) -> Index:
        axes = zip(self.extent[::-1], self.strides[::-1], strict=True)
        lines = [stride * np.arange(side, dtype=np.int32) for side, stride in axes]
        return reduce(np.add.outer, lines, np.array(self.start, np.int32)).T


class Patch(NamedTuple):
    """Row i of `rows` is the sum of coefficient * array[corner + i] over the `taps`."""

    array: Window
    """Its entries of x."""
    rows: Window
    taps: dict[Shape, float]
    """The coefficient of each corner."""

    def columns(self, corner: Shape) -> Window:
        start, _, strides = self.array
        return Window(start + distance(corner, strides), self.rows.extent, strides)

    def mapped(self, function: Callable[[float], float]) -> "Patch":
        return self._replace(taps={corner: function(a) for corner, a in self.taps.items()})

    def cropped(self, axis: int, first: int, side: int) -> "Patch":
        """The rows with first <= i[axis] < first + side."""
        start, extent, strides = self.rows
        rows = Window(start + first * strides[axis], _with(extent, axis, side), strides)
        taps = {_with(corner, axis, corner[axis] + first): a for corner, a in self.taps.items()}
        return self._replace(rows=rows, taps=taps)

    def on_plane(self, axis: int) -> "Patch":
        """A patch that reads one index on the axis, as a patch of that plane of its array."""
        taps = {_without(corner, axis): a for corner, a in self.taps.items()}
        return Patch(self.array.at(axis, min(self.taps)[axis]), self.rows.at(axis, 0), taps)

    @property
    def entries(self) -> int:
        return len(self.taps) * prod(self.rows.extent)

    @property
    def ordered_taps(self) -> list[tuple[Window, float]]:
        """The columns and the coefficient of each tap, from left to right."""
        return sorted((self.columns(corner), a) for corner, a in self.taps.items())


class Stencil(SparseOperator):
    """Patches that share no row. The matrix is made only for a method that reads it."""

    def __init__(self, patches: Sequence[Patch], shape: tuple[int, int]) -> None:
        self.patches, self.shape = list(patches), shape
        self.entries = self._nnz = sum(patch.entries for patch in patches)
        self.work, self._last = 0.6 * self._nnz + shape[0], None

    def _apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        out = np.empty(self.shape[0]) if out is None else out
        out[:] = 0.0 if c is None else c
        for length, coefficients, rows, columns in self._lines:
            add_lines(length, coefficients, columns, x, rows, out)
        return out

    def _add_adjoint(self, y: Array, out: Array) -> Array:
        for length, coefficients, rows, columns in self._lines:
            add_lines(length, coefficients, rows, y, columns, out)
        return out

    @cached_property
    def _lines(self) -> list[tuple[Any, ...]]:
        """Each patch as lines along one axis, in the arguments of `add_lines`."""
        found = []
        for patch in self.patches:
            columns, coefficients = zip(*patch.ordered_taps, strict=True)
            extent = patch.rows.extent
            axis = 0 if extent[0] >= LONG_LINE else int(np.argmax(extent))
            sides = [_as_lines(some, axis) for some in ([patch.rows] * len(columns), columns)]
            found.append((extent[axis], np.array(coefficients, float), *sides))
        return found

    @cached_property
    def matrix(self) -> Sparse:  # type: ignore[override]
        require_matrix(self.entries)
        indptr = np.zeros(self.shape[0] + 1, np.int32)
        for patch in self.patches:
            patch.rows.of(indptr[1:])[...] = len(patch.taps)
        np.cumsum(indptr, out=indptr)
        indices, data = np.empty(self._nnz, np.int32), np.empty(self._nnz)
        for patch in self.patches:
            starts = patch.rows.of(indptr).astype(np.intp).ravel("F")
            for k, (columns, coefficient) in enumerate(patch.ordered_taps):
                indices[k:][starts], data[k:][starts] = columns.indices().ravel("F"), coefficient
        return csr(data, indices, indptr, self.shape[1])

    def equals(self, other: Operator) -> bool:
        is_alike = isinstance(other, Stencil) and self.shape == other.shape
        return is_alike and self.patches == other.patches  # type: ignore[attr-defined]

    @cached_property
    def magnitude(self) -> Operator:
        return Stencil([patch.mapped(abs) for patch in self.patches], self.shape)

    def squares(self) -> Operator:
        return Stencil([patch.mapped(np.square) for patch in self.patches], self.shape)

    @property
    def _is_thin(self) -> bool:
        return all(len(patch.taps) == 1 for patch in self.patches)

    @property
    def is_difference(self) -> bool:
        return all(len(one.taps) == 2 and not sum(one.taps.values()) for one in self.patches)

    def link(self, parent: Index) -> None:
        for patch in self.patches:
            first, *others = (patch.columns(corner).indices().ravel("F") for corner in patch.taps)
            for columns in others:
                join_columns(parent, first, columns)

    @cached_property
    def leading_columns(self) -> Index:
        columns = np.zeros(self.shape[0], np.int32)
        for patch in self.patches:
            patch.rows.of(columns)[...] = patch.ordered_taps[0][0].indices()
        return columns


def _as_lines(windows: Sequence[Window], axis: int) -> Lines:
    _, extent, strides = windows[0]
    lines = Window(0, _with(extent, axis, 1), strides).indices().flatten("F")
    return np.array([window.start for window in windows]), lines, strides[axis]


def _with(items: Shape, k: int, item: int) -> Shape:
    return (*items[:k], item, *items[k + 1 :])


def _without(items: Shape, k: int) -> Shape:
    return (*items[:k], *items[k + 1 :])
