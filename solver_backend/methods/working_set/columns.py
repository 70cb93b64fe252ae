"""A working set of columns. The other unknowns are at rest: fixed at a kink or a bound."""

from itertools import islice

import numpy as np

from ...arrays import Array, Mask, largest
from ...problem.block import Block
from ...problem.form import Form, Point
from ..algorithm import Task
from ..pricing import most_wanted
from .penalties import Penalties
from .reduction import Reduction

FIRST_SIZE = 64  # Entries, or a quarter as many groups.
GROWTH = 1.25  # The least in a round, which ends any cycle.
LEAST_COLUMN = 8  # Entries, on average. Shorter columns may lie on a grid, where nothing is sparse.


class ColumnReduction(Reduction):
    name = "columns"

    @staticmethod
    def first_share(form: Form, is_forced: bool) -> float:
        """The share of the first subproblem, or inf if the form is not of this kind."""
        if not is_forced and sum(K.entries for K in form.operators) < LEAST_COLUMN * form.size:
            return np.inf
        penalties = Penalties(form)
        data = [b.K for b in form.blocks if b not in penalties.blocks] + form.G.coupling.operators
        # A few columns of an operator whose entries are hidden cost as much as all of them.
        pays = LEAST_COLUMN * form.size <= sum(K.entries for K in data) < np.inf
        if not penalties.blocks:  # Bounds alone leave few zeros under a penalty on differences.
            pays &= all(b.set.is_constraint or not b.K.has_short_rows for b in form.blocks)
        if penalties.is_needed.all() or not (pays or is_forced):
            return np.inf
        size = penalties.is_needed.sum() + _first_size(form, penalties)
        return min(float(size / form.size), 1.0)

    def __init__(self, task: Task) -> None:
        self.form = form = task.form
        assert form.G.separable
        self.G, self.penalties = form.G.separable, Penalties(form)
        self.others = [block for block in form.blocks if block not in self.penalties.blocks]
        self.size, self.is_warm = _first_size(form, self.penalties), task.is_warm
        self.lengths = self._lengths()
        x, y, _ = self.point = task.start.point
        if not task.is_warm:
            y = [block.set.subgradient(block.affine(x)) for block in form.blocks]
        slope = self._slope(x, dict(zip(form.blocks, y, strict=True)))
        moves = np.abs(x - self.penalties.rest) * ~self.penalties.is_needed
        is_active = (moves > 1e-6 * largest(moves)) & task.is_warm
        for region in self.G.regions:
            if region.rest is not None:  # A vertex, so that the subproblem can meet a budget.
                is_active[region.index] |= region.farthest(-slope[region.index]) != region.rest
                slope[region.index] = region.reduced(x[region.index], slope[region.index])
        self.excess = self.penalties.price(slope)[0]
        self._choose(is_active)

    def _lengths(self) -> Array:
        """The norms of the columns, which make their slopes comparable."""
        coupling, squares = self.form.G.coupling, self.G.weight.copy()
        for more in [coupling.diagonal(), *(block.K.column_squares for block in self.others)]:
            squares += 0.0 if more is None else more
        leader = self.penalties.leader
        squares = np.bincount(leader, squares)[leader] / np.bincount(leader)[leader]
        return np.sqrt(squares + 1e-12 * (squares.mean() or 1.0))

    def _slope(self, x: Array, y: dict[Block, Array]) -> Array:
        """The gradient of the Lagrangian, without the penalties."""
        return self.form.gradient(x, {block: y[block] for block in self.others})

    def _choose(self, is_active: Mask) -> None:
        """The active entries, and as many again of those nearest to moving."""
        penalties = self.penalties
        is_active = penalties.whole_groups(is_active) & ~penalties.is_needed
        self.size = max(self.size, 2 * (active := int(is_active.sum())))
        is_working = is_active | penalties.is_needed
        scores = np.where(is_working, -np.inf, self.excess / self.lengths)
        is_working[most_wanted(scores, self.size - active)] = True
        self.is_working = penalties.whole_groups(is_working)
        self.index, self.share = np.flatnonzero(self.is_working), float(self.is_working.mean())

    def subproblem(self) -> tuple[Form, Point | None]:
        form, index = self.form, self.index
        self.rest = rest = np.where(self.is_working, 0.0, self.penalties.rest)
        blocks, y = [], []
        self.kept: dict[Block, Mask] = {}
        """The rows of each block that the subproblem holds."""
        for block, y_j in zip(form.blocks, self.point.y, strict=True):
            K, Y, c = block.K.restricted(index), block.set, block.affine(rest)
            is_kept = np.ones(Y.size, bool)
            if block in self.penalties.blocks or (Y.box and Y.is_bounded and K.is_stored):
                is_kept = K.row_sums > 0
            if is_kept.any():
                if not is_kept.all():
                    K, Y = K.rows(np.flatnonzero(is_kept)), Y.restricted(is_kept)
                blocks.append(Block(K, Y, c[is_kept]))
                y.append(y_j[is_kept])
                self.kept[block] = is_kept
        self.inner = Form(form.G.restricted(index, rest), blocks)
        return self.inner, Point(self.point.x[index], y) if self.is_warm else None

    def lift(self, point: Point) -> Point:
        x, solved = self.rest.copy(), dict(zip(self.kept, point.y, strict=True))
        x[self.index] = point.x
        y, is_free = {}, {}
        for block in self.others:
            is_kept = self.kept.get(block, np.zeros(block.set.size, bool))
            s = block.c if is_kept.all() else block.affine(x)
            y[block], is_free[block] = block.set.subgradient(s), (s == 0) & ~is_kept
            y[block][is_kept] = solved.get(block, 0.0)
        slope = self._with_regions(self._slope(x, y), point)
        if any(map(np.any, is_free.values())):
            # Rows left out may lie on their kinks. Their y then opposes the steepest descent.
            move = -self.penalties.residual_at_rest(slope) * ~self.is_working
            for block, at in is_free.items():
                y[block][at] = block.set.subgradient(block.K.apply(move))[at]
            slope = self._with_regions(self._slope(x, y), point)
        self.excess, at_rest = self.penalties.price(slope)
        for block in at_rest.keys() & solved.keys():
            at_rest[block][self.kept[block]] = solved[block]
        y |= at_rest
        self.point, self.is_warm = Point(x, [y[block] for block in self.form.blocks]), True
        return self.point

    def _with_regions(self, slope: Array, point: Point) -> Array:
        """The slope, less what the multipliers of the subproblem's regions cancel at rest."""
        assert self.inner.G.separable
        normal, regions = -slope[self.index], iter(self.inner.G.separable.regions)
        for block, own, y in zip(self.kept, self.inner.blocks, point.y, strict=True):
            if block in self.penalties.blocks:
                own.K.add_adjoint(-y, normal)
        for region in self.G.regions:
            own_sets = list(islice(regions, 1 if region.rest is None else len(region.index)))
            for at, own_set in zip(region.index, own_sets, strict=False):
                if region.rest is not None:
                    ends = own_set.slopes_at_rest(point.x[own_set.index], normal[own_set.index])
                    slope[at] += np.clip(-slope[at], *ends)
        return slope

    def revise(self, error: float) -> bool:
        scores, is_working = self.excess / self.lengths, self.is_working
        is_optional = is_working & ~self.penalties.is_needed
        # A violation no larger than those inside the subproblem may be only its error.
        if not (scores[~is_working] > scores[is_optional].max(initial=0.0) * (error > 1e-9)).any():
            return False
        moves = np.abs(self.point.x - self.penalties.rest) * self.lengths * is_optional
        is_active = moves * largest(scores[is_optional]) > -scores * largest(moves)
        self.size = int(GROWTH * self.size)
        self._choose(is_active & (moves > 0))
        return True

    def widen(self) -> None:
        self._choose(self.is_working)


def _first_size(form: Form, penalties: Penalties) -> int:
    """Each row of a constraint may need an unknown of its own."""
    group = form.size / np.count_nonzero(penalties.leader == np.arange(form.size))
    rows = sum(block.set.size for block in form.blocks if block.set.is_constraint)
    return int(FIRST_SIZE * max(1.0, group / 4)) + 4 * rows
