"""Where a grid is cut for a cluster, and how many iterations a tile then takes alone."""

from math import ceil, sqrt
from typing import NamedTuple

from ..kernels.threads import split
from ..methods.first_order.padded import PAIR_WORK
from .problem import Grid

THINNEST = 8  # A tile, in rows over the grid's reach.
LIBRARY_BYTES = 2.5e8  # What a worker holds before it has a tile.
MEMORY_SHARE = 0.25  # Of the rest, for a tile's own data and two copies of its iterates.
COPY_ITERATIONS = 2  # What a round costs beyond its steps, and then its latency in work:
LATENCY = 1.5e7
LONGEST_ROUND = 1e9
DEEPEST = 256


class Cuts(NamedTuple):
    own: list[slice]
    """The rows of each tile."""
    depth: int
    """The iterations in a round. Each spoils the outermost rows that were still right."""
    halo: int
    """Rows enough for that, and for the certificate's sums after it."""
    work: float
    """That of one iteration, on one worker."""

    def held(self, tile: int) -> slice:
        """Its rows with their halo."""
        own = self.own[tile]
        return slice(max(own.start - self.halo, 0), min(own.stop + self.halo, self.own[-1].stop))

    def own_within(self, tile: int) -> slice:
        own, first = self.own[tile], self.held(tile).start
        return slice(own.start - first, own.stop - first)


def cut(grid: Grid, workers: int, limit: float) -> Cuts:
    """One tile for each worker, or several if one would crowd a `limit` on its bytes."""
    size = grid.data_bytes + 2 * grid.iterate_bytes
    room = max(limit - LIBRARY_BYTES, limit / 4)
    each = max(ceil(size / workers / (MEMORY_SHARE * room)), 1)
    count = max(min(each * workers, grid.height // (THINNEST * grid.reach)), 1)
    if (need := 2 * size / count) > room:
        raise MemoryError(
            f"The thinnest tile needs a worker with about {(need + LIBRARY_BYTES) / 1e9:.3g} GB of "
            f"memory, but one has {limit / 1e9:.3g} GB. Use fewer and larger workers."
        )
    work = PAIR_WORK * len(grid.differences) * grid.positions / min(count, workers)
    thickness = grid.height // count // grid.reach
    # The least of (1 + 2 depth / thickness) (1 + overhead / depth). Large halos also cost memory.
    best = sqrt((COPY_ITERATIONS + LATENCY / work) * thickness / 2) if count > 1 else DEEPEST
    widest = thickness if size / count < 1e7 else thickness // 4
    depth = min(best, max(LONGEST_ROUND / work, 8), DEEPEST, widest - 1 if count > 1 else DEEPEST)
    own = [slice(*ends) for ends in split(grid.height, count)]
    return Cuts(own, int(depth), (int(depth) + 1) * grid.reach, work)
