"""Some rows of a grid in the fused kernel's layout, and all that is done to their iterates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..arrays import Array, aligned_zeros
from ..certificate.grid import Sums
from ..kernels.dual import TILE
from ..kernels.grid import gap_sums
from ..kernels.scalar_prox import KINK, NO_TERM
from ..kernels.threads import CHUNK, chunks, share
from ..methods.first_order.padded import Iterates, Padded, constant_rows, full_rows
from ..problem.operators.stencil import Stencil, whole_lines
from .problem import Grid, Values
from .survey import Survey

# A step of no length, which only projects x and y onto their sets.
STILL = np.array([[0.0, 0.0, 2.0**200, 0.0, 1.0, 1.0]])


class State(NamedTuple):
    iterates: Iterates
    anchor: tuple[Array, Array] | None = None
    """x and y on the tile's own rows at the last restart. It is replaced, and never changed."""


class Warm(NamedTuple):
    """What a solve leaves for the next."""

    x: Array
    """The planes in the grid's shape. They are also the user's answer, so they are only read."""
    y: Array
    """Padded, and taken over."""


@dataclass(frozen=True)
class Layout:
    """Where the positions of a grid lie in a padded vector: row after row, from `reach` on."""

    shape: tuple[int, ...]
    axis: int
    reach: int = 0

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return (self.shape[self.axis], *self.shape[: self.axis], *self.shape[self.axis + 1 :])

    @property
    def length(self) -> int:
        return whole_lines(prod(self.shape)) + 2 * self.reach

    def distance(self, offset: Sequence[int]) -> int:
        ordered = [offset[self.axis], *offset[: self.axis], *offset[self.axis + 1 :]]
        return sum(step * prod(self.stored_shape[k + 1 :]) for k, step in enumerate(ordered))

    def span(self, rows: slice) -> slice:
        row = prod(self.stored_shape[1:])
        return slice(self.reach + rows.start * row, self.reach + rows.stop * row)

    def view(self, vectors: Array, rows: slice | None = None) -> Array:
        """Each of the padded vectors in the grid's shape."""
        inner = vectors[:, self.span(rows or slice(0, self.shape[self.axis]))]
        return np.moveaxis(inner.reshape(len(inner), -1, *self.stored_shape[1:]), 1, 1 + self.axis)

    def padded(self, values: Sequence[Values], is_compact: bool = True) -> Array:
        """A vector for each, or one tile each if all are scalars."""
        if is_compact and not any(map(np.ndim, values)):
            return constant_rows(values)
        vectors = full_rows(len(values), self.length)
        for view, own in zip(self.view(vectors), values, strict=True):
            view[...] = own
        return vectors


