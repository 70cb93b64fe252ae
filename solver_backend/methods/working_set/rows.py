"""A working set of rows: the inequalities that may bind, and the kinks that the fit may lie on.

The others are assumed to stay on one side of their kink. They are summed into one row for each
side, which keeps the subproblem bounded below. The first sides come from a smoothed fit, or else
from a sample (Portnoy and Koenker, 1997).
"""

import numpy as np

from ...arrays import Array, Mask, as_sparse
from ...problem.block import Block
from ...problem.form import Form, Point
from ...problem.sets import Interval
from ..algorithm import Task
from .reduction import Reduction
from .smoothing import smoothed_fit

BINDING = 10  # Inequalities in the first subproblem, for each unknown.
NEAR = 5  # Kinks in it for each unknown, after a smoothed fit.


class BlockRows:
    """The rows of one block."""

    def __init__(self, block: Block, size: int, start: Array | None) -> None:
        assert block.set.box
        self.block, self.size, self.is_constraint = block, size, block.set.is_constraint
        self.lower, self.upper, _ = block.set.box
        self.lengths = block.K.row_sums + 1e-300
        self.is_working = np.random.default_rng(0).random(block.c.size) < size / block.c.size
        self.is_above: Mask | None = None
        """The side that each row is taken to be on, or None while the subproblem is a sample."""
        if start is not None:
            self.revise(start)

    def subproblem(self) -> list[Block]:
        """The working rows, and then the sums if there are any."""
        block, is_working = self.block, self.is_working
        K, c = block.K.rows(np.flatnonzero(is_working)), block.c[is_working]
        if self.is_constraint or is_working.all():
            return [Block(K, block.set.restricted(is_working), c)]
        if self.is_above is None:
            ends = (end[is_working] / is_working.mean() for end in (self.lower, self.upper))
            return [Block(K, Interval(c.size, *ends), c)]
        rows = as_sparse(np.array([block.K.adjoint(weights) for weights in self._sums]))
        total = max((self.upper - self.lower)[~is_working].sum(), 1e-300)
        sums = Interval(3, [0.0, 0.0, total], total)
        return [
            Block(K, block.set.restricted(is_working), c),
            Block(rows / total, sums, self._sums @ block.c / total),
        ]

    @property
    def _sums(self) -> Array:
        """A row is lower s + (upper - lower) pos(s). These weights add up each of the two."""
        assert self.is_above is not None
        width = self.upper - self.lower
        weights = np.array([width * self.is_above, width * ~self.is_above, self.lower])
        return weights * ~self.is_working

    def lift(self, y: list[Array]) -> Array:
        """The y of the whole block. Removes its duals from the front of the list."""
        whole, own = self.block.set.start(), y.pop(0)
        if self.is_above is not None and not (self.is_constraint or self.is_working.all()):
            sums = y.pop(0)
            whole = sums / sums[2] @ self._sums
        whole[self.is_working] = own
        return self.block.set.project(whole)

    def revise(self, x: Array) -> bool:
        distance = self.block.affine(x) / self.lengths
        nearness = distance if self.is_constraint else -np.abs(distance)
        if self.is_above is None:
            self.is_above = (distance > 0) & (not self.is_constraint)
            self.is_working &= self.is_constraint
            self._add(nearness, self.size)
            return True
        is_wrong = np.where(self.is_above, distance < 0, distance > 0) & ~self.is_working
        if not is_wrong.any():
            return False
        errors = np.where(is_wrong, np.abs(distance), -np.inf)
        self._add(errors, min(int(is_wrong.sum()), self.size))
        self._add(nearness, self.size // 4)
        self.size += self.size // 2
        return True

    def widen(self) -> None:
        scores = np.random.default_rng(0).random(self.lengths.size)
        self._add(scores, int(self.is_working.sum()) + 1)

    def _add(self, scores: Array, count: int) -> None:
        scores, count = np.where(self.is_working, -np.inf, scores), min(count, scores.size)
        self.is_working[np.argpartition(-scores, count - 1)[:count]] = True


class RowReduction(Reduction):
    name = "rows"

    @staticmethod
    def first_share(form: Form, is_forced: bool) -> float:
        """The share of the first subproblem, or inf if the form is not of this kind."""
        if not (tall := _tall(form)):
            return np.inf
        left_out = sum(b.K.work * (1 - _size(form, b) / b.set.size) for b in tall)
        return 1 - left_out / sum(K.work for K in form.operators)

    def __init__(self, task: Task) -> None:
        self.form, self.point, self.is_warm = task.form, task.start.point, task.is_warm
        start = self.point.x if task.is_warm else None
        if start is None and (G := task.form.G.separable) and _can_smooth(task.form):
            start = smoothed_fit(G, task.form.blocks[0], self.point.x)
        self.rows = {b: BlockRows(b, _size(task.form, b), start) for b in _tall(task.form)}

    @property
    def share(self) -> float:  # type: ignore[override]
        return float(np.concatenate([one.is_working for one in self.rows.values()]).mean())

    def subproblem(self) -> tuple[Form, Point | None]:
        blocks: list[Block] = []
        for block in self.form.blocks:
            blocks += self.rows[block].subproblem() if block in self.rows else [block]
        y = [block.set.subgradient(block.affine(self.point.x)) for block in blocks]
        return Form(self.form.G, blocks), Point(self.point.x, y) if self.is_warm else None

    def lift(self, point: Point) -> Point:
        y = list(point.y)
        whole = [self.rows[b].lift(y) if b in self.rows else y.pop(0) for b in self.form.blocks]
        self.point, self.is_warm = Point(point.x, whole, point.w), True
        return self.point

    def revise(self, error: float) -> bool:
        return any([one.revise(self.point.x) for one in self.rows.values()])

    def widen(self) -> None:
        for one in self.rows.values():
            one.widen()


def _can_smooth(form: Form) -> bool:
    G, (block, *others) = form.G.separable, form.blocks
    is_free = G is not None and not (G.is_boxed or G.regions or form.G.coupling or others)
    return is_free and block.set.is_bounded and form.size**2 <= block.K.entries / 20


def _size(form: Form, block: Block) -> int:
    """The rows of the first subproblem. For kinks, the size of Portnoy and Koenker's sample."""
    m, n = block.K.shape
    if _can_smooth(form):
        return 20 + NEAR * n
    return 20 + (BINDING * n if block.set.is_constraint else int(n**0.5 * m ** (2 / 3)))


def _tall(form: Form) -> list[Block]:
    """The blocks of kinks or inequalities that have rows to spare."""
    return [
        block
        for block in form.blocks
        if (box := block.set.box) and not block.set.is_curved and box.lower.min(initial=0) > -np.inf
        if block.K.is_stored and _size(form, block) < block.set.size
    ]
