"""The sweep for differences on a grid, run by one fused kernel."""

from collections.abc import Hashable
from dataclasses import replace
from math import sqrt
from typing import Any

import numpy as np

from ...arrays import Array
from ...kernels.dual import TILE
from ...kernels.linear import add_multiple, dot
from ...kernels.primal import extrapolate
from ...kernels.scalar_prox import NO_TERM
from ...problem.form import Point
from ...problem.operators import Grid, find_grid
from .metric import Metric
from .padded import Iterates, Padded, full_rows, padded_planes, padded_radii
from .splitting import Splitting
from .sweep import GeneralSweep, Step, Sweep

LONGEST_LAG = 16  # Iterations on one multiplier. With twice as many it oscillates.
FEEDBACK = 1.4  # Over the first-order correction of a multiplier, since the duals resist it.


def choose_sweep(splitting: Splitting, workspace: dict[Hashable, Any]) -> Sweep:
    """The fused sweep where it applies, and otherwise the general one."""
    grid = fused_grid(splitting, workspace)
    return FusedSweep(splitting, grid) if grid else GeneralSweep(splitting)


def fused_grid(splitting: Splitting, workspace: dict[Hashable, Any]) -> Grid | None:
    """The grid of the dual blocks, if the fused kernel can run the whole iteration."""
    G, blocks = splitting.G, splitting.dual
    dims = [block.set.balls.dim for block in blocks if block.set.balls and block.set.balls.dim]
    if not (G and blocks and len(dims) == len(blocks)) or any(block.has_offset for block in blocks):
        return None
    if splitting.absorbed and not splitting.scalar_term():
        return None
    key = ([block.K for block in blocks], dims)
    if workspace.get("grid", [None])[0] != key:
        workspace["grid"] = (key, find_grid(*key))
    grid = workspace["grid"][1]
    return None if grid and grid.planes > 1 and (G.regions or splitting.coupling) else grid


class FusedSweep(Sweep):
    """Keeps the iterates in the padded layout of `kernels.wavefront`."""

    name = "fused stencil"

    def __init__(self, splitting: Splitting, grid: Grid) -> None:
        assert splitting.G is not None
        self.splitting, self.grid, self.G = splitting, grid, splitting.G
        self.norm, self.shares = grid.norm, [1.0] * len(splitting.dual)
        self.metric, self.lipschitz = Metric(), splitting.coupling.lipschitz()
        self.is_local = not (self.G.regions or splitting.coupling)
        self.iterates = Iterates.zeros(grid.planes, *grid.mask.shape)
        self.x, self.x_bar, self.y = self.iterates
        self.rhs = padded_planes(grid, [self.G.rhs], is_compact=self.is_local)
        weight = padded_planes(grid, [self.G.weight])
        box = padded_planes(grid, [self.G.lower, self.G.upper])
        radii = padded_radii(grid, [block.set.balls for block in splitting.dual if block.set.balls])
        is_plain = weight.shape[1] == TILE and not splitting.absorbed
        kind, term = (not is_plain and splitting.scalar_term()) or (NO_TERM, [])
        operands = (radii, self.rhs, weight, box, kind, padded_planes(grid, term))
        self.padded, self._weight, self._damping = Padded(grid, *operands), weight, 0.0
        self.ball = None if splitting.coupling else self.G.whole_ball
        self._multiplier, self._iteration = 0.0, 0
        self.work = self.padded.work + (0 if self.is_local or self.ball else splitting.work)

    def run(self, steps: list[Step]) -> None:
        table = np.array([(*step, step.relax) for step in steps])
        table[:, 1] /= 1 if self.splitting.dual[0].set.box else 2  # As in the sets' own steps.
        if self.is_local:
            return self.padded.run(self.iterates, table)
        if self.ball and not self._damping:
            while len(table):
                depth = min(max(self._iteration // 4, 1), LONGEST_LAG)
                self._pass_in_ball(table[:depth], *self.ball)
                table = table[depth:]
        for row in table:
            self._global_step(row)

    def _pass_in_ball(self, table: Array, centre: Array, radius: float) -> None:
        """A projection in each step would break up the pass. So its multiplier stands in for the
        ball, as a ridge, and is corrected by how far one projection at the end must move x."""
        at, multiplier = self.grid.fields[0].positions, self._multiplier
        self.rhs[0, at] = self.G.rhs + multiplier * centre
        replace(self.padded, weight=self._weight + multiplier).run(self.iterates, table)
        tau_sum = float(np.sum(table[:, 5] / (table[:, 2] + self._weight[0, 0] + multiplier)))
        offset = self.x[0, at] - centre
        excess = max(sqrt(dot(offset, offset)) / radius - 1, -tau_sum * multiplier / FEEDBACK / 2)
        for x in (self.x, self.x_bar):
            add_multiple(x[0, at], -excess / (1 + excess), offset)
        self._multiplier += FEEDBACK * min(excess, 1.0) / tau_sum
        self._iteration += len(table)

    def _global_step(self, row: Array) -> None:
        """One iteration, with G's coupled gradient before it and its projections after."""
        positions = self.grid.fields[0].positions
        x, x_bar = self.x[0, positions], self.x_bar[0, positions]
        _, _, rho, theta, relax, _ = row
        if self.splitting.coupling:
            gradient = np.zeros(x.size)
            self.splitting.coupling.add_gradient(x, gradient)
            np.subtract(self.G.rhs, gradient, out=self.rhs[0, positions])
        if not self.G.regions:
            return self.padded.run(self.iterates, row[None])
        # Without extrapolation or a move of x, the pass leaves the point to project in x_bar.
        self.padded.run(self.iterates, row[None] * (1, 1, 1, 0, 1, 0))
        self.G.confine(x_bar, rho + self._damping)
        extrapolate(0, x.size, x, x_bar, theta, relax, x_bar)

    def linearise(self, slope: Array, damping: float) -> None:
        if self.rhs.shape[1] == TILE:
            self.rhs = full_rows(*self.x.shape)
        if damping != self._damping or self.rhs is not self.padded.rhs:
            self.padded = replace(self.padded, rhs=self.rhs, weight=self._weight + damping)
        self._damping, rhs = damping, self.G.rhs - slope
        add_multiple(rhs, damping, self.primal())
        self.grid.pad(rhs, self.rhs)

    def primal(self) -> Array:
        return self.grid.unpad(self.x)

    def state(self) -> Point:
        return Point(self.primal(), self.grid.unpad_dual(self.y))

    def restart(self, state: Point) -> None:
        self.grid.pad(state.x, self.x)
        self.x_bar[:] = self.x
        self.y.fill(0.0)
        self.grid.pad_dual(state.y, self.y)
