"""Squares, bounds and norms of differences, stated on the user's own arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod, sqrt
from typing import Any, NamedTuple

import numpy as np

Values = Any
"""A scalar, or a NumPy or Dask array that has the grid's axes and broadcasts to its shape."""


class Plane(NamedTuple):
    """One unknown at each position: weight (x - centre)^2 / 2, for lower <= x <= upper."""

    weight: Values = 0.0
    centre: Values = 0.0
    lower: Values = -np.inf
    upper: Values = np.inf

    @property
    def is_feasible(self) -> bool:
        return bool(
            np.all((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf))
        )


class Difference(NamedTuple):
    """scale (x[i + second] - x[i + first]) on one plane, for offsets that are not negative.

    It is zero at each position i where a mask is false, or where it would leave the grid.
    """

    plane: int
    first: tuple[int, ...]
    second: tuple[int, ...]
    scale: float = 1.0
    masks: tuple[Values, ...] = ()


class Norm(NamedTuple):
    """The sum over the positions of radius times the 2-norm of the differences there."""

    differences: Sequence[Difference]
    radius: Values


@dataclass(frozen=True, eq=False)
class Grid:
    """Minimise the sum of the planes' squares, the norms and the constant."""

    shape: tuple[int, ...]
    planes: Sequence[Plane]
    norms: Sequence[Norm]
    axis: int
    """The one along which it is cut into tiles. A row is all that has one index on it."""
    constant: float = 0.0
    is_joint: bool = False
    """Whether one 2-norm, with a scalar radius, takes in all the positions, as in H1."""

    @property
    def differences(self) -> list[Difference]:
        return [one for norm in self.norms for one in norm.differences]

    @property
    def positions(self) -> int:
        return prod(self.shape)

    @property
    def size(self) -> int:
        return len(self.planes) * self.positions

    @property
    def height(self) -> int:
        """The number of rows."""
        return self.shape[self.axis]

    @property
    def reach(self) -> int:
        """The rows that one iteration carries a change across."""
        return max(max(one.first[self.axis], one.second[self.axis], 1) for one in self.differences)

    @property
    def norm(self) -> float:
        """An upper bound on that of K."""
        planes, scales = zip(*[(one.plane, one.scale) for one in self.differences], strict=True)
        return 2 * sqrt(np.bincount(planes, np.square(scales)).max())

    @property
    def iterate_bytes(self) -> int:
        """Those of x, its extrapolation and y."""
        return 8 * (2 * self.size + len(self.differences) * self.positions)

    @property
    def data_bytes(self) -> int:
        """About those of the data in the kernel's layout."""
        weight, _, lower, upper = (any(map(np.ndim, one)) for one in zip(*self.planes, strict=True))
        radii = len(self.norms) * any(np.ndim(norm.radius) for norm in self.norms)
        rows = len(self.planes) * (1 + 2 * weight + 2 * (lower or upper)) + radii
        return self.positions * (8 * rows + len(self.differences))

    def mapped(self, change: Callable[[Values], Values]) -> "Grid":
        """The grid with a change made to each of its values."""
        norms = [
            Norm([d._replace(masks=tuple(map(change, d.masks))) for d in own], change(radius))
            for own, radius in self.norms
        ]
        return replace(self, planes=[Plane(*map(change, one)) for one in self.planes], norms=norms)

    def rows(self, rows: slice) -> "Grid":
        """Those rows as a grid of their own, which shares the data."""
        axis, key = self.axis, (slice(None),) * self.axis + (rows,)
        part = self.mapped(lambda one: one[key] if np.ndim(one) and one.shape[axis] > 1 else one)
        shape = (*self.shape[:axis], rows.stop - rows.start, *self.shape[axis + 1 :])
        return replace(part, shape=shape)

    def describe(self) -> list[str]:
        if self.is_joint:
            return [f"1 x ball in {len(self.differences) * self.positions} dimensions"]
        sides = " x ".join(map(str, self.shape))
        return [f"{sides} x ball in {len(norm.differences)} dimensions" for norm in self.norms]


def cutting_axis(shape: tuple[int, ...]) -> int:
    """A long axis, so that rows are small. The first is preferred, as NumPy stores it that way."""
    return next(axis for axis, side in enumerate(shape) if 2 * side > max(shape))


def channel(values: Values, axis: int, k: int) -> Values:
    """The values at index k of an axis, which they may broadcast along."""
    return np.moveaxis(values, axis, 0)[k % values.shape[axis]] if np.ndim(values) else values
