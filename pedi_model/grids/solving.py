"""Solving a problem that reads as a grid, here or on a cluster."""

from typing import Any, NamedTuple

import cvxpy as cp

from solver_backend import Status
from solver_backend.arrays import Array
from solver_backend.certificate.result import Ending
from solver_backend.clock import Clock
from solver_backend.grid.tile import Tile, Warm
from solver_backend.grid.tiles import Tiles
from solver_backend.run.grid import SMALL, Outpaced, local_tiles, remote_tiles, solve_tiles
from solver_backend.settings import Settings

from ..tree.values import Parameters
from .assembly import GridModel, read_grid


class GridAnswer(NamedTuple):
    ending: Ending
    setup_time: float
    values: dict[int, Array]
    duals: dict[int, Any]
    warm: Warm | None


def solve_as_grid(
    problem: cp.Problem,
    parameters: Parameters,
    settings: Settings,
    clock: Clock,
    earlier: Warm | None,
) -> GridAnswer | None:
    """None leaves the problem to be compiled to a form."""
    is_remote = settings.client is not None
    model = read_grid(problem, parameters, 0 if is_remote else SMALL)
    if model is None or (is_remote and model.grid.is_joint):
        return None
    if is_remote:
        with remote_tiles(model.grid, settings) as remote:
            return _solve(problem, model, remote, settings, clock)
    if (tiles := local_tiles(model.grid, settings, earlier)) is None:
        return None
    try:
        return _solve(problem, model, tiles, settings, clock)
    except Outpaced:
        return None


def _solve(
    problem: cp.Problem, model: GridModel, tiles: Tiles, settings: Settings, clock: Clock
) -> GridAnswer:
    setup_time = clock.elapsed
    ending = solve_tiles(
        tiles, settings, clock, lambda: model.flat(tiles.whole(Tile.x)), model.sign
    )
    x = tiles.whole(Tile.x)
    duals = model.duals(x, tiles.whole(Tile.slope)) if problem.constraints else {}
    warm = None if ending.status == Status.STALLED else tiles.warm(x)
    return GridAnswer(ending, setup_time, model.values(x), duals, warm)
