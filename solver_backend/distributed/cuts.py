"""Where a grid is cut for a cluster, and how many iterations a tile then takes alone."""

from collections.abc import Callable
from math import ceil, sqrt
from typing import Any, NamedTuple

from ..arrays import LINE
from ..kernels.threads import split
from ..methods.first_order.padded import PAIR_WORK
from .tile import Tile

THINNEST = 8  # A tile, in rows over the grid's reach.
LIBRARY_BYTES = 2.5e8  # What a worker holds before it has a tile.
MEMORY_SHARE = 0.25  # Of the rest, for a tile's own data and two copies of its iterates.
COPY_ITERATIONS = 2  # What a round costs beyond its steps, and then its latency in work:
LATENCY = 1.5e7
LONGEST_ROUND = 1e9
DEEPEST = 256


class Outline(NamedTuple):
    """What is known of a form before a worker has any of it. Its positions come row by row."""

    height: int
    row: int
    """The positions in a row."""
    reach: int
    """The rows that one iteration carries a change across."""
    planes: int
    components: int
    data_bytes: float
    constant: float
    slab: Callable[[slice, slice], Any]
    """The tile that holds the first rows and owns the second, or a delayed call that builds it."""

    @staticmethod
    def of(whole: Tile) -> "Outline":
        def slab(*rows: slice) -> Tile:
            return whole.slab(*(slice(LINE * one.start, LINE * one.stop) for one in rows))

        grid = whole.padded.grid
        sizes = grid.length // LINE, LINE, grid.reach // LINE, grid.planes, len(grid.mask)
        return Outline(*sizes, whole.__sizeof__(), whole.constant, slab)


class Cuts(NamedTuple):
    own: list[slice]
    """The rows of each tile."""
    depth: int
    """The iterations in a round. Each spoils the outermost rows that were still right."""
    halo: int
    """Rows enough for that, and for the certificate's sums after it."""
    work: float
    """The cost of one iteration, on one worker."""

    def held(self, tile: int) -> slice:
        """The tile's rows with their halo."""
        own = self.own[tile]
        return slice(max(own.start - self.halo, 0), min(own.stop + self.halo, self.own[-1].stop))


def cut(outline: Outline, workers: int, limit: float) -> Cuts:
    """One tile for each worker, or several if one would crowd a `limit` on its bytes."""
    positions = outline.height * outline.row
    size = outline.data_bytes + 2 * 8 * (2 * outline.planes + outline.components) * positions
    room = max(limit - LIBRARY_BYTES, limit / 4)
    each = max(ceil(size / workers / (MEMORY_SHARE * room)), 1)
    count = max(min(each * workers, outline.height // (THINNEST * outline.reach)), 1)
    if (need := 2 * size / count) > room:
        raise MemoryError(
            f"The thinnest tile needs a worker with about {(need + LIBRARY_BYTES) / 1e9:.3g} GB of "
            f"memory, but one has {limit / 1e9:.3g} GB. Use fewer and larger workers."
        )
    work = PAIR_WORK * outline.components * positions / min(count, workers)
    thickness = outline.height // count // outline.reach
    # The least of (1 + 2 depth / thickness) (1 + overhead / depth). Large halos also cost memory.
    best = sqrt((COPY_ITERATIONS + LATENCY / work) * thickness / 2) if count > 1 else DEEPEST
    widest = thickness if size / count < 1e7 else thickness // 4
    depth = min(best, max(LONGEST_ROUND / work, 8), DEEPEST, widest - 1 if count > 1 else DEEPEST)
    own = [slice(*ends) for ends in split(outline.height, count)]
    return Cuts(own, int(depth), (int(depth) + 1) * outline.reach, work)
