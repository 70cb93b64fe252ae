"""A bound on a sum of norms, solved through the penalised problem at a few weights.

The weight that meets the bound is sought by secant steps (van den Berg and Friedlander, 2008).
Interpolating two solutions on either side of it meets the bound exactly. The gap there is the
mean of theirs plus the product of their differences in weight and in norm, so three digits of the
weight give six of the objective.
"""

import sys
from math import copysign, exp, log, sqrt
from typing import NamedTuple

import numpy as np

from ..arrays import Array, join
from ..certificate.certificate import Certificate
from ..estimate import Estimate
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.operators import Operator, picking
from .algorithm import Algorithm, Task
from .features import Features

MOST_SOLVES = 30
FIRST_ERROR = 1e-2


class Sample(NamedTuple):
    """The solution of the penalised problem at one weight."""

    weight: float
    point: Point
    excess: float
    """The logarithm of the sum of norms over its bound."""


class Pareto(Algorithm):
    """Each step is a whole solve, warm-started and only as accurate as the search needs."""

    name, kernel = "weight search", "none"  # Until it has run: then those of the solves within.
    least_slice = sys.maxsize  # The solves within look at the clock themselves.

    def __init__(self, task: Task) -> None:
        self.task, form = task, task.form
        (self.place,) = _norm_bounds(form)
        block = form.blocks[self.place]
        assert block.set.norm_cone
        self.cone = block.set.norm_cone
        self.others = [other for other in form.blocks if other is not block]
        self.norms = [
            Block(_rows(block.K, span), Y, block.c[span]) for span, Y in self.cone.penalties(1.0)
        ]
        self.bound = -float(block.c[0]) / self.cone.scale
        self.work = 100 * sum(K.work for K in form.operators)
        self.samples: list[Sample] = []
        self.slope, self.error = -1.0, FIRST_ERROR
        """The slope is that of the excess against the logarithm of the weight."""
        self.start = task.start.point
        known = float(self.start.y[self.place][0]) * self.cone.scale
        self.weight = known if task.is_warm and known > 0 else self._first_weight()

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        """Without curvature, the penalised problem may have no solution at a light weight."""
        form = features.form
        G, places = form.G.separable, _norm_bounds(form)
        if len(places) != 1 or not G or (G.linear.any() and not form.gamma):
            return None
        block = form.blocks[places[0]]
        if block.K.row_sums[0] or block.c[0] >= 0 or not features.has_projections:
            return None
        reason = "a bound on norms is met by a search for the weight of their penalty"
        is_one_step = form.gamma and len(form.blocks) == 1 and block.K.is_thin[0]
        steps = 200 if form.G.coupling else 1 if is_one_step else 20
        solve = 1.5e6 + steps * (features.product_work + 1.5 * block.set.work)
        return features.first_order(solve, 7, reason)

    def _sum_of_norms(self, x: Array) -> float:
        return sum(norm.set.support(norm.affine(x)) for norm in self.norms)

    def _first_weight(self) -> float:
        """A tenth or so of the weight at which one proximal step would make the norms zero."""
        G, x = self.task.form.G, self.start.x
        assert G.separable
        if not (curvature := G.separable.weight.max() + G.coupling.lipschitz()):
            return 1.0
        G.coupling.add_gradient(x, gradient := np.zeros(x.size))
        norms = max(self._sum_of_norms(x - gradient / curvature), self.bound)
        longest = max(norm.K.norm for norm in self.norms) or 1.0
        return 0.3 * curvature * norms * (self.cone.scale / longest) ** 2

    def penalised(self) -> Form:
        """The problem at the present weight."""
        pairs = zip(self.norms, self.cone.penalties(self.weight), strict=True)
        return Form(self.task.form.G, self.others + [Block(b.K, Y, b.c) for b, (_, Y) in pairs])

    def advance(self, iterations: int) -> int:
        penalties = self.cone.penalties(self.weight)
        ys = [y for k, y in enumerate(self.start.y) if k != self.place]
        own = self.start.y[self.place]
        growth = self.weight / (own[0] * self.cone.scale) if own[0] > 0 else 0.0
        ys += [Y.project(growth * own[span]) for span, Y in penalties]
        is_warm = self.task.is_warm or bool(self.samples)
        penalised, start = self.penalised(), Point(self.start.x, ys)
        found = self.task.solve(penalised, start if is_warm else None, self.error, iterations)
        (x, ys, w), count = found.certificate.point, len(self.others)
        ys.insert(self.place, join([[self.weight / self.cone.scale], *ys[count:]]))
        self.start, self.name, self.kernel = Point(x, ys[: count + 1], w), found.name, found.kernel
        excess = log(max(self._sum_of_norms(x) / self.bound, 1e-9))
        self.samples.append(Sample(self.weight, self.start, excess))
        self._has_converged = found.certificate.error <= self.error
        self._choose_next()
        return max(found.iterations, 1)

    def _choose_next(self) -> None:
        """Choose the next weight, a little beyond the bound, and the error to solve it to."""
        *earlier, last = self.samples
        target = self.task.target
        if earlier and abs(run := log(last.weight / earlier[-1].weight)) > 1e-12:
            secant = (last.excess - earlier[-1].excess) / run
            self.slope = min(max(secant, 4 * self.slope), self.slope / 4)
        beyond = copysign(max(0.05 * abs(last.excess), 0.2 * sqrt(target)), last.excess)
        step = -(last.excess + beyond) / self.slope
        most = 1.5 if self._is_bracketed() or step > 0 else len(self.samples) + 0.5
        self.weight *= exp(min(max(step, -most), most))
        objective = abs(self.task.form.objective(last.point.x)) + 1e-300
        share = objective / (objective + last.weight * self.bound)
        is_inactive = last.excess < 0 and not self._is_bracketed()
        wanted = min(beyond**2, 1 - share if is_inactive else FIRST_ERROR, self.error)
        self.error = max(wanted, 0.3 * target * share)

    def _is_bracketed(self) -> bool:
        return len({sample.excess > 0 for sample in self.samples}) == 2

    def candidates(self) -> list[Point]:
        if not self._is_bracketed():
            return [sample.point for sample in self.samples[-1:]]
        latest = {sample.excess > 0: sample for sample in self.samples}
        (_, a, over), (_, b, under) = latest[True], latest[False]
        share = np.expm1(over) / (np.expm1(over) - np.expm1(under))
        x, *ys = (u + share * (v - u) for u, v in zip([a.x, *a.y], [b.x, *b.y], strict=True))
        return [Point(x, ys, None if a.w is None or b.w is None else a.w + share * (b.w - a.w))]

    def observe(self, certificate: Certificate) -> None:
        count = len(self.samples)
        is_hopeless = count >= MOST_SOLVES / 2 and all(one.excess > 0 for one in self.samples)
        self.is_stalled = count >= MOST_SOLVES or is_hopeless or not self._has_converged

    def stride(self) -> int:
        return self.task.settings.max_iters


def _norm_bounds(form: Form) -> list[int]:
    return [k for k, block in enumerate(form.blocks) if block.set.norm_cone]


def _rows(K: Operator, span: slice) -> Operator:
    return picking(np.arange(span.start, span.stop), K.shape[0]) @ K
