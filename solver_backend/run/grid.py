"""The loop on a grid, in this process or on a cluster."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..certificate.certificate import INACCURATE, Certificate
from ..certificate.grid import Sums, certify_sums
from ..certificate.result import Ending, Progress, Result, Status
from ..clock import Clock
from ..grid import Grid
from ..grid.algorithms import TiledMomentum, TiledRecentred
from ..grid.conversion import as_grid
from ..grid.survey import Survey
from ..grid.tile import Tile, Warm
from ..grid.tiles import OneTile, Tiles
from ..kernels.threads import using_threads
from ..methods.algorithm import Algorithm, Plan, Unsuitable
from ..problem.form import Form
from ..settings import DEFAULT_EPS, Settings
from .loop import NO_DIGIT, Loop
from .reporting import History, Listeners

SMALL = 50_000  # Unknowns. Fewer may be finished sooner by `newton`, which needs a form.
LARGE = 1_000_000  # With more, it never pays.


class Outpaced(Exception):
    """The problem has turned out to need an algorithm that only a form has."""


class GridLoop(Loop):
    """No point is kept but the last, so that is also the best."""

    def __init__(self, tiles: Tiles, settings: Settings, clock: Clock) -> None:
        self.tiles, eps = tiles, DEFAULT_EPS if settings.eps is None else settings.eps
        first = self._certify(eps)
        if tiles.is_warm and first.gap > NO_DIGIT:
            tiles.start_afresh()
            first = self._certify(eps)
        super().__init__(settings, clock, first, eps, eps)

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


def local_tiles(grid: Grid, settings: Settings, earlier: Warm | None) -> OneTile | None:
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


@contextmanager
def remote_tiles(grid: Grid, settings: Settings) -> Iterator[Any]:
    """The grid on the workers of `settings.client`, which it leaves as it found them."""
    if settings.algorithm not in ("auto", "recentred"):
        raise Unsuitable(
            f"algorithm={settings.algorithm!r} does not run in tiles. With client=, leave it out."
        )
    from ..grid.cluster import Cluster

    with closing(Cluster(grid, settings.client, settings.threads)) as tiles:
        yield tiles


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
        point = nothing if isinstance(settings.callback, History | None) else x()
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


def solve_form_in_tiles(
    form: Form,
    settings: Settings,
    clock: Clock,
    sign: float,
    audit: Callable[[Array], float] | None,
) -> Result:
    """`solve_on_clock` on a cluster. The audit runs here, so it sees only the answer."""
    converted = as_grid(form)

    def x() -> Array:
        return converted.x(tiles.whole(Tile.x))

    with remote_tiles(converted.grid, settings) as tiles:
        ending = replace(solve_tiles(tiles, settings, clock, x, sign), x=x())
        y = converted.y(tiles.whole(Tile.y))
    if audit and ending.status == Status.OPTIMAL:
        ending = replace(ending, primal_residual=(error := audit(ending.x)))
        if error > (settings.eps or DEFAULT_EPS):
            is_close = error <= INACCURATE
            status = Status.OPTIMAL_INACCURATE if is_close else Status.STALLED
            ending = replace(ending, status=status)
    return Result(**vars(ending), y=y, form=form)
