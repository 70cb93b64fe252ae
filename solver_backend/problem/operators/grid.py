"""Operators laid out on one padded grid, where each is a few shifts of whole planes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from ...arrays import LINE, Array, Index
from .stencil import Patch, Shape, Stencil, Window, strides_of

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
    """The shape of each operator."""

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
    cones = [(k, [_on_plane(patch, patches) for patch in cone]) for k, cone in cones]
    planes = sorted({patch.array for _, cone in cones for patch in cone})
    shape, size = planes[0].extent, prod(planes[0].extent)
    if {plane.extent for plane in planes} != {shape} or len(planes) * size < stencils[0].shape[1]:
        return None
    order = longest_last(shape) if is_cut else list(range(len(shape)))
    strides = tuple(strides_of([shape[k] for k in order])[order.index(k)] for k in sorted(order))

    offsets, components = list[Shape](), list[tuple[int, Window, int]]()
    for k, cone in cones:
        count = stencils[k].shape[0] // dims[k]
        if not (shifts := _shifts(cone, count) if dims[k] > 1 else [(0,) * len(shape)]):
            return None
        firsts = np.dot(shifts, strides)
        taps = np.dot([list(patch.taps) for patch in cone], strides) - firsts[:, None]
        for patch, own, first in zip(cone, taps - taps.min(), firsts + taps.min(), strict=True):
            offsets.append((planes.index(patch.array), *own, len(offsets)))
            components.append((k, patch.rows, int(first)))
    reach = whole_lines(int(np.array(offsets)[:, 1:3].max()))
    length = whole_lines(size) + 2 * reach

    mask, places = np.zeros((len(offsets), length), np.uint8), [list[Place]() for _ in stencils]
    for d, (k, rows, start) in enumerate(components):
        positions = Window(d * length + reach + start, rows.extent, strides)
        positions.of(mask.ravel())[...] = 1
        places[k].append(Place(rows, positions))
    fields = [
        Place(slice(plane.start, plane.start + size), slice(reach, reach + size))
        if plane.strides == strides == strides_of(shape)
        else Place(plane, Window(reach, shape, strides))
        for plane in planes
    ]
    coefficients = np.array([list(patch.taps.values()) for patch in patches], float)
    balls, shapes = np.cumsum([0, *(len(cone) for _, cone in cones)]), [K.shape for K in stencils]
    return Grid(fields, reach, np.array(offsets), coefficients, mask, balls, places, shapes)


def _cones(K: Stencil, dim: int) -> list[list[Patch]]:
    """The patches that share a ball at each position. A list is empty if they do not fit."""
    if dim == 1:
        return [[patch] for patch in K.patches]
    count, patches = K.shape[0] // dim, K.patches
    if count == 1 or dim > WIDEST_CONE:
        return [[]]
    for axis in range(max(len(patch.rows.extent) for patch in patches)):
        patches = [part for patch in patches for part in _by_component(patch, axis, count)]
    is_each_once = len({patch.rows.start // count for patch in patches}) == len(patches)
    return [patches if is_each_once else []]


def _by_component(patch: Patch, axis: int, count: int) -> list[Patch]:
    """The patch, cut along the axis if that runs through the components."""
    _, extent, strides = patch.rows
    if axis >= len(extent) or extent[axis] < 2 or strides[axis] < count:
        return [patch]
    return [patch.cropped(axis, first, 1) for first in range(extent[axis])]


def _on_plane(patch: Patch, patches: list[Patch]) -> Patch:
    """An axis counts planes, as that of colours does, if each patch keeps to one index on it."""
    own = [one for one in patches if one.array == patch.array]
    for axis, side in reversed(list(enumerate(patch.array.extent))):
        indices = [(one.rows.extent[axis], len({at[axis] for at in one.taps})) for one in own]
        if side > 1 and set(indices) == {(1, 1)}:
            return patch.on_plane(axis)
    return patch


def _shifts(cone: list[Patch], count: int) -> list[Shape] | None:
    """The index of each patch's first row in its component, which padding makes other than zero.

    The result is None unless one index, for all components, numbers the `count` cones.
    """
    shape, rows = cone[0].array.extent, [patch.rows for patch in cone]
    steps = {(one.strides[k], k) for one in rows for k in range(len(shape)) if one.extent[k] > 1}
    shifts = np.zeros((len(rows), len(shape)), int)
    left, last = np.array([one.start % count for one in rows]), 0
    for stride, k in sorted(steps, reverse=True):
        shifts[:, k], left = np.divmod(left, stride)
    sides = (shifts + [one.extent for one in rows]).max(axis=0)
    for stride, k in sorted(steps):
        last = last + (sides[k] - 1) * stride if stride > last else count
    is_sound = last < count and not left.any() and len(steps) == len({k for _, k in steps})
    return list(map(tuple, shifts.tolist())) if is_sound and (sides <= shape).all() else None
