"""`recentred` and `pedi_momentum`, with the iterates left in the tiles."""

import numpy as np

from ..arrays import Array
from ..certificate.certificate import Certificate
from ..certificate.sums import IN_TILES
from ..kernels.threads import share
from ..kernels.tile import descend, differences
from ..methods.first_order.base import Paced
from ..methods.first_order.pedi_momentum import Momentum
from ..methods.first_order.schedules import ACCELERATION, Accelerated, Rebalanced, Schedule
from ..problem.form import Point
from .tile import Tile
from .tiles import OneTile, Tiles


class OnTiles(Paced):
    def __init__(self, tiles: Tiles, work: float, target: float) -> None:
        super().__init__(work, tiles.check_work, target)
        self.tiles, self.kernel = tiles, tiles.kernel

    def candidates(self) -> list[Point]:
        return [IN_TILES]

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        self.is_stalled = not np.isfinite(certificate.objective)


class TiledRecentred(OnTiles):
    """Steps change only as a schedule foresees, so a tile can take many of them alone."""

    name, lipschitz = "recentred", 0.0

    def __init__(self, tiles: Tiles, start: Certificate, target: float) -> None:
        super().__init__(tiles, tiles.work, target)
        self.norm, survey = tiles.survey.norm, tiles.survey
        self.least_slice = int(np.clip(2e9 / self.work, 4, 16))  # Each slice ends unrelaxed.
        self.schedule: Schedule
        if survey.gains_from_acceleration:
            warm = start if tiles.is_warm else None
            self.schedule = Accelerated(self, ACCELERATION * survey.gamma, warm)
        else:
            self.schedule = _Anchored(self, start.error)

    def advance(self, iterations: int) -> None:
        steps = [self.schedule.next_step() for _ in range(iterations)]
        table = np.array([(*step, step.relax) for step in steps])
        table[-1, -2:] = 1.0  # Without over-relaxation, the iterates end in their sets.
        self.tiles.advance(table)
        self.iteration += iterations

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        self.schedule.observe(IN_TILES, certificate, self.iteration)

    def stride(self) -> int:
        most = min(super().stride(), self.schedule.longest_stride(self.iteration, self.check_cost))
        whole = most - most % self.tiles.depth  # A short round costs as much to begin.
        return whole or (most if len(self.trend.points) > 1 else self.tiles.depth)


class _Anchored(Rebalanced):
    """Restarts from the last iterate. On grids an average costs as many iterations as it saves."""

    def __init__(self, algorithm: TiledRecentred, error: float) -> None:
        self.tiles, survey = algorithm.tiles, algorithm.tiles.survey
        rho = max(survey.stiffness, survey.gamma)
        super().__init__(algorithm, rho if 0 < rho < np.inf else 1.0, error)
        self.tiles.change(Tile.restart)

    def restart(self, state: Point) -> tuple[float, float]:
        primal, dual = np.sum(self.tiles.read(Tile.moves), axis=0)
        self.tiles.change(Tile.restart)
        return primal, dual


class TiledMomentum(OnTiles):
    """Each step needs a sum over the whole grid, so there is one tile."""

    name = "pedi_momentum"

    def __init__(self, tiles: OneTile, start: Certificate, target: float) -> None:
        super().__init__(tiles, 2 * tiles.work, target)
        self.tile, self.kernel, survey = tiles.tile, "normal product", tiles.survey
        (x, x_bar, self.s), alpha = tiles.state.iterates, tiles.joint or 0.0
        self.momentum = Momentum(x.ravel(), x_bar.ravel(), alpha, survey.gamma, survey.norm, start)

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self.is_outpaced = self.momentum.step(self._differences(), self._prox)
        self.s *= self.momentum.curvature(self._differences())  # Which makes it y.
        self.iteration += iterations

    def _differences(self) -> float:
        grid = self.tile.padded.grid
        x_hat = self.momentum.x_hat.reshape(grid.planes, -1)
        arrays = (x_hat, grid.offsets, grid.coefficients, grid.mask, self.s)
        return sum(share(differences, [(*ends, *arrays) for ends in self.tile.chunks]))

    def _prox(self, curvature: float, rho: float, out: Array) -> None:
        tile, grid = self.tile, self.tile.padded.grid
        x_bar, out = (one.reshape(grid.planes, -1) for one in (self.momentum.x_bar, out))
        arguments = (
            *(x_bar, self.s, grid.offsets, grid.coefficients),
            *(tile.centre, tile.weight, tile.padded.box, curvature, rho, out),
        )
        ranges = np.clip(tile.chunks, tile.entries.start, tile.entries.stop).tolist()
        share(descend, [(*ends, *arguments) for ends in ranges])

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        self.momentum.observe(self.trend)
