"""The loop on a grid, in this process or on a cluster."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from ..algorithms.algorithm import Algorithm, Plan
from ..clock import Clock
from ..grid import Grid
from ..grid.algorithms import TiledMomentum, TiledRecentred
from ..grid.survey import Survey
from ..grid.tile import State, Tile
from ..grid.tiles import OneTile, Tiles
from ..kernels.threads import using_threads
from ..settings import DEFAULT_EPS, Settings
from ..verdict.certificate import Certificate
from ..verdict.grid import Sums, certify_sums
from ..verdict.result import Ending, Progress
from .loop import Loop
from .reporting import Listeners

SMALL = 50_000  # Unknowns. Fewer may be finished sooner by `newton`, which needs a form.
LARGE = 1_000_000  # With more, it never pays.


class Outpaced(Exception):
    """The problem has turned out to need an algorithm that only a form has."""


class GridLoop(Loop):
    """No point is kept but the last, so that is also the best."""

    def __init__(self, tiles: Tiles, settings: Settings, clock: Clock) -> None:
        self.tiles, eps = tiles, DEFAULT_EPS if settings.eps is None else settings.eps
        super().__init__(settings, clock, self._certify(eps), eps, eps)

    def _certify(self, target: float) -> Certificate:
        tiles, grid = self.tiles, self.tiles.grid
        sums = Sums.total(tiles.read(Tile.sums, tiles.survey.hull))
        joint = float(grid.norms[0].radius) if grid.is_joint else None
        return certify_sums(sums, grid.constant, joint, target)

    def _plan(self) -> Plan:
        if isinstance(self.tiles, OneTile) and self.tiles.grid.is_joint:
            return Plan(TiledMomentum(self.tiles, self.last, self.target))
        return Plan(TiledRecentred(self.tiles, self.last, self.target))

    def _measure(self, algorithm: Algorithm) -> Certificate:
        self.last = self.best = self._certify(self.target)
        self.source = self.last_source = (algorithm.name, algorithm.kernel)
        is_free = self.settings.algorithm == "auto" and self.last.error > self.eps > 0
        if algorithm.is_outpaced and is_free:
            raise Outpaced
        return self.last


def local_tiles(grid: Grid, settings: Settings, earlier: State | None) -> OneTile | None:
    """The grid in this process, unless a form would solve it better."""
    algorithm = "pedi_momentum" if grid.is_joint else "recentred"
    if settings.algorithm not in ("auto", algorithm):
        return None
    survey = Survey.of(grid)
    if grid.is_joint:
        is_suited = grid.size >= LARGE and survey.gamma > 0
    else:
        is_easy = survey.gains_from_acceleration(grid.norm) and (settings.eps or 1) >= 1e-7
        is_suited = is_easy or grid.size >= LARGE
    return OneTile(grid, survey, earlier) if is_suited else None


def solve_tiles(
    tiles: Tiles, settings: Settings, clock: Clock, x: Callable[[], Any], sign: float = 1.0
) -> Ending:
    """The answer stays in the tiles. `x` fetches it for the user's callback."""
    grid, nothing = tiles.grid, np.zeros(0)
    rows, gamma = len(grid.differences) * grid.positions, tiles.survey.gamma
    heading = f"{grid.size} unknowns, {rows} rows, gamma = {gamma:.3g}", grid.describe()

    def progress(iteration: int, algorithm: str, now: Certificate, point: Any) -> Progress:
        return Progress(
            iteration, clock.elapsed, algorithm, sign * now.objective, now.gap, 0.0, 0.0, point
        )

    def report(iteration: int, algorithm: str, now: Certificate) -> bool:
        point = nothing if settings.callback is None else x()
        return listeners.tell(lambda: progress(iteration, algorithm, now, point))

    with using_threads(settings.threads), np.errstate(all="ignore"), ExitStack() as exits:
        listeners = Listeners(settings, lambda: heading, exits)
        loop = GridLoop(tiles, settings, clock)
        status, answer = loop.run(report)
        algorithm, kernel = loop.source
        final = progress(loop.iteration, algorithm, answer, nothing)
        ending = Ending(**vars(final), status=status, kernel=kernel)
        listeners.finish(ending)
        return ending
