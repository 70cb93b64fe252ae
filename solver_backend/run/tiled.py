"""The loop on tiles, in this process or on a cluster. It keeps no point beside the iterates."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import memory
from ..arrays import Array, distinct
from ..certificate.certificate import Certificate
from ..certificate.sums import certify_sums
from ..clock import Clock
from ..distributed.algorithms import TiledMomentum, TiledRecentred
from ..distributed.cuts import Outline
from ..distributed.survey import Survey
from ..distributed.tile import Tile, refusal, total_sums
from ..distributed.tiles import OneTile, Tiles
from ..kernels.threads import using_threads
from ..methods.algorithm import Algorithm, Plan, Unsuitable
from ..problem.form import Form, Point
from ..problem.operators import Grid, Stencil
from ..result import Ending, Progress, Result
from ..settings import DEFAULT_EPS, Settings
from .loop import NO_DIGIT, Loop
from .reporting import History, Listeners

SMALL = 50_000  # Unknowns. Fewer may be finished sooner by `newton`.
LARGE = 1_000_000  # With more, it never pays.
NARROW = 64  # A band up to this width suits `newton` at any size.


class Outpaced(Exception):
    """The problem has turned out to need an algorithm that does not run in tiles."""


class TiledLoop(Loop):
    """Measures the iterates where they are, so the last point is also the best."""

    def __init__(self, tiles: Tiles, settings: Settings, clock: Clock) -> None:
        self.tiles, eps = tiles, DEFAULT_EPS if settings.eps is None else settings.eps
        self._box = tiles.survey.box
        first = self._certify(eps)
        if tiles.is_warm and first.gap > NO_DIGIT:
            tiles.start_afresh()
            first = self._certify(eps)
        super().__init__(settings, clock, first, eps, eps)

    def _certify(self, target: float) -> Certificate:
        tiles = self.tiles
        sums = total_sums(tiles.read(Tile.sums, self._box))
        return certify_sums(sums, tiles.constant, tiles.joint, target)

    def _plan(self) -> Plan:
        if isinstance(self.tiles, OneTile) and self.tiles.joint is not None:
            return Plan(TiledMomentum(self.tiles, self.last, self.target))
        return Plan(TiledRecentred(self.tiles, self.last, self.target))

    def _measure(self, algorithm: Algorithm) -> Certificate:
        self.last = self.best = self._certify(self.target)
        self.source = self.last_source = (algorithm.name, algorithm.kernel)
        is_free = self.settings.algorithm == "auto" and self.last.error > self.eps > 0
        if algorithm.is_outpaced and is_free:
            raise Outpaced
        return self.last


def solve_in_tiles(
    form: Form, settings: Settings, clock: Clock, start: Point | None, sign: float
) -> Result | None:
    """`solve_on_clock`, or None if the driver suits the form better."""
    with ExitStack() as exits:
        if settings.client is not None:
            if (whole := Tile.of(form)).joint is not None:
                raise refusal("one norm holds all the differences")
            tiles = exits.enter_context(remote_tiles(Outline.of(whole), settings))
        elif tiles := _local_tile(form, settings, start):
            whole = tiles.tile
        else:
            return None
        grid = whole.padded.grid
        try:
            ending = run(tiles, settings, clock, form.describe, partial(_x, grid, tiles), sign)
        except Outpaced:
            return None
        x, y = tiles.whole(Tile.x), tiles.whole(Tile.y)
    del tiles, whole  # Each padded array is freed as soon as it can be.
    ending = replace(ending, x=(x := grid.unpad(x)))
    return Result(**vars(ending), y=grid.unpad_dual(y), form=form)


def tiled_algorithm(form: Form, settings: Settings) -> str | None:
    """The algorithm that `solve_in_tiles` would run in this process, if any."""
    if (tiles := _local_tile(form, settings, None)) is None:
        return None
    return "recentred" if tiles.joint is None else "pedi_momentum"


def _x(grid: Grid, tiles: Tiles) -> Array:
    return grid.unpad(tiles.whole(Tile.x))


def _local_tile(form: Form, settings: Settings, start: Point | None) -> OneTile | None:
    """The form as one tile, if `recentred` or `pedi_momentum` is sure to be the way to solve it."""
    G, is_large, operators = form.G.compact, form.size >= LARGE, form.operators
    if not G or form.size < SMALL or not (is_large or distinct(G.weight).any()):
        return None
    if stencils := [K for K in operators if isinstance(K, Stencil)]:
        if len(stencils) < len(operators) or sum(len(K.patches) for K in stencils) < 2:
            return None
    elif not (is_large and any(K.has_short_rows and K.band > NARROW for K in operators)):
        return None
    if not is_large:  # For a large tile, the pages that are kept would raise the peak.
        memory.keep_freed_pages()
    try:
        tile = Tile.of(form)
    except Unsuitable:
        return None
    grid, survey = tile.padded.grid, Survey.of(tile)
    if tile.joint is None:
        is_easy = survey.gains_from_acceleration and (settings.eps or 1) >= 1e-7
        name, is_suited = "recentred", is_easy or is_large
    else:
        name, is_suited = "pedi_momentum", is_large and survey.gamma > 0
    steps = np.abs(grid.offsets[:, 2] - grid.offsets[:, 1])  # Along one axis, the prox is exact.
    is_suited &= steps.min() < steps.max()
    is_usual = settings.algorithm in ("auto", name) and not (settings.start or settings.gamma)
    return OneTile(tile, survey, start) if is_suited and is_usual else None


@contextmanager
def remote_tiles(outline: Outline, settings: Settings) -> Iterator[Any]:
    """Tiles on the workers of `settings.client`, which it leaves as it found them."""
    if settings.algorithm not in ("auto", "recentred"):
        raise Unsuitable(
            f"algorithm={settings.algorithm!r} does not run in tiles. With client=, leave it out."
        )
    from ..distributed.cluster import Cluster

    with closing(Cluster(outline, settings.client, settings.threads)) as tiles:
        yield tiles


def run(
    tiles: Tiles, settings: Settings, clock: Clock, heading: Callable[[], tuple[str, list[str]]],
    x: Callable[[], Any], sign: float = 1.0,
) -> Ending:  # fmt: skip
    """The answer stays in the tiles. `x` fetches it for the user's callback."""
    nothing = np.zeros(0)

    def progress(iteration: int, algorithm: str, now: Certificate, point: Any) -> Progress:
        return Progress(
            iteration, clock.elapsed, algorithm, sign * now.objective, now.gap, 0.0, 0.0, point
        )

    def report(iteration: int, algorithm: str, now: Certificate) -> bool:
        point = nothing if isinstance(settings.callback, History | None) else x()
        return listeners.tell(lambda: progress(iteration, algorithm, now, point))

    with using_threads(settings.threads), np.errstate(all="ignore"), ExitStack() as exits:
        listeners = Listeners(settings, heading, exits)
        loop = TiledLoop(tiles, settings, clock)
        status, answer = loop.run(report)
        algorithm, kernel = loop.source
        final = progress(loop.iteration, algorithm, answer, nothing)
        ending = Ending(
            **vars(final), status=status, kernel=kernel, gap_is_bound=answer.gap_is_bound
        )
        listeners.finish(ending)
        return ending
