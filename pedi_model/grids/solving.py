"""Solving a problem that reads as a grid, here or on a cluster."""

from typing import Any, NamedTuple

import cvxpy as cp

from solver_backend import Status
from solver_backend.arrays import Array
from solver_backend.clock import Clock
from solver_backend.grid.tile import State, Tile
from solver_backend.grid.tiles import Tiles
from solver_backend.run.grid import SMALL, Outpaced, local_tiles, solve_tiles
from solver_backend.settings import Settings
from solver_backend.verdict.result import Ending

from ..tree.values import Parameters
from .assembly import GridModel, read_grid


class GridAnswer(NamedTuple):
    ending: Ending
    setup_time: float
    values: dict[int, Array]
    duals: dict[int, Any]
    state: State | None = None
    """For the next solve of the problem to take over."""


def solve_as_grid(
    problem: cp.Problem,
    parameters: Parameters,
    settings: Settings,
    clock: Clock,
    earlier: State | None,
) -> GridAnswer | None:
    """None leaves the problem to be compiled to a form."""
    if (model := read_grid(problem, parameters, SMALL)) is None:
        return None
    if (tiles := local_tiles(model.grid, settings, earlier)) is None:
        return None
    try:
        answer = _solve(problem, model, tiles, settings, clock)
    except Outpaced:
        return None
    return answer if answer.ending.status == Status.STALLED else answer._replace(state=tiles.state)


def _solve(
    problem: cp.Problem, model: GridModel, tiles: Tiles, settings: Settings, clock: Clock
) -> GridAnswer:
    setup_time = clock.elapsed
    ending = solve_tiles(
        tiles, settings, clock, lambda: model.flat(tiles.whole(Tile.x)), model.sign
    )
    x = tiles.whole(Tile.x)
    duals = model.duals(x, tiles.whole(Tile.slope)) if problem.constraints else {}
    return GridAnswer(ending, setup_time, model.values(x), duals)
