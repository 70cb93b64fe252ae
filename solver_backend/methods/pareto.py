"""A bound on a sum of norms, solved as its penalised twin at a few weights.

The weight that meets the bound is sought by secant steps (van den Berg and Friedlander, 2008).
Two answers on either side of it blend into one that meets the bound exactly, and whose gap is the
mean of theirs plus the product of their differences in weight and in norm. So three digits of the
weight give six of the objective.
"""

import sys
from math import copysign, exp, log, sqrt
from typing import NamedTuple

import numpy as np

from ..arrays import Array, join
from ..certificate.certificate import Certificate
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.operators import Operator, picking
from .algorithm import Algorithm, Task

MOST_SOLVES = 30
ROUGH = 1e-2  # The error of the first solves.


class Answer(NamedTuple):
    """That of the twin at one weight."""

    weight: float
    point: Point
    excess: float
    """The logarithm of the sum of norms over its bound."""


class Pareto(Algorithm):
    """Each step is a whole solve, which starts from the last and is only as exact as is of use."""

    name, kernel = "recentred", "none"
    least_slice = sys.maxsize  # The solves within look at the clock themselves.

    def __init__(self, task: Task) -> None:
        self.task, form = task, task.form
        (self.place,) = _places(form)
        block = form.blocks[self.place]
        assert block.set.norm_cone
        self.cone = block.set.norm_cone
        self.others = [other for other in form.blocks if other is not block]
        self.parts = [
            Block(_rows(block.K, span), Y, block.c[span]) for span, Y in self.cone.penalties(1.0)
        ]
        self.bound = -float(block.c[0]) / self.cone.scale
        self.work = 100 * sum(K.work for K in form.operators)
        self.least_work = 2e7 + self.work
        self.answers: list[Answer] = []
        self.slope, self.error = -1.0, ROUGH
        """That of the excess in the logarithm of the weight."""
        self.start = task.start.point
        known = float(self.start.y[self.place][0]) * self.cone.scale
        self.weight = known if task.is_warm and known > 0 else self._first_weight()

    @staticmethod
    def suits(form: Form) -> str | None:
        """Without curvature, the twin may have no solution at a light weight."""
        G, places = form.G.separable, _places(form)
        if len(places) != 1 or not G or (G.linear.any() and not form.gamma):
            return None
        block = form.blocks[places[0]]
        if block.K.row_sums[0] or block.c[0] >= 0:
            return None
        return "a bound on norms is met by a search for the weight of their penalty"

    def _norms(self, x: Array) -> float:
        return sum(part.set.support(part.affine(x)) for part in self.parts)

    def _first_weight(self) -> float:
        """A tenth or so of the weight at which one proximal step would leave the norms nothing."""
        G, x = self.task.form.G, self.start.x
        assert G.separable
        if not (curvature := G.separable.weight.max() + G.coupling.lipschitz()):
            return 1.0
        G.coupling.add_gradient(x, gradient := np.zeros(x.size))
        norms = max(self._norms(x - gradient / curvature), self.bound)
        longest = max(part.K.norm for part in self.parts) or 1.0
        return 0.3 * curvature * norms * (self.cone.scale / longest) ** 2

    def advance(self, iterations: int) -> int:
        form, penalties = self.task.form, self.cone.penalties(self.weight)
        blocks = [Block(one.K, Y, one.c) for one, (_, Y) in zip(self.parts, penalties, strict=True)]
        ys = [y for k, y in enumerate(self.start.y) if k != self.place]
        own = self.start.y[self.place]
        growth = self.weight / (own[0] * self.cone.scale) if own[0] > 0 else 0.0
        ys += [Y.project(growth * own[span]) for span, Y in penalties]
        is_warm = self.task.is_warm or bool(self.answers)
        twin, start = Form(form.G, self.others + blocks), Point(self.start.x, ys)
        found = self.task.solve(twin, start if is_warm else None, self.error, iterations)
        (x, ys, w), count = found.certificate.point, len(self.others)
        ys.insert(self.place, join([[self.weight / self.cone.scale], *ys[count:]]))
        self.start, self.name, self.kernel = Point(x, ys[: count + 1], w), found.name, found.kernel
        excess = log(max(self._norms(x) / self.bound, 1e-9))
        self.answers.append(Answer(self.weight, self.start, excess))
        self._is_reached, self._scale = (
            found.certificate.error <= self.error,
            found.certificate.scale,
        )
        self._aim()
        return max(found.iterations, 1)

    def _aim(self) -> None:
        """Choose the next weight, a little beyond the bound, and the error to solve it to."""
        *earlier, last = self.answers
        target = self.task.target
        if earlier and abs(run := log(last.weight / earlier[-1].weight)) > 1e-12:
            secant = (last.excess - earlier[-1].excess) / run
            self.slope = min(max(secant, 4 * self.slope), self.slope / 4)
        beyond = copysign(max(0.05 * abs(last.excess), 0.2 * sqrt(target)), last.excess)
        step = -(last.excess + beyond) / self.slope
        most = 1.5 if self._is_bracketed() or step > 0 else len(self.answers) + 0.5
        self.weight *= exp(min(max(step, -most), most))
        share = 1 / (
            1 + last.weight * self.bound / (abs(self.task.form.objective(last.point.x)) + 1e-300)
        )
        is_idle = last.excess < 0 and not self._is_bracketed()
        wanted = min(beyond**2, 1 - share if is_idle else ROUGH, self.error)
        self.error = max(wanted, 0.3 * target * share)

    def _is_bracketed(self) -> bool:
        return len({answer.excess > 0 for answer in self.answers}) == 2

    def candidates(self) -> list[Point]:
        if not self._is_bracketed():
            return [answer.point for answer in self.answers[-1:]]
        latest = {answer.excess > 0: answer for answer in self.answers}
        (_, a, over), (_, b, under) = latest[True], latest[False]
        share = np.expm1(over) / (np.expm1(over) - np.expm1(under))
        x, *ys = (u + share * (v - u) for u, v in zip([a.x, *a.y], [b.x, *b.y], strict=True))
        return [Point(x, ys, None if a.w is None or b.w is None else a.w + share * (b.w - a.w))]

    def observe(self, certificate: Certificate) -> None:
        count = len(self.answers)
        is_hopeless = count >= MOST_SOLVES / 2 and all(one.excess > 0 for one in self.answers)
        self.is_stalled = count >= MOST_SOLVES or is_hopeless or not self._is_reached

    def stride(self) -> int:
        return self.task.settings.max_iters


def _places(form: Form) -> list[int]:
    return [k for k, block in enumerate(form.blocks) if block.set.norm_cone]


def _rows(K: Operator, span: slice) -> Operator:
    return picking(np.arange(span.start, span.stop), K.shape[0]) @ K
