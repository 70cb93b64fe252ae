"""What an algorithm asks of the tiles of a grid, and the single tile of this process."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Concatenate

import numpy as np

from .. import memory
from ..arrays import Array
from ..problem.form import Point
from .survey import Survey
from .tile import State, Tile

Reading = Callable[Concatenate[Tile, State, ...], Any]
Change = Callable[Concatenate[Tile, State, ...], State]

CHECK_ITERATIONS = 2.5  # What the certificate's sums cost.
USE_A_CLUSTER = "Pass client=, a dask.distributed.Client, to hold it in tiles on a cluster."


class Tiles(ABC):
    """Tiles with their iterates."""

    survey: Survey
    constant: float
    joint: float | None = None
    """Both are as in `Tile`."""
    kernel: str
    work: float
    """The cost of one iteration, on the busiest worker."""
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
        """Call the function on each tile and its state."""

    def start_afresh(self) -> None:
        """Drop a warm start."""
        fill, self.is_warm = self.survey.fill, False
        self.change(lambda tile, *_: tile.start(fill))

    def whole(self, function: Reading) -> Array:
        """The arrays that the function gives for the tiles' own positions, side by side."""
        parts = self.read(function)
        return np.concatenate(parts, 1) if parts[1:] else parts[0]


class OneTile(Tiles):
    """The whole form, whose iterates are moved in place."""

    kernel = "fused stencil"

    def __init__(self, tile: Tile, survey: Survey, start: Point | None) -> None:
        grid, self.constant, self.joint = tile.padded.grid, tile.constant, tile.joint
        x, y = 8 * grid.planes * grid.length, 8 * grid.mask.size
        need = x + 2 * (x + y)  # With x's extrapolation, and the answer.
        if self.joint is not None:
            memory.require(need + 3 * x, "The solve", "Use a machine with more memory.")
        else:
            anchors = 0 if survey.gains_from_acceleration else 2 * (x + y)
            memory.require(need + anchors, "The solve", USE_A_CLUSTER)
        self.tile, self.survey, self.is_warm = tile, survey, start is not None
        self.work = tile.padded.work
        self.check_work = 5e4 + CHECK_ITERATIONS * self.work
        self.state = tile.resume(start) if start else tile.start(survey.fill)

    def advance(self, table: Array) -> None:
        self.tile.advance(self.state, table)

    def change(self, function: Change) -> None:
        self.state = function(self.tile, self.state)

    def read(self, function: Reading, *arguments: Any) -> list[Any]:
        return [function(self.tile, self.state, *arguments)]