class Tile:
    """The data, which never change. The rows around its `own` are a halo, if there are any."""

    def __init__(self, grid: Grid, own: slice, survey: Survey) -> None:
        self.survey = survey
        bare, differences = Layout(grid.shape, grid.axis), grid.differences
        reach = max(bare.distance(end) for one in differences for end in (one.first, one.second))
        self.own, self.layout = own, replace(bare, reach=whole_lines(reach))
        padded, (weight, centre, lower, upper) = self.layout.padded, zip(*grid.planes, strict=True)
        self.centre, self.weight = padded(centre), padded(weight)
        unit, kind = 1.0, KINK if any(map(np.ndim, weight)) else NO_TERM
        if kind == NO_TERM and min(weight) == max(weight) > 0:  # The centre then serves as rhs.
            unit, rhs, scaled = float(weight[0]), self.centre, padded([1.0] * len(weight))
        else:
            rhs, scaled = padded([one.weight * one.centre for one in grid.planes]), self.weight
        radius, box = padded([norm.radius for norm in grid.norms]), padded(lower + upper)
        term = constant_rows([0.0] * 3 * len(weight))
        self.padded = Padded(self._stencil(grid), radius, rhs, scaled, box, kind, term, unit)

    def _stencil(self, grid: Grid) -> Stencil:
        layout, differences = self.layout, grid.differences
        mask = np.zeros((len(differences), layout.length), np.uint8)
        for view, one in zip(layout.view(mask), differences, strict=True):  # type: ignore[arg-type]
            sides = np.subtract(grid.shape, np.maximum(one.first, one.second))
            view[tuple(slice(max(side, 0)) for side in sides)] = 1
            for own in one.masks:
                view &= own
        offsets = [
            (one.plane, layout.distance(one.first), layout.distance(one.second), d)
            for d, one in enumerate(differences)
        ]
        coefficients = np.outer([one.scale for one in differences], [-1.0, 1.0])
        balls = np.cumsum([0, *(len(norm.differences) for norm in grid.norms)])
        size, span = grid.positions, layout.span(slice(0, grid.height))
        fields = [(slice(start, start + size), span) for start in range(0, grid.size, size)]
        return Stencil(fields, layout.reach, np.array(offsets), coefficients, mask, balls, [])

    def __sizeof__(self) -> int:
        """Dask decides by this what to move to disk."""
        own = self.padded
        arrays = (self.centre, self.weight, own.rhs, own.box, own.radius, own.stencil.mask)
        return sum({id(array): array.nbytes for array in arrays}.values())

    def start(self, fill: Array) -> State:
        """x at its centre, or where it has no weight at its plane's `fill`, and y zero."""
        stencil = self.padded.stencil
        iterates = Iterates.zeros(stencil.planes, *stencil.mask.shape)
        x, box = self.layout.view(iterates.x), self._values(self.padded.box)
        x[...] = self._values(self.centre)
        for plane, weight, value in zip(x, self._values(self.weight), fill, strict=True):
            if not weight.all():
                np.copyto(plane, value, where=weight == 0)
        if box.size > len(box) or np.isfinite(box).any():
            np.clip(x, *np.split(box, 2), out=x)
        iterates.x_bar[:] = iterates.x
        return State(iterates)

    def resume(self, earlier: Warm) -> State:
        """The answer to a grid of the same layout, moved into the sets as they are now."""
        x, x_bar = (aligned_zeros(len(earlier.x), self.layout.length) for _ in range(2))
        self.layout.view(x)[...] = earlier.x
        return self.advance(State(Iterates(x, x_bar, earlier.y)), STILL)

    def _values(self, vectors: Array) -> Array:
        if vectors.shape[1] > TILE:
            return self.layout.view(vectors)
        return vectors[:, 0].reshape(-1, *[1] * len(self.layout.shape))

    # Changes, which are made in place

    def advance(self, state: State, table: Array) -> State:
        self.padded.run(state.iterates, table)
        return state

    def restart(self, state: State) -> State:
        (x, x_bar, y), own = state.iterates, self.layout.span(self.own)
        x_bar[:] = x
        return State(state.iterates, (x[:, own].copy(), y[:, own].copy()))

    # Readings of its own rows

    def sums(self, state: State, hull: Array) -> Sums:
        own, stencil, span = self.padded, self.padded.stencil, self.layout.span(self.own)
        arrays = (
            *(state.iterates.x, state.iterates.y, stencil.offsets, stencil.coefficients),
            *(stencil.mask, stencil.balls, own.radius, self.centre, self.weight, own.box, hull),
        )
        size = span.stop - span.start
        calls = [
            (span.start + start, span.start + stop, *arrays, np.empty(TILE))
            for start, stop in chunks(size, size // 2)
        ]
        return Sums.total(share(gap_sums, calls))

    def moves(self, state: State) -> Array:
        """The squares of how far x and y are from the anchor."""
        assert state.anchor is not None
        (x, _, y), own, squares = state.iterates, self.layout.span(self.own), np.zeros(2)
        for k, (now, then) in enumerate(zip((x[:, own], y[:, own]), state.anchor, strict=True)):
            for start in range(0, now.shape[1], CHUNK):
                move = now[:, start : start + CHUNK] - then[:, start : start + CHUNK]
                squares[k] += np.vdot(move, move)
        return squares

    def x(self, state: State) -> Array:
        return self.layout.view(state.iterates.x, self.own).copy(order="K")

    def y(self, state: State) -> Array:
        return self.layout.view(state.iterates.y, self.own).copy(order="K")

    def slope(self, state: State) -> Array:
        """The gradient of the squares plus K'y, which the bounds must take up."""
        (x, _, y), stencil, view = state.iterates, self.padded.stencil, self.layout.view
        total, own = np.zeros_like(x), self.layout.span(self.own)
        for (plane, p, q, d), (a, b) in zip(stencil.offsets, stencil.coefficients, strict=True):
            total[plane, own] += a * y[d, own.start - p : own.stop - p]
            total[plane, own] += b * y[d, own.start - q : own.stop - q]
        view(total)[...] += self._values(self.weight) * (view(x) - self._values(self.centre))
        return view(total, self.own)

    # Halos

    def edge(self, state: State, is_first: bool, rows: int) -> Array:
        """The iterates on its first or last own rows, which are a neighbour's halo."""
        start = self.own.start if is_first else self.own.stop - rows
        span = self.layout.span(slice(start, start + rows))
        return np.concatenate([vectors[:, span] for vectors in state.iterates])

    def with_halo(self, state: State, before: Array | None, after: Array | None) -> State:
        """A copy of the state, with the edges of the neighbours around its own rows."""
        own = self.layout.span(self.own)
        vectors = aligned_zeros(sum(map(len, state.iterates)), self.layout.length)
        np.concatenate([one[:, own] for one in state.iterates], out=vectors[:, own])
        if before is not None:
            vectors[:, own.start - before.shape[1] : own.start] = before
        if after is not None:
            vectors[:, own.stop : own.stop + after.shape[1]] = after
        planes = len(state.iterates.x)
        return State(Iterates(*np.split(vectors, [planes, 2 * planes])), state.anchor)
