"""Affine maps that add up slices of variables with several axes, as differences on a grid do.

They hold no index for each entry. Whatever they cannot express goes on from their `indexed` form.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from solver_backend.arrays import (
    MANY,
    Array,
    Index,
    Mask,
    compact,
    distinct,
    expanded,
    held_once,
    is_uniform,
    repeated,
)
from solver_backend.problem.operators.stencil import (
    Patch,
    Shape,
    Stencil,
    Window,
    distance,
    strides_of,
)

from .affine import MOST_COLUMNS, Affine, Matrix
from .gather import Gather, flat, plus_shifts

MOST_PATCHES, MOST_TAPS = 64, 8


class Slices(Affine):
    """x -> shift + gain * (the patches' rows). A shift of None is zero, and a gain of None is 1."""

    is_sliced = True

    def __init__(
        self, size: int, patches: Sequence[Patch], shift: Array | None, gain: Array | None = None
    ) -> None:
        self.size, self.patches, self.shift, self.gain = size, patches, shift, gain

    @staticmethod
    def variable(origin: int, shape: Shape) -> Affine:
        """The array of that shape whose entries start at the column `origin`."""
        if not _has_two_axes(shape):
            return Gather.span(origin, prod(shape))
        whole = Patch(Window.array(origin, shape), Window.array(0, shape), {(0,) * len(shape): 1.0})
        return Slices(prod(shape), [whole], None)

    @property
    def offset(self) -> Array:  # type: ignore[override]
        return compact(0.0, self.size, "zero") if self.shift is None else self.shift

    @cached_property
    def indexed(self) -> Affine:  # type: ignore[override]
        return self._indexed()

    def _indexed(self) -> Affine:
        slopes = {a for patch in self.patches for a in patch.taps.values()}
        if len(slopes) > 1 or not self.is_selection:
            matrix = Stencil(self.patches, (self.size, MOST_COLUMNS)).matrix
            rows = Affine.of(matrix, np.zeros(self.size))
        else:
            columns = np.empty(self.size, np.int32)
            for patch in self.patches:
                patch.rows.of(columns)[...] = patch.columns(*patch.taps).indices()
            rows = Gather(columns, slopes.pop())
        rows = rows if self.gain is None else rows.scale(self.gain)
        return rows if self.shift is None else rows.with_offset(expanded(self.shift))

    @property
    def explicit(self) -> Affine:
        return self.indexed.explicit

    @property
    def _has_single_taps(self) -> bool:
        return all(len(patch.taps) == 1 for patch in self.patches)

    @property
    def lengths(self) -> Index:
        if self.gain is not None:
            return super().lengths
        lengths = np.zeros(self.size, np.int32)
        for patch in self.patches:
            patch.rows.of(lengths)[...] = len(patch.taps)
        return lengths

    @property
    def is_constant(self) -> bool:
        return self.gain is not None and not self.gain.all() and self.indexed.is_constant

    @property
    def is_selection(self) -> bool:
        return self._has_single_taps and self.entries == self.size

    @property
    def is_stencil(self) -> bool:
        return self.gain is None and not self._has_single_taps

    @property
    def selection(self) -> tuple[Index, Array | float]:
        return (self._indexed() if self.size > MANY else self.indexed).selection

    @property
    def has_finite_matrix(self) -> bool:
        numbers = [a for patch in self.patches for a in patch.taps.values()]
        return all(np.isfinite(one).all() for one in (numbers, self.gain) if one is not None)

    @property
    def entries(self) -> float:
        return sum(patch.entries for patch in self.patches)

    @property
    def width(self) -> int:
        return max(patch.array.start + prod(patch.array.extent) for patch in self.patches)

    def __add__(self, other: Affine) -> Affine:
        if other.is_constant:
            return self.with_offset(plus_shifts(self.shift, other.offset))
        if isinstance(other, Slices) and self.gain is other.gain is None:
            sums = [_sum(*pair) for pair in zip(self.patches, other.patches, strict=False)]
            if len(self.patches) == len(other.patches) == len(patches := [*filter(None, sums)]):
                return Slices(self.size, patches, plus_shifts(self.shift, other.shift))
        return self.indexed + other.indexed

    def scale(self, factor: Array | float) -> Affine:
        gain: Array | None
        if isinstance(factor, np.ndarray) and not is_uniform(factor):
            if self._has_single_taps:
                return self._indexed().scale(factor)  # Its arrays are not kept.
            patches, gain = self.patches, factor * (1.0 if self.gain is None else self.gain)
        else:
            factor, gain = float(np.asarray(factor).flat[0]), self.gain
            patches = [patch.mapped(factor.__mul__) for patch in self.patches]
            if not all(all(patch.taps.values()) for patch in patches):
                return self.indexed.scale(factor)
        shift = None if self.shift is None else repeated(factor * distinct(self.shift), self.size)
        return Slices(self.size, patches, shift, gain)

    def factored(self, weights: Array) -> tuple[Affine, Array]:
        """A gain that each norm's components share moves outside, and so does a lone scale."""
        rows = self
        if self.shift is not None or self._has_single_taps:
            return self, weights
        if self.gain is not None:
            gains = np.full(self.size, np.nan)
            for patch in self.patches:
                patch.rows.of(gains)[...] = np.abs(patch.rows.of(self.gain))
            least, most = (f.reduce(gains.reshape(-1, weights.size)) for f in (np.fmin, np.fmax))
            outside = weights * np.nan_to_num(most, nan=1.0)
            if (least < most).any() or not (self.has_finite_matrix and outside.any()):
                return self, weights
            rows, weights = Slices(self.size, self.patches, None), outside
        scale = max(abs(a) for patch in self.patches for a in patch.taps.values())
        if weights.size < self.size or scale in (1, np.inf):
            return rows, weights
        scaled = scale * (weights[:1] if is_uniform(weights) else weights)
        return rows.scale(1 / scale), repeated(scaled, self.size)

    def with_offset(self, offset: Array) -> Affine:
        shift = held_once(offset) if offset.any() else None
        return Slices(self.size, self.patches, shift, self.gain)

    def take(self, rows: Index) -> Affine:
        return self.indexed.take(rows)

    def only(self, is_kept: Mask) -> Affine:
        return self.indexed.only(is_kept)

    def mix(self, M: Matrix) -> Affine:
        return self.indexed.mix(M)

    def operator(self, columns: int) -> Any:
        if not self.is_stencil:
            return super().operator(columns)
        return Stencil(self.patches, (self.size, columns))

    def at(self, x: Array) -> Array:
        values = Stencil(self.patches, (self.size, x.size)).apply(np.ascontiguousarray(x))
        values = values if self.gain is None else self.gain * values
        return values if self.shift is None else values + self.shift

    def adjoint(self, y: Array, columns: int) -> Array:
        y = y if self.gain is None else self.gain * y
        return Stencil(self.patches, (self.size, columns)).adjoint(np.ascontiguousarray(y))

    @classmethod
    def _stack(cls, parts: Sequence[Affine]) -> Affine:
        shapes = [(part.size,) for part in parts]
        return concatenated(parts, shapes, 0) or Affine.stack([part.indexed for part in parts])


def sliced(rows: Affine, shape: Shape, key: Sequence[slice]) -> Affine | None:
    """rows[key] for an expression of that shape, if it keeps two axes and is `Slices` again."""
    box = [range(side)[part] for side, part in zip(shape, key, strict=True)]
    sides = tuple(map(len, box))
    is_small = MOST_PATCHES * prod(sides) <= rows.size  # Many such are read sooner by index.
    if is_small or not _has_two_axes(sides) or any(one.step != 1 for one in box):
        return None
    steps = strides_of(sides)
    rows_at = Window(-distance([one.start for one in box], steps), shape, steps)
    return _moved([rows], [rows_at], prod(sides), lambda arrays: arrays[0][tuple(key)], box)


def permuted(rows: Affine, shape: Shape, order: Sequence[int]) -> Affine | None:
    """The expression with its axes in that order, if it is `Slices` again."""
    steps = strides_of([shape[k] for k in order])
    rows_at = Window(0, shape, tuple(steps[order.index(k)] for k in range(len(shape))))
    return _moved([rows], [rows_at], rows.size, lambda arrays: arrays[0].transpose(order))


def concatenated(parts: Sequence[Affine], shapes: Sequence[Shape], axis: int) -> Affine | None:
    """The expressions one after another along an axis, if they are `Slices` again."""
    ends = list(accumulate((shape[axis] for shape in shapes), initial=0))
    whole = (*shapes[0][:axis], ends[-1], *shapes[0][axis + 1 :])
    steps = strides_of(whole)
    rows_at = [Window(k * steps[axis], one, steps) for k, one in zip(ends, shapes, strict=False)]
    return _moved(parts, rows_at, prod(whole), lambda arrays: np.concatenate(arrays, axis))


def _moved(
    parts: Sequence[Any],
    rows_at: Sequence[Window],
    size: int,
    move: Callable[[list[Any]], Any],
    box: Sequence[range] | None = None,
) -> Affine | None:
    """The entries of each part that lie in `box`, at their rows. `move` does that to arrays."""
    own = [part for part in parts if isinstance(part, Slices)]
    if not 0 < sum(len(part.patches) for part in own) <= MOST_PATCHES:
        return None
    if not all(part.is_sliced or part.is_constant for part in parts):
        return None
    patches = [
        _placed(patch, window, box)
        for part, window in zip(parts, rows_at, strict=True)
        for patch in (part.patches if part.is_sliced else ())
    ]
    if not all(patches):
        return None

    def moved(vectors: list[Any], default: float) -> Array | None:
        if all(one is None for one in vectors):
            return None
        shaped = [
            repeated(default if one is None else one, prod(at.extent)).reshape(at.extent, order="F")
            for one, at in zip(vectors, rows_at, strict=True)
        ]
        return flat(move(shaped))

    shifts = [p.shift if p.is_sliced else p.offset if p.offset.any() else None for p in parts]
    gains = [part.gain if part.is_sliced else None for part in parts]
    return Slices(size, [*filter(None, patches)], moved(shifts, 0.0), moved(gains, 1.0))


def _placed(patch: Patch, rows_at: Window, box: Sequence[range] | None) -> Patch | None:
    """None, unless the patch is a box in the expression, and some of it lies in `box`."""
    shape, (start, extent, strides) = rows_at.extent, patch.rows
    units = strides_of(shape)
    first = [start // unit % side for unit, side in zip(units, shape, strict=True)]
    last, steps, along = list(first), [0] * len(extent), [list[int]() for _ in shape]
    for k in (k for k, side in enumerate(extent) if side > 1):
        axis = max(j for j, unit in enumerate(units) if unit <= strides[k])
        step, rest = divmod(strides[k], units[axis])
        last[axis] += (extent[k] - 1) * step
        if rest or last[axis] >= shape[axis]:
            return None
        steps[k] = step * rows_at.strides[axis]
        along[axis].append(k)
    start = rows_at.start + distance(first, rows_at.strides)
    patch = patch._replace(rows=Window(start, extent, tuple(steps)))
    for axis, kept in enumerate(box or ()):
        low, high = max(first[axis], kept.start), min(last[axis] + 1, kept.stop)
        if (low, high) != (first[axis], last[axis] + 1):
            if low >= high or [extent[k] for k in along[axis]] != [last[axis] + 1 - first[axis]]:
                return None
            patch = patch.cropped(along[axis][0], low - first[axis], high - low)
    return patch


def _sum(a: Patch, b: Patch) -> Patch | None:
    """What may cancel is left to `Affine`, which tells rounding from digits."""
    taps = {at: a.taps.get(at, 0.0) + b.taps.get(at, 0.0) for at in a.taps | b.taps}
    cancels = any((own < 0) != (b.taps.get(at, own) < 0) for at, own in a.taps.items())
    axes = [[one for one in zip(*patch.rows[1:], strict=True) if one[0] > 1] for patch in (a, b)]
    is_aligned = (a.array, *a.rows[:2], axes[0]) == (b.array, *b.rows[:2], axes[1])
    is_sum = is_aligned and not cancels and len(taps) <= MOST_TAPS
    return a._replace(taps=taps) if is_sum else None


def _has_two_axes(shape: Shape) -> bool:
    return sum(side > 1 for side in shape) > 1 and all(shape)
