"""Some positions of a form in the fused kernel's layout, and all that is done to their iterates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, aligned_zeros, distinct, is_uniform, over
from ..certificate.sums import Sums
from ..kernels.dual import TILE
from ..kernels.scalar_prox import KINK, NO_TERM
from ..kernels.threads import CHUNK, chunks, share
from ..kernels.tile import gap_sums
from ..methods.algorithm import Unsuitable
from ..methods.first_order.padded import (
    Iterates,
    Padded,
    constant_rows,
    full_rows,
    padded_planes,
    padded_radii,
)
from ..problem.form import Form, Point
from ..problem.functions import Separable
from ..problem.operators import Grid, find_grid

# A step of no length, which only projects x and y onto their sets.
PROJECTION = np.array([[0.0, 0.0, 2.0**200, 0.0, 1.0, 1.0]])


class State(NamedTuple):
    iterates: Iterates
    anchor: tuple[Array, Array] | None = None
    """x and y on the tile's own positions at the last restart. It is replaced, never changed."""


@dataclass(frozen=True, eq=False)
class Tile:
    """The data, which never change. The positions around its `own` are a halo, if there are any."""

    padded: Padded
    centre: Array
    weight: Array
    constant: float
    """The constant of the whole objective."""
    joint: float | None
    """The radius, if one ball holds all the differences, as in H1."""
    own: slice
    entries: slice
    """The own positions that hold unknowns."""

    @staticmethod
    def of(form: Form, grid: Grid | None = None) -> "Tile":
        """The whole form. Raises `Unsuitable`, with the reason, unless it is total variation."""
        G, balls = _separable(form), [block.set.balls for block in form.blocks if block.set.balls]
        is_joint = len(balls) == 1 == balls[0].radius.size
        dims = [1 if is_joint else one.dim for one in balls if one.dim]
        is_norms = 0 < len(dims) == len(form.blocks) and not any(b.has_offset for b in form.blocks)
        if is_norms and grid is None:
            grid = find_grid([block.K for block in form.blocks], dims, is_cut=True)
        if grid is None or grid.coefficients.sum(axis=1).any():
            raise refusal(
                "its other terms are not all sums of small norms of differences between neighbours "
                "on one grid"
            )
        grid = replace(grid, balls=grid.balls[[0, -1]]) if is_joint else grid
        centre, constant = G.centre, form.G.constant
        if distinct(G.linear).any():
            shift = over(G.linear, G.weight)
            centre, constant = centre - shift, constant + float(G.linear @ (centre - shift / 2))
        centres, weight = padded_planes(grid, [centre]), padded_planes(grid, [G.weight])
        divisor, kind = 1.0, KINK if weight.shape[1] > TILE else NO_TERM
        if is_uniform(G.weight) and G.weight[0] > 0:  # The centre then serves as rhs.
            divisor, rhs, scaled = float(G.weight[0]), centres, constant_rows([1.0] * grid.planes)
        else:
            rhs, scaled = padded_planes(grid, [G.weight * centre]), weight
        radius, box = padded_radii(grid, balls), padded_planes(grid, [G.lower, G.upper])
        term = constant_rows([0.0] * 3 * grid.planes)
        padded = Padded(grid, radius, rhs, scaled, box, kind, term, divisor)
        joint, own = float(radius[0, 0]) if is_joint else None, slice(0, grid.length)
        entries = slice(grid.reach, grid.reach + form.size // grid.planes)
        return Tile(padded, centres, weight, constant, joint, own, entries)

    def slab(self, held: slice, own: slice) -> "Tile":
        """A tile with copies of the positions `held`, which has those of `own` for itself."""
        whole, grid = self.padded, self.padded.grid
        first, stop = max(held.start - grid.reach, 0), min(held.stop + grid.reach, grid.length)
        copies: dict[int, Array] = {}

        def cut(rows: Array) -> Array:
            if rows.shape[1] > TILE and id(rows) not in copies:
                copies[id(rows)] = full_rows(len(rows), stop - first)
                copies[id(rows)][:, : stop - first] = rows[:, first:stop]
            return copies.get(id(rows), rows)

        grid = replace(grid, mask=grid.mask[:, first:stop].copy(), places=[])
        data: Any = {name: cut(vars(whole)[name]) for name in ("radius", "rhs", "weight", "box")}
        padded = replace(whole, grid=grid, **data)
        ends = np.clip([self.entries.start, self.entries.stop], own.start, own.stop) - first
        places = slice(own.start - first, own.stop - first), slice(*ends.tolist())
        return Tile(padded, cut(self.centre), cut(self.weight), self.constant, self.joint, *places)

    def __sizeof__(self) -> int:
        """Dask decides by this what to move to disk."""
        own = self.padded
        arrays = (self.centre, self.weight, own.rhs, own.box, own.radius, own.grid.mask)
        return sum({id(array): array.nbytes for array in arrays}.values())

    def start(self, fill: Array) -> State:
        """x at its centre, or where it has no weight at its plane's `fill`, and y zero."""
        grid, everywhere = self.padded.grid, slice(self.padded.grid.length)
        x, x_bar, _ = iterates = Iterates.zeros(grid.planes, *grid.mask.shape)
        box = np.split(values_at(self.padded.box, everywhere), 2)
        np.clip(values_at(self.centre, everywhere), *box, out=x)
        if not (weight := values_at(self.weight, everywhere)).all():
            np.copyto(x, np.clip(fill[:, None], *box), where=weight == 0)
        x_bar[:] = x
        return State(iterates)

    def resume(self, earlier: Point) -> State:
        """A point of the whole form, moved into the sets as they are now."""
        grid = self.padded.grid
        iterates = Iterates.zeros(grid.planes, *grid.mask.shape)
        grid.pad(earlier.x, iterates.x)
        if self.joint is None:  # The kernel projects only onto a ball at each position.
            grid.pad_dual(earlier.y, iterates.y)
        return self.advance(State(iterates), PROJECTION)

    # Changes, which are made in place

    def advance(self, state: State, table: Array) -> State:
        self.padded.run(state.iterates, table)
        return state

    def restart(self, state: State) -> State:
        x, x_bar, y = state.iterates
        x_bar[:] = x
        return State(state.iterates, (x[:, self.entries].copy(), y[:, self.own].copy()))

    # Readings of its own positions

    @property
    def chunks(self) -> list[tuple[int, int]]:
        """Pieces of the own positions that can hold rows."""
        first, grid = self.own.start, self.padded.grid
        size = min(self.own.stop, grid.length - grid.reach) - first
        return [(first + start, first + stop) for start, stop in chunks(size, size // 2)]

    def sums(self, state: State, proved: Array) -> Sums:
        own, grid = self.padded, self.padded.grid
        arguments = (
            *(self.entries.start, self.entries.stop, state.iterates.x, state.iterates.y),
            *(grid.offsets, grid.coefficients, grid.mask, grid.balls),
            *(own.radius, self.centre, self.weight, own.box, proved),
        )
        calls = [(*ends, *arguments, np.empty(TILE)) for ends in self.chunks]
        return total_sums(share(gap_sums, calls))

    def moves(self, state: State) -> Array:
        """The squares of how far x and y are from the anchor."""
        assert state.anchor is not None
        point, squares = (state.iterates.x[:, self.entries], self.y(state)), np.zeros(2)
        for k, (now, then) in enumerate(zip(point, state.anchor, strict=True)):
            for start in range(0, now.shape[1], CHUNK):
                move = now[:, start : start + CHUNK] - then[:, start : start + CHUNK]
                squares[k] += np.vdot(move, move)
        return squares

    def x(self, state: State) -> Array:
        return state.iterates.x[:, self.own]

    def y(self, state: State) -> Array:
        return state.iterates.y[:, self.own]

    # Halos

    def edge(self, state: State, is_first: bool, count: int) -> Array:
        """The iterates on its first or last own positions, which are a neighbour's halo."""
        start = self.own.start if is_first else self.own.stop - count
        return np.concatenate([vectors[:, start : start + count] for vectors in state.iterates])

    def with_halo(self, state: State, before: Array | None, after: Array | None) -> State:
        """A copy of the state, with the edges of the neighbours around its own positions."""
        own, grid = self.own, self.padded.grid
        vectors = aligned_zeros(sum(map(len, state.iterates)), grid.length)
        np.concatenate([one[:, own] for one in state.iterates], out=vectors[:, own])
        if before is not None:
            vectors[:, own.start - before.shape[1] : own.start] = before
        if after is not None:
            vectors[:, own.stop : own.stop + after.shape[1]] = after
        return State(Iterates(*np.split(vectors, [grid.planes, 2 * grid.planes])), state.anchor)


def values_at(rows: Array, positions: slice) -> Array:
    """Padded rows at those positions, or one column if each is constant."""
    return rows[:, positions] if rows.shape[1] > TILE else rows[:, :1]


def _separable(form: Form) -> Separable:
    G = form.G.compact
    if G is None or form.G.coupling:
        raise refusal("its squares couple several unknowns, as a matrix or a blur does")
    if G.regions or form.has_constraints:
        raise refusal("a constraint is not a bound on single entries, or two bounds cross")
    if distinct(G.linear).any() and G.linear[G.weight == 0].any():
        raise refusal("an unknown has a linear cost and no square")
    return G


def total_sums(parts: Iterable[Iterable[float]]) -> Sums:
    """Those of several threads or tiles, added up."""
    return Sums(*map(sum, zip(*parts, strict=True)))


def refusal(reason: str) -> Unsuitable:
    return Unsuitable(
        f"This problem cannot be cut into tiles for client=, because {reason}. Tiles take total "
        "variation with weighted squares and bounds on single entries. Leave client= out, or "
        "spread many problems over the cluster with solve_many."
    )
