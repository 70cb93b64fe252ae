"""A problem in the padded layout of `kernels.wavefront`, and passes of that kernel on threads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import LINE, Array, Index, aligned_zeros
from ...kernels.dual import TILE
from ...kernels.scalar_prox import TERM_WORK
from ...kernels.threads import run_all, split, thread_count
from ...kernels.wavefront import TRIALS, wavefront
from ...problem.operators import Stencil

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

    stencil: Stencil
    radius: Array
    rhs: Array
    weight: Array
    box: Array
    kind: int
    term: Array
    unit: float = 1.0
    """What G has been divided by."""

    @cached_property
    def work(self) -> float:
        stencil = self.stencil
        each = PAIR_WORK * len(stencil.offsets) + TERM_WORK[self.kind] * stencil.planes
        return 1500 + each * stencil.length

    @cached_property
    def _transposed(self) -> tuple[Index, Array]:
        columns, entries = self.stencil.transposed()
        return columns, entries / self.unit

    def run(self, iterates: Iterates, table: Array) -> None:
        """One iteration for each row of the kernel's table of steps."""
        front_bytes = 8 * self.stencil.reach * (3 * len(iterates.x) + len(iterates.y))
        depth = min(max(CACHE_BYTES // front_bytes, 4), DEEPEST)
        table = table / (1, 1, self.unit, 1, 1, 1)
        for start, stop in split(len(table), -(-len(table) // depth)):
            self._pass(iterates, table[start:stop])

    def _pass(self, iterates: Iterates, table: Array) -> None:
        """Threads first run shrinking ranges that need no neighbour, then the seams between."""
        stencil, depth = self.stencil, len(table)
        R, end = stencil.reach, stencil.length - stencil.reach
        parts = min(thread_count(), end // (4 * depth * R), self.work * depth // WORK_PER_THREAD)
        ranges = [(LINE * a, LINE * b) for a, b in split(end // LINE, max(int(parts), 1))]
        trapezoids = [
            (start, start + R, stop - R * (stop < end), R * (start > 0), -R * (stop < end))
            for start, stop in ranges
        ]
        seams = [(start - R, start - R, start, -R, R) for start, _ in ranges[1:]]
        longer = len(stencil.offsets) > len(iterates.y) or None
        arrays = (
            *(*iterates, stencil.offsets, stencil.coefficients, stencil.mask, *self._transposed),
            *(stencil.balls, self.radius, self.rhs, self.weight, self.box),
            *(self.kind or None, self.term),
        )
        scratch = [aligned_zeros(TRIALS + len(iterates.y), TILE) for _ in ranges]
        for spans, overhang in ((trapezoids, 0), (seams, R)):
            calls = [
                (np.array([*span, overhang]), R, *arrays, table, own, longer)
                for span, own in zip(spans, scratch, strict=False)
            ]
            run_all(wavefront, calls)


def constant_rows(values: Sequence[float]) -> Array:
    """Rows that hold one value throughout, as the kernel takes them."""
    rows = aligned_zeros(len(values), TILE)
    rows.T[:] = values
    return rows


def full_rows(count: int, length: int) -> Array:
    """Rows of zeros to be filled in, which the kernel does not take for constant ones."""
    return aligned_zeros(count, max(length, TILE + LINE))
