"""What an algorithm asks of the tiles of a grid, and the single tile of this process."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Concatenate

import numpy as np

from .. import memory
from ..arrays import Array
from .problem import Grid
from .survey import Survey
from .tile import STILL, State, Tile

Reading = Callable[Concatenate[Tile, State, ...], Any]
Change = Callable[Concatenate[Tile, State, ...], State]

CHECK_ITERATIONS = 2.5  # What the certificate's sums cost.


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
        """Apply a change that reads no neighbours to each tile."""

    @abstractmethod
    def read(self, function: Reading, *arguments: Any) -> list[Any]:
        """Its result on each tile."""

    def close(self) -> None:  # noqa: B027
        """Give up all that is held elsewhere."""

    def whole(self, function: Reading) -> Array:
        """The arrays that it gives for the tiles' own rows, side by side."""
        parts = self.read(function)
        return np.concatenate(parts, 1 + self.grid.axis) if parts[1:] else parts[0]


class OneTile(Tiles):
    """All of the grid, whose iterates are moved in place."""

    kernel = "fused stencil"

    def __init__(self, grid: Grid, survey: Survey, earlier: State | None) -> None:
        """It takes over the `earlier` state, which must be that of a grid with this layout."""
        extra = 3 * 8 * grid.size if grid.is_joint else 8 * grid.size
        if not (grid.is_joint or survey.gains_from_acceleration(grid.norm)):
            extra += 2 * (grid.iterate_bytes - 8 * grid.size)
        require_room(
            grid.data_bytes + grid.iterate_bytes * (earlier is None) + extra, grid.is_joint
        )
        self.grid, self.survey = grid, survey
        self.tile = Tile(grid, slice(0, grid.height), survey)
        self.work, self.is_warm = self.tile.padded.work, earlier is not None
        self.check_work = 5e4 + CHECK_ITERATIONS * self.work
        if earlier is None:
            self.state = self.tile.start(survey.fill)
            return
        if grid.is_joint:
            earlier.iterates.y.fill(0.0)
        self.state = self.tile.advance(State(earlier.iterates), STILL)

    def advance(self, table: Array) -> None:
        self.tile.advance(self.state, table)

    def change(self, function: Change) -> None:
        self.state = function(self.tile, self.state)

    def read(self, function: Reading, *arguments: Any) -> list[Any]:
        return [function(self.tile, self.state, *arguments)]


def require_room(size: float, is_joint: bool = False) -> None:
    remedy = (
        "Pass client=, a dask.distributed.Client, to hold it in tiles on a cluster. If the data "
        "alone fill this machine, use solver_backend.denoise_tv."
    )
    memory.require(size, "The solve", "Use a machine with more memory." if is_joint else remedy)
