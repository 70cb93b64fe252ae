"""Sums of shifted boxes of one variable, however their axes have been turned and merged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from math import prod
from typing import Any, NamedTuple

import numpy as np

from solver_backend.grid.problem import Values

Shape = tuple[int, ...]


class NotAGrid(Exception):
    """The short cut does not apply."""


def require(condition: Any) -> None:
    if not condition:
        raise NotAGrid


class Scaled(NamedTuple):
    """factor * values, kept apart so that signs and scalars copy no data."""

    factor: float
    values: Values = 1.0

    @property
    def is_scalar(self) -> bool:
        return not np.ndim(self.values)

    def times(self, other: "Scaled") -> "Scaled":
        if self.is_scalar or other.is_scalar:
            values = other.values if self.is_scalar else self.values
            return Scaled(self.factor * other.factor, values)
        return Scaled(self.factor * other.factor, self.values * other.values)

    def plus(self, other: "Scaled") -> "Scaled":
        if not (self.factor and other.factor):
            return self if self.factor else other
        return Scaled.of(self.whole() + other.whole())

    def moved(self, move: Callable[[Any], Any]) -> "Scaled":
        return self if self.is_scalar else Scaled.of(move(self.values)).times(Scaled(self.factor))

    def whole(self) -> Values:
        return self.values if self.factor == 1 else self.factor * self.values

    @staticmethod
    def of(values: Values) -> "Scaled":
        own = np.asarray(values)
        varies = own.size > 1 and any(own.strides)  # A scalar may have been broadcast.
        return Scaled(1.0, own) if varies else Scaled(float(own.flat[0]))


ONE, MINUS = Scaled(1.0), Scaled(-1.0)


@dataclass(frozen=True, eq=False)
class Patch:
    """gain * the sum of coefficient * variable[start : start + extent] over `taps`, + shift.

    The gain and the shift have the variable's axes, and broadcast to the extent.
    """

    variable: Any
    taps: dict[Shape, float]
    extent: Shape
    axes: tuple[Shape, ...]
    """For each axis of the expression, those of the variable that it runs over, fastest first.
    Any whose extent is 1 is left out."""
    gain: Scaled = ONE
    shift: Scaled = Scaled(0.0)  # noqa: RUF009

    @staticmethod
    def whole(variable: Any) -> "Patch":
        axes = tuple((k,) if side > 1 else () for k, side in enumerate(variable.shape))
        return Patch(variable, {(0,) * variable.ndim: 1.0}, variable.shape, axes)

    @property
    def shape(self) -> Shape:
        return tuple(prod(self.extent[k] for k in group) for group in self.axes)

    @property
    def _order(self) -> list[int]:
        """All of the variable's axes, in the expression's column-major order."""
        used = list(chain(*self.axes))
        return used + [k for k in range(len(self.extent)) if k not in used]

    def framed(self, constant: Scaled) -> Scaled:
        """A constant that broadcasts to the expression, with the variable's axes."""
        sides, back = [self.extent[k] for k in self._order], np.argsort(self._order)
        return constant.moved(
            lambda own: np.broadcast_to(own, self.shape).reshape(sides, order="F").transpose(back)
        )

    def unframed(self, values: Values) -> Values:
        return values.transpose(self._order).reshape(self.shape, order="F")

    def times(self, constant: Scaled) -> "Patch":
        factor = self.framed(constant)
        gain = self.gain.times(Scaled(1.0, factor.values))
        taps = {start: factor.factor * gain.factor * own for start, own in self.taps.items()}
        shift = self.shift.times(factor) if self.shift.factor else self.shift
        return replace(self, taps=taps, gain=Scaled(1.0, gain.values), shift=shift)

    def shifted(self, constant: Scaled) -> "Patch":
        return replace(self, shift=self.shift.plus(self.framed(constant)))

    def plus(self, other: "Patch") -> "Patch":
        require(self.variable is other.variable and self.is_aligned(other))
        require(np.array_equal(self.gain.whole(), other.gain.whole()))
        # What may cancel is left to `Affine`, which tells rounding from digits.
        require(all(own * other.taps.get(at, 0) >= 0 for at, own in self.taps.items()))
        taps = {at: self.taps.get(at, 0) + other.taps.get(at, 0) for at in self.taps | other.taps}
        return replace(self, taps=taps, shift=self.shift.plus(other.shift))

    def is_aligned(self, other: "Patch") -> bool:
        return (self.extent, self.axes) == (other.extent, other.axes)

    def reshaped(self, shape: Shape, order: str = "F") -> "Patch":
        """Axes may be merged and parted again, but not cut."""
        if order == "C":
            require(all(len(group) <= 1 for group in self.axes))
            return self._regrouped(list(chain(*self.axes[::-1])), shape[::-1]).transposed()
        return self._regrouped(list(chain(*self.axes)), shape)

    def _regrouped(self, left: list[int], shape: Shape) -> "Patch":
        axes = []
        for side in shape:
            group: Shape = ()
            while (size := prod(self.extent[k] for k in group)) < side:
                group += (left.pop(0),)
            require(size == side)
            axes.append(group)
        return replace(self, axes=tuple(axes))

    def transposed(self, order: Shape | None = None) -> "Patch":
        axes = self.axes[::-1] if order is None else tuple(self.axes[k] for k in order)
        return replace(self, axes=axes)

    def sliced(self, axis: int, rows: range) -> "Patch":
        """The given rows along one axis of the expression."""
        if rows == range(self.shape[axis]):
            return self
        require(len(self.axes[axis]) == 1 and (len(rows) == 1 or (rows and rows.step == 1)))
        (k,) = self.axes[axis]
        key = (slice(None),) * k + (slice(rows[0], rows[0] + len(rows)),)
        gain, shift = (
            one.moved(lambda own: own[key] if own.shape[k] > 1 else own)
            for one in (self.gain, self.shift)
        )
        return self._resized(axis, rows[0], len(rows), gain, shift)

    def padded(self, axis: int, before: int, after: int) -> "Patch":
        """With zeros at the ends of an axis, as a difference may have at the boundary."""
        require(len(self.axes[axis]) == 1 and not self.shift.factor)
        (k,) = self.axes[axis]
        sides = [side if j == k else 1 for j, side in enumerate(self.extent)]
        widths = [(before, after) if j == k else (0, 0) for j in range(len(sides))]
        gain = Scaled(1.0, np.pad(self.gain.whole() * np.ones(sides), widths))
        return self._resized(axis, -before, before + self.extent[k] + after, gain, self.shift)

    def _resized(self, axis: int, first: int, side: int, gain: Scaled, shift: Scaled) -> "Patch":
        (k,) = self.axes[axis]
        taps = {_with(at, k, at[k] + first): gain.factor * own for at, own in self.taps.items()}
        axes = _with(self.axes, axis, (k,) if side > 1 else ())
        extent = _with(self.extent, k, side)
        return Patch(self.variable, taps, extent, axes, Scaled(1.0, gain.values), shift)


def _with(items: tuple[Any, ...], k: int, item: Any) -> tuple[Any, ...]:
    return (*items[:k], item, *items[k + 1 :])
