"""The penalties and bounds that keep entries at rest, and their dual variables."""

import numpy as np

from ...arrays import Array, Index, Mask
from ...problem.block import Block
from ...problem.form import Form
from ..first_order.splitting import kinks
from ..proximal_newton.pieces import Pieces

MOST_SETS = 30  # In a region. Each becomes a region of its own.


class Penalties:
    """Each entry has its bounds, and at most one kink, one group and one region."""

    def __init__(self, form: Form) -> None:
        G, n = form.G.separable, form.size
        assert G is not None
        self.intervals = _disjoint([b for b in form.blocks if b.set.box], n)
        self.groups = _disjoint([b for b in form.blocks if b.set.balls and not b.set.box], n)
        self.blocks = self.intervals | self.groups
        """Each block, with the entries that it selects and their factors."""
        at, left, right = kinks(list(self.intervals), n)
        lower, upper = G.lower.copy(), G.upper.copy()
        rest = np.where(left < right, at, np.where(lower > -np.inf, lower, upper))
        self.leader = np.arange(n)
        """The first entry of each one's group. A group is taken or left whole."""
        for block, (index, scale) in self.groups.items():
            rest[index], groups = -block.c / scale, block.set.groups
            assert groups is not None
            self.leader[index] = index[np.unique(groups, return_index=True)[1]][groups]
        for region in G.regions:
            is_split = region.rest is not None and len(region.index) <= MOST_SETS
            rest[region.index] = region.rest if is_split else np.nan
            lower[region.index], upper[region.index] = region.lower, region.upper
        self.rest = rest.clip(lower, upper)
        is_needed = ~np.isfinite(self.rest)
        for block, (index, scale) in self.groups.items():
            is_needed[index] |= self.rest[index] != -block.c / scale
        self.is_needed = self.whole_groups(is_needed)
        self.rest[self.is_needed] = 0.0
        self.pieces = Pieces(at, left, right, lower, upper)

    def whole_groups(self, is_chosen: Mask) -> Mask:
        """The marked entries, and all others in their groups."""
        return np.bincount(self.leader[is_chosen], minlength=self.leader.size)[self.leader] > 0

    def residual_at_rest(self, slope: Array) -> Array:
        """The point nearest zero in slope + the subdifferential of the kinks and bounds."""
        return slope + np.clip(-slope, *self.pieces.slopes(self.rest))

    def price(self, slope: Array) -> tuple[Array, dict[Block, Array]]:
        """The violation of optimality at rest, and the duals that minimise it."""
        excess, duals = self.pieces.excess(self.rest, slope), {}
        for block, (index, scale) in self.intervals.items():
            y = block.set.project(-slope[index] / scale)
            away = scale * (self.rest - self.pieces.at)[index]
            duals[block] = np.where(away, block.set.subgradient(away), y)
        left = self.residual_at_rest(slope)
        for block, (index, scale) in self.groups.items():
            Y, y = block.set, -left[index] / scale
            assert Y.balls and Y.groups is not None
            beyond = np.sqrt(np.bincount(Y.groups, y * y)) - Y.balls.radius
            excess[index], duals[block] = beyond[Y.groups] * Y.level(np.abs(scale)), Y.project(y)
        return excess, duals


def _disjoint(blocks: list[Block], size: int) -> dict[Block, tuple[Index, Array]]:
    """Bounded blocks that pick entries which no other among them picks."""
    chosen, uses = {}, np.zeros(size, int)
    for block in blocks:
        if block.set.is_bounded and not block.set.is_curved and (picks := block.K.selection):
            more = uses + np.bincount(picks[0], minlength=size)
            if more.max() <= 1:
                chosen[block], uses = picks, more
    return chosen
