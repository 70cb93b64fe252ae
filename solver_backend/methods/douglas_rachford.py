"""Douglas-Rachford splitting of the optimality conditions (O'Donoghue, 2021), for matrix cones.

Newton's step is dense in all the entries of a semidefinite cone. Here one sparse factorisation
serves many steps, and each takes one eigendecomposition. With the metric R, a step from z is

    (H + signs R)(u - z) = -(H z + h),    w = the projection of 2 u - z,    z += RELAX (w - u)
"""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf, log, sqrt

import numpy as np

from .. import memory
from ..arrays import ZERO, Array
from ..certificate.certificate import Certificate
from ..cones.low_rank import RankedProjection
from ..conic.cost import ConicCost, Dimensions
from ..conic.kkt import KktPattern, KktSystem
from ..conic.rows import is_conic
from ..conic.scalings import SemidefiniteScaling
from ..conic.standard_form import StandardForm
from ..estimate import Estimate
from ..kept import Kept, is_same
from ..problem.form import Form, Point
from ..settings import DEFAULT_EPS
from .algorithm import Algorithm, Task, Unsuitable
from .anderson import MEMORY, Anderson
from .features import Features

LEAST_ORDER = 15  # Of a semidefinite cone. Below it, Newton's steps are as cheap.
MOST_IN_NORM = 1000  # Entries. The cone of a larger norm costs too much beside its own projection.
USUAL_ITERATIONS = 100
RELAX = 1.7
FREE = 1e-3  # The share of R on nodes that are not projected.
WINDOW = 12  # The fewest steps between two changes of R.
STEPS_PER_FACTOR = 30  # About so many share one factorisation.
TRIAL = 300  # Steps before `newton` is considered.
PATIENCE = 150  # The fewest steps in which the residual must halve.
REMEDY = 'Use algorithm="auto" or "recentred", which need no factorisation.'


@dataclass
class SplittingState:
    """What one solve leaves for the next."""

    kept: Kept = field(default_factory=Kept)
    pattern: KktPattern | None = None
    answer: Array | None = None
    """The last w and s, unscaled."""
    ratio: float = 1.0


