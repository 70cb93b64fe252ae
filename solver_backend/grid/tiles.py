"""What an algorithm asks of the tiles of a grid, and the single tile of this process."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Concatenate

import numpy as np

from .. import memory
from ..arrays import Array
from .problem import Grid
from .survey import Survey
from .tile import State, Tile, Warm

Reading = Callable[Concatenate[Tile, State, ...], Any]
Change = Callable[Concatenate[Tile, State, ...], State]

CHECK_ITERATIONS = 2.5  # What the certificate's sums cost.
USE_A_CLUSTER = "Pass client=, a dask.distributed.Client, to hold it in tiles on a cluster."


class Tiles(ABC):
    """They hold the iterates, from the start on."""

    grid: Grid
    survey: Survey
    kernel: str
    work: float
    """That of one iteration, on the busiest worker."""
    check_work: float
    depth = 1
    """The iterations that are best run together."""
    is_warm = False

    @abstractmethod
    def advance(self, table: Array) -> None:
        """One iteration for each row of the kernel's table of steps."""

    @abstractmethod
    def change(self, function: Change) -> None:
        """Change each tile before its next iteration, in a way that reads no neighbours."""

    @abstractmethod
    def read(self, function: Reading, *arguments: Any) -> list[Any]:
        """Its result on each tile."""

    def warm(self, x: Array) -> Warm | None:
        """What a later solve can start from, beside the answer x."""
        return None

    def start_afresh(self) -> None:
        """Drop a warm start."""
        fill, self.is_warm = self.survey.fill, False
        self.change(lambda tile, *_: tile.start(fill))

    def whole(self, function: Reading) -> Array:
        """The arrays that it gives for the tiles' own rows, side by side."""
        parts = self.read(function)
        return np.concatenate(parts, 1 + self.grid.axis) if parts[1:] else parts[0]


class OneTile(Tiles):
    """All of the grid, whose iterates are moved in place."""

    kernel = "fused stencil"

    def __init__(self, grid: Grid, survey: Survey, earlier: Warm | None) -> None:
        if earlier and not np.isfinite(earlier.x).all():  # It is the user's to write to.
            earlier = None
        point = grid.iterate_bytes - 8 * grid.size
        need = grid.data_bytes + grid.iterate_bytes + 8 * grid.size  # With the answer.
        if grid.is_joint:
            memory.require(need + 16 * grid.size, "The solve", "Use a machine with more memory.")
        else:
            anchors = 0 if survey.gains_from_acceleration(grid.norm) else 2 * point
            memory.require(need + anchors, "The solve", USE_A_CLUSTER)
        self.grid, self.survey = grid, survey
        self.tile = Tile(grid, slice(0, grid.height), survey)
        self.work, self.is_warm = self.tile.padded.work, earlier is not None
        self.check_work = 5e4 + CHECK_ITERATIONS * self.work
        if earlier and grid.is_joint:  # The kernel projects only onto a ball at each position.
            earlier.y.fill(0.0)
        self.state = self.tile.resume(earlier) if earlier else self.tile.start(survey.fill)

    def advance(self, table: Array) -> None:
        self.tile.advance(self.state, table)

    def change(self, function: Change) -> None:
        self.state = function(self.tile, self.state)

    def read(self, function: Reading, *arguments: Any) -> list[Any]:
        return [function(self.tile, self.state, *arguments)]

    def warm(self, x: Array) -> Warm:
        return Warm(x, self.state.iterates.y)
