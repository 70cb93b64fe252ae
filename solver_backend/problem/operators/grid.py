"""Operators laid out on one padded grid, where each is a few shifts of whole planes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...arrays import LINE, Array, Index
from .stencil import Patch, Shape, Stencil, Window, distance, strides_of

WIDEST_CONE = 256
LEAST_FILL = 0.25  # Below this share of used places, sparse loops are faster.

Key = slice | Index | Window


class Place(NamedTuple):
    """Some entries of a vector, and where they lie in a padded one."""

    entries: Key
    positions: Key


@dataclass(frozen=True)
class Grid:
    """The layout that `kernels.wavefront` describes, and the way to it from x and y."""

    fields: Sequence[Place]
    """For each plane, its entries of x."""
    reach: int
    offsets: Index
    coefficients: Array
    mask: np.ndarray
    balls: Index
    """The first component of each cone at a position, and then the number of components."""
    places: Sequence[Sequence[Place]]
    """For each operator, its rows in the flattened padded y."""
    shapes: Sequence[tuple[int, int]]
    """That of each operator."""

    @property
    def planes(self) -> int:
        return len(self.fields)

    @property
    def length(self) -> int:
        return self.mask.shape[1]

    @property
    def norm(self) -> float:
        """An upper bound on the norm of all the operators together: sqrt(8) for an image."""
        sums, component = np.abs(self.coefficients).sum(axis=1), self.offsets[:, 3]
        squares = sums * np.bincount(component, sums)[component]
        return float(np.sqrt(np.bincount(self.offsets[:, 0], squares).max()))

    def transposed(self) -> tuple[Index, Array]:
        """For each plane, (component, p, q) and (a, b) of what acts on it, padded with zeros."""
        most = max(2, np.bincount(self.offsets[:, 0]).max())
        columns = np.zeros((self.planes, most, 3), np.int64)
        entries = np.zeros((self.planes, most, 2))
        for plane in range(self.planes):
            own = np.flatnonzero(self.offsets[:, 0] == plane)
            columns[plane, : own.size] = self.offsets[own][:, [3, 1, 2]]
            entries[plane, : own.size] = self.coefficients[own]
        return columns, entries

    def pad(self, x: Array, planes: Array) -> None:
        for plane, (entries, positions) in zip(planes, self.fields, strict=True):
            _write(plane, positions, read(x, entries))

    def unpad(self, planes: Array) -> Array:
        x = np.empty(self.shapes[0][1])
        for plane, (entries, positions) in zip(planes, self.fields, strict=True):
            _write(x, entries, read(plane, positions))
        return x

    def pad_dual(self, ys: Sequence[Array], components: Array) -> None:
        for y, places in zip(ys, self.places, strict=True):
            for entries, positions in places if y.any() else ():
                _write(components.ravel(), positions, read(y, entries))
        components[:, -1] = 0.0  # The empty rows of a matrix lie there.

    def unpad_dual(self, components: Array) -> list[Array]:
        ys = [np.zeros(rows) for rows, _ in self.shapes]
        for y, places in zip(ys, self.places, strict=True):
            for entries, positions in places:
                _write(y, entries, read(components.ravel(), positions))
        return ys


def read(vector: Array, key: Key) -> Array:
    return key.of(vector) if isinstance(key, Window) else vector[key]


def _write(vector: Array, key: Key, values: Array) -> None:
    if isinstance(key, Window):
        key.of(vector)[...] = values
    else:
        vector[key] = values


def whole_lines(entries: int) -> int:
    """Rounded up, so that every tile starts on a cache line."""
    return -(-entries // LINE) * LINE


def longest_last(shape: Shape) -> list[int]:
    """The axes with a long one last, so that a cut across it is small."""
    long = max(k for k, side in enumerate(shape) if 2 * side > max(shape))
    return [*range(long), *range(long + 1, len(shape)), long]


def grid_of_stencils(stencils: Sequence[Stencil], dims: list[int], is_cut: bool) -> Grid | None:
    """The grid of stencils with two taps a row, whose cones have `dims` rows each, if any.

    Positions follow the order of x, unless the grid `is_cut` across its longest axis.
    """
    cones = [(k, cone) for k, K in enumerate(stencils) for cone in _cones(K, dims[k])]
    patches = [patch for _, cone in cones for patch in cone]
    if not all(cone for _, cone in cones) or any(len(patch.taps) != 2 for patch in patches):
        return None
    arrays = {patch.origin: _Array.of(patch, patches) for patch in patches}
    planes = [plane for _, array in sorted(arrays.items()) for plane in array.planes]
    shape, size = planes[0].extent, prod(planes[0].extent)
    if {plane.extent for plane in planes} != {shape} or len(planes) * size < stencils[0].shape[1]:
        return None
    order = longest_last(shape) if is_cut else list(range(len(shape)))
    strides = tuple(strides_of([shape[k] for k in order])[order.index(k)] for k in sorted(order))
    starts, offsets, windows = [plane.start for plane in planes], list[Shape](), []
    for k, cone in cones:
        rows = [arrays[patch.origin].window(patch.rows) for patch in cone]
        count = stencils[k].shape[0] // dims[k]
        if not (leads := _leads(rows, count, shape) if dims[k] > 1 else [(0,) * len(shape)]):
            return None
        ends = [
            [distance(arrays[patch.origin].on_grid(corner), strides) for corner in patch.taps]
            for patch in cone
        ]
        firsts = [distance(lead, strides) for lead in leads]
        base = min(min(own) - first for own, first in zip(ends, firsts, strict=True))
        for patch, own, first, window in zip(cone, ends, firsts, rows, strict=True):
            plane = starts.index(arrays[patch.origin].plane_start(patch))
            offsets.append((plane, *(end - first - base for end in own), len(offsets)))
            windows.append((k, window, first + base))
    reach = whole_lines(max(1, *(max(own[1:3]) for own in offsets)))
    length = whole_lines(size) + 2 * reach
    mask, places = np.zeros((len(offsets), length), np.uint8), [list[Place]() for _ in stencils]
    for d, (k, rows_d, first) in enumerate(windows):
        positions = Window(d * length + reach + first, rows_d.extent, strides)
        positions.of(mask.ravel())[...] = 1
        places[k].append(Place(rows_d, positions))
    fields = [
        Place(slice(plane.start, plane.start + size), slice(reach, reach + size))
        if plane.strides == strides == strides_of(shape)
        else Place(plane, Window(reach, shape, strides))
        for plane in planes
    ]
    coefficients = np.array([list(patch.taps.values()) for patch in patches], float)
    balls, shapes = np.cumsum([0, *(len(cone) for _, cone in cones)]), [K.shape for K in stencils]
    return Grid(fields, reach, np.array(offsets), coefficients, mask, balls, places, shapes)


class _Array(NamedTuple):
    """An array in x, whose axis of `channels`, if it has one, counts planes."""

    origin: int
    shape: Shape
    channels: int | None

    @staticmethod
    def of(patch: Patch, patches: list[Patch]) -> "_Array":
        """An axis counts channels if each patch keeps to one index on it."""
        own = [one for one in patches if one.origin == patch.origin]
        axes = [
            k
            for k, side in enumerate(patch.shape)
            if 1 < side <= len(own)
            and all(one.rows.extent[k] == len({at[k] for at in one.taps}) == 1 for one in own)
        ]
        return _Array(patch.origin, patch.shape, axes[-1] if axes else None)

    def on_grid(self, items: Any) -> Shape:
        return tuple(item for k, item in enumerate(items) if k != self.channels)

    def window(self, whole: Window) -> Window:
        return Window(whole.start, self.on_grid(whole.extent), self.on_grid(whole.strides))

    @property
    def planes(self) -> list[Window]:
        whole, k = Window(self.origin, self.shape, strides_of(self.shape)), self.channels
        steps = [0] if k is None else [j * whole.strides[k] for j in range(self.shape[k])]
        return [self.window(whole)._replace(start=self.origin + step) for step in steps]

    def plane_start(self, patch: Patch) -> int:
        index = 0 if self.channels is None else next(iter(patch.taps))[self.channels]
        return self.planes[index].start


def _cones(K: Stencil, dim: int) -> list[list[Patch]]:
    """The patches that share a ball at each position. A list is empty if they do not fit."""
    if dim == 1:
        return [[patch] for patch in K.patches]
    count, patches = K.shape[0] // dim, K.patches
    if count == 1 or dim > WIDEST_CONE:
        return [[]]
    for k in range(max(len(patch.shape) for patch in patches)):
        patches = [part for patch in patches for part in _by_component(patch, k, count)]
    is_each_once = len({patch.rows.start // count for patch in patches}) == len(patches)
    return [patches if is_each_once else []]


def _by_component(patch: Patch, axis: int, count: int) -> list[Patch]:
    """The patch, cut along the axis if that runs through the components."""
    if axis >= len(patch.shape) or patch.rows.extent[axis] < 2 or patch.rows.strides[axis] < count:
        return [patch]
    return [patch.cropped(axis, first, 1) for first in range(patch.rows.extent[axis])]


def _leads(rows: list[Window], count: int, shape: Shape) -> list[Shape] | None:
    """How far each component's first cone lies from a common corner, as it does after padding.

    None, unless rows of the same cone then have the same position, and other rows do not.
    """
    steps = {(one.strides[k], k) for one in rows for k in range(len(shape)) if one.extent[k] > 1}
    leads = np.zeros((len(rows), len(shape)), int)
    left, last = np.array([one.start % count for one in rows]), 0
    for stride, k in sorted(steps, reverse=True):
        leads[:, k], left = np.divmod(left, stride)
    hull = (leads + [one.extent for one in rows]).max(axis=0)
    for stride, k in sorted(steps):
        last = last + (hull[k] - 1) * stride if stride > last else count
    is_sound = last < count and not left.any() and len(steps) == len({k for _, k in steps})
    return list(map(tuple, leads.tolist())) if is_sound and (hull <= shape).all() else None