class DouglasRachford(Algorithm):
    """Judges its own progress, and asks for a check when its residual is small.

    Construction makes the ordering, at the `setup` cost of `cost`, and allocates no factor.
    Then `work` and `bytes` are known. They are infinite if an iteration exceeds `most_work`.
    """

    name, kernel = "douglas_rachford", "sparse LDL with Anderson acceleration"

    def __init__(self, task: Task, most_work: float = inf) -> None:
        if not _has_symmetric_cones(task.form):
            raise Unsuitable(
                'algorithm="douglas_rachford" needs a Quadratic G, and sets that are slices of '
                'symmetric cones, with no smooth loss. Use algorithm="auto" or "newton".'
            )
        memory.require(self.cost(task.form).setup_bytes, "Setting the splitting up", REMEDY)
        earlier: SplittingState = task.workspace.get(SplittingState) or SplittingState()
        self.task, self.iteration, self._kept = task, 0, Kept(earlier.kept)
        self.problem = p = StandardForm(task.form, self._kept)
        key, given = KktPattern.key(p.layout, False), (p.layout, False, task.clock, most_work)
        self.pattern = self._kept.while_(is_same, key, KktPattern.of, *given)
        self._projections = [
            (one.span, RankedProjection(one.cone))
            if one.scaling is SemidefiniteScaling
            else (one.span, one.cone.project)
            for one in p.layout.cones
        ]
        factors, dims = self.pattern.elimination, p.layout.dims
        self.work = 1e5 + factors.solve_work + factors.factor_work / STEPS_PER_FACTOR + p.data.size
        self.work += 60 * p.size + float(dims @ (100 + np.sqrt(dims)))
        self.bytes = factors.bytes + (200.0 + 16 * MEMORY) * p.size
        (self.w, self.s), self.ratio = np.zeros((2, p.size)), 1.0
        if task.is_warm and earlier.pattern is self.pattern and earlier.answer is not None:
            (self.w, self.s), self.ratio = p.scaled(earlier.answer), earlier.ratio
        self._anchor, self._halved = (self.w, self.s, 0), (inf, 0)
        is_polished = task.settings.eps is None and task.target < DEFAULT_EPS
        self._wanted = ZERO / 10 if is_polished and task.form.has_constraints else task.target / 30
        self._residual, self._is_spent = inf, False

    @staticmethod
    def cost(form: Form) -> ConicCost:
        """The costs, from the sizes alone."""
        sizes = Dimensions.of(form)
        projections = sum(count * order**2 * (50 + order / 3) for order, count, _ in sizes.matrices)
        cost = sizes.cost(1e5 + 65 * sizes.nodes + 2 * sizes.entries + projections)
        return cost._replace(bytes=cost.bytes + 16 * MEMORY * sizes.nodes)

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        form = features.form
        sets = [block.set for block in form.blocks]
        is_large = [
            order >= LEAST_ORDER and (Y.size <= MOST_IN_NORM or not (Y.is_norm or Y.norm_cone))
            for Y in sets
            for order, _ in Y.semidefinite_orders
        ]
        has_group_ball = any(Y.norm_cone and not Y.semidefinite_orders for Y in sets)
        has_large_cones = any(is_large) or (has_group_ball and form.G.coupling.B)
        if not (has_large_cones and (G := form.G.separable) and _has_symmetric_cones(form)):
            return None
        if all(Y.is_norm for Y in sets) and (form.G.coupling or not G.is_boxed):
            return None  # A fit with a penalty has methods of its own, and so has denoising.
        if all(Y.is_norm or Y.norm_cone for Y in sets) and form.gamma:
            return None
        cost = DouglasRachford.cost(form)
        reason = "one factorisation serves many steps on its large cones"
        return Estimate(cost.setup, cost.iteration, USUAL_ITERATIONS, cost.bytes, reason)

    def refined(self, estimate: Estimate) -> Estimate:
        return estimate._replace(setup=0.0, iteration=self.work, bytes=self.bytes)

    @cached_property
    def system(self) -> KktSystem:
        memory.require(self.bytes, "The factorisation", REMEDY)
        return KktSystem(self.problem, self.pattern, self.task.clock)

    def _restart(self, ratio: float, u: Array, s: Array) -> None:
        """Take R from that ratio of the sizes of x and y, and the z that leads to u."""
        p = self.problem
        self._metric = R = np.where(p.signs > 0, 1 / ratio, ratio)
        R[: p.layout.free] *= FREE
        self.system.factor(R, [], 0.0)
        self.anderson = Anderson(p.size)
        self.ratio, self._roots = ratio, np.sqrt(R)
        self._state = self._roots * (u + s / R)
        """z, in units that make R the identity."""
        self._relax = np.where(np.arange(p.size) < p.layout.free, 1.0, RELAX)

    def advance(self, iterations: int) -> int | None:
        if not self.iteration:
            self._restart(self.ratio, self.w, self.s)
        for taken in range(1, iterations + 1):
            try:
                self._step()
            except np.linalg.LinAlgError:
                self._residual = np.nan
            if self._residual < self._halved[0] / 2:
                self._halved = self._residual, self.iteration
            since = self._halved[1]
            self._is_spent = self.iteration - since > max(PATIENCE, since)
            self._is_spent |= not self._residual < inf
            if self._is_spent or self._residual <= self._wanted:
                return taken
        return None

    def _step(self) -> None:
        p, z = self.problem, self._state / self._roots
        move = self.system.solve(p.times(z) + p.h)
        u = z - move
        v = u - move
        w = v.copy()
        np.maximum(v[p.layout.orthant], 0.0, out=w[p.layout.orthant])
        for span, project in self._projections:
            w[span] = project(v[span])
        residual, state = (w - u) * self._roots, self._state
        square = float(residual @ residual)
        self.iteration += 1
        if (back := self.anderson.retreat(square)) is not None:
            self._state = back
            return
        self.w, self.s = w, self._metric * (w - v)
        w[: p.layout.free] = u[: p.layout.free]
        self._residual = sqrt(square / (float(state @ state) + square + 1e-300))
        self._state = self.anderson.next(state + self._relax * residual, residual, square)
        if self.iteration - self._anchor[2] >= max(WINDOW, self.iteration / 4):
            self._rebalance(u)

    def _rebalance(self, u: Array) -> None:
        """Move towards the R in which the primal and the dual side move equally far."""
        p, (w, s, since) = self.problem, self._anchor
        self._anchor = self.w, self.s, self.iteration
        moves = np.array([self.w - w, self.s - s])
        primal, dual = np.linalg.norm(
            np.where(p.signs > 0, moves, moves[::-1])[:, p.layout.free :], axis=1
        )
        change = float(primal / dual) / self.ratio if primal and dual else 1.0
        if not 1 / 3 < change < 3 and self._residual > 1e-10:
            change = min(max(sqrt(change) if since else change, 0.1), 10.0)
            self._restart(self.ratio * change, u, p.signs * (p.times(u) + p.h))

    def candidates(self) -> list[Point]:
        answer = np.array([self.w, self.s]) * self.problem.scales
        state = SplittingState(self._kept, self.pattern, answer, self.ratio)
        self.task.workspace[SplittingState] = state
        return [self.problem.point(self.w)] if self._residual < inf else []

    def observe(self, certificate: Certificate) -> None:
        self.is_stalled = self._is_spent or self._residual <= ZERO / 100
        if self._residual <= self._wanted:
            shortfall = self.task.target / (certificate.error + 1e-300)
            self._wanted = self._residual * min(max(shortfall, 1e-3), 1.0) / 3

    def stride(self) -> int:
        return max(TRIAL - self.iteration, self.iteration // 3)

    def work_at_stake(self) -> tuple[float, float]:
        """Presume that the digits that are left come as fast as the others did."""
        if self.iteration < TRIAL:
            return 0.0, 0.0
        spent, digits = self.iteration * self.work, -log(min(self._halved[0], 0.1) + 1e-300)
        return spent * max((-log(max(self._wanted, ZERO)) / digits - 1) / 2, 1.0), spent


def _has_symmetric_cones(form: Form) -> bool:
    sets = [block.set for block in form.blocks]
    return is_conic(form) and not any(Y.loss or Y.exponents is not None for Y in sets)
