"""A problem in the padded layout of `kernels.wavefront`, and passes of that kernel on threads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import LINE, Array, Index, aligned_zeros, is_uniform
from ...kernels.dual import TILE
from ...kernels.scalar_prox import TERM_WORK
from ...kernels.threads import run_all, split, thread_count
from ...kernels.wavefront import TRIALS, wavefront
from ...problem.operators import Grid
from ...problem.operators.grid import read
from ...problem.sets.dual_set import Radii

DEEPEST = 32  # Iterations in one pass.
CACHE_BYTES = 1 << 19  # What the wavefront may span and still sit in the L2 cache.
WORK_PER_THREAD = 4e5  # In one pass; less does not pay for waking a thread.
PAIR_WORK = 1.1  # For each pair of the stencil at each position.


class Iterates(NamedTuple):
    x: Array
    x_bar: Array
    y: Array

    @staticmethod
    def zeros(planes: int, components: int, length: int) -> "Iterates":
        return Iterates(*(aligned_zeros(rows, length) for rows in (planes, planes, components)))


@dataclass(frozen=True, eq=False)
class Padded:
    """The kernel's operands, but for the iterates."""

    grid: Grid
    radius: Array
    rhs: Array
    weight: Array
    box: Array
    kind: int
    term: Array
    divisor: float = 1.0
    """What G has been divided by."""

    @cached_property
    def work(self) -> float:
        grid = self.grid
        each = PAIR_WORK * len(grid.offsets) + TERM_WORK[self.kind] * grid.planes
        return 1500 + each * grid.length

    @cached_property
    def _transposed(self) -> tuple[Index, Array]:
        columns, entries = self.grid.transposed()
        return columns, entries / self.divisor

    def run(self, iterates: Iterates, table: Array) -> None:
        """One iteration for each row of the kernel's table of steps."""
        front_bytes = 8 * self.grid.reach * (3 * len(iterates.x) + len(iterates.y))
        depth = min(max(CACHE_BYTES // front_bytes, 4), DEEPEST)
        table = table / (1, 1, self.divisor, 1, 1, 1)
        for start, stop in split(len(table), -(-len(table) // depth)):
            self._pass(iterates, table[start:stop])

    def _pass(self, iterates: Iterates, table: Array) -> None:
        """Threads first run shrinking ranges that need no neighbour, then the seams between."""
        grid, depth = self.grid, len(table)
        R, end = grid.reach, grid.length - grid.reach
        parts = min(thread_count(), end // (4 * depth * R), self.work * depth // WORK_PER_THREAD)
        ranges = [(LINE * a, LINE * b) for a, b in split(end // LINE, max(int(parts), 1))]
        trapezoids = [
            (start, start + R, stop - R * (stop < end), R * (start > 0), -R * (stop < end))
            for start, stop in ranges
        ]
        seams = [(start - R, start - R, start, -R, R) for start, _ in ranges[1:]]
        longer = len(grid.offsets) > len(iterates.y) or None
        arrays = (
            *(*iterates, grid.offsets, grid.coefficients, grid.mask, *self._transposed),
            *(grid.balls, self.radius, self.rhs, self.weight, self.box),
            *(self.kind or None, self.term),
        )
        scratch = [aligned_zeros(TRIALS + len(iterates.y), TILE) for _ in ranges]
        for spans, overhang in ((trapezoids, 0), (seams, R)):
            calls = [
                (np.array([*span, overhang]), R, *arrays, table, own, longer)
                for span, own in zip(spans, scratch, strict=False)
            ]
            run_all(wavefront, calls)


def padded_planes(grid: Grid, vectors: Sequence[Array], is_compact: bool = True) -> Array:
    """Vectors as padded planes, one below another, or as `constant_rows` if all are constant."""
    rows = [read(vector, field.entries) for vector in vectors for field in grid.fields]
    if is_compact and all(map(is_uniform, rows)):
        return constant_rows([row.flat[0] for row in rows])
    out = full_rows(len(rows), grid.length)
    for vector, planes in zip(vectors, np.split(out, len(vectors)), strict=True):
        grid.pad(vector, planes)
    return out


def padded_radii(grid: Grid, balls: Sequence[Radii]) -> Array:
    """The radii of each operator's cones, in a row for each ball at a position."""
    count, firsts = len(grid.balls) - 1, {float(one.radius[0]) for one in balls}
    if len(firsts) == 1 and all(is_uniform(one.radius) for one in balls):
        return constant_rows([*firsts] * count)
    components, out = np.zeros(grid.mask.shape), full_rows(count, grid.length)
    grid.pad_dual([np.tile(one.radius, one.dim or 1) for one in balls], components)
    for row, first, stop in zip(out, grid.balls, grid.balls[1:], strict=False):
        components[first:stop].max(axis=0, out=row[: grid.length])
    most, has_ball = out.max(axis=1), np.maximum.reduceat(grid.mask, grid.balls[:-1]).view(bool)
    is_varied = (has_ball & (out[:, : grid.length] < most[:, None])).any()
    return out if is_varied else constant_rows(most.tolist())


def constant_rows(values: Sequence[float]) -> Array:
    """Rows that hold one value throughout, as the kernel takes them."""
    rows = aligned_zeros(len(values), TILE)
    rows.T[:] = values
    return rows


def full_rows(count: int, length: int) -> Array:
    """Rows of zeros to be filled in, which the kernel does not take for constant ones."""
    return aligned_zeros(count, max(length, TILE + LINE))
