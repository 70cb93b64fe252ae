"""When to stop following the embedding's path, and what to propose then."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from ... import memory
from ...arrays import Array
from ...certificate.certificate import Certificate
from ...conic.cost import ConicCost, Dimensions, scaling_cost
from ...conic.kkt import KktPattern, KktSystem
from ...conic.relaxation import Relaxation
from ...conic.rows import is_conic
from ...conic.scalings import SemidefiniteScaling
from ...conic.secants import with_free_rows
from ...conic.standard_form import Hint, StandardForm
from ...conic.units import guess_origin
from ...estimate import Estimate
from ...kept import Kept, is_same
from ...linalg import BLAS_FLOP
from ...problem.form import Form, Point
from ...problem.lowering import Lowering
from ...settings import DEFAULT_EPS
from ..algorithm import Algorithm, Task, Unsuitable
from ..features import Features
from .active_set import exchange
from .embedding import Embedding
from .termination import Termination

USUAL_ITERATIONS = 18
MOST_CHECKS = 4  # That fail without halving the error.
NEAR = 1e-2  # An error within which the best point is a good origin for a restart.
ZOOM = 1e-4  # The share of the way there that such a restart expects at least to have left.
MOST_RELAXATIONS = 4
REST = 5  # Solves for which the last active set is not tried, once it has failed.
REMEDY = 'Use algorithm="auto" or "recentred", which need no factorisation.'


class Attempt(IntEnum):
    """The ways to start. Each follows a stall of the one before, and writes losses as cones."""

    FIRST = 0
    INSIDE = 1
    """If only the rows failed: with mu kept large, so that a full step can end their residuals."""
    RESCALED = 2
    """In the sizes that the last attempt found, and from its point if that is good."""
    RECENTRED = 3
    """From the best point, however poor, and with no units guessed for the losses."""


@dataclass
class NewtonState:
    """What one solve leaves for the next."""

    kept: Kept = field(default_factory=Kept)
    """The layout and the ordering."""
    pattern: KktPattern | None = None
    answer: Array | None = None
    """The last w and s, unscaled."""
    data: list[Array] = field(default_factory=list)
    rest: int = 0
    """The solves that will pass before the active set is tried again."""


def _data(form: Form) -> list[Array]:
    G = form.G.separable
    return [G.linear, G.centre, G.lower, G.upper, *(one.c for one in form.blocks)] if G else []


def data_changed(form: Form, workspace: dict[Hashable, Any]) -> bool:
    """Whether `Newton` solved the form before, and its numbers have moved since.

    Then the last answer will not do, and measuring it would cost a tenth of the solve.
    """
    state: NewtonState | None = workspace.get(NewtonState)
    return state is not None and not is_same(state.data, _data(form))


def _needs_no_ray(form: Form) -> bool:
    """Whether the objective is bounded below, and only equations could rule a solution out."""
    G, sets = form.G.separable, [block.set for block in form.blocks]
    assert G is not None
    is_bounded = form.gamma > 0 or (not G.linear.any() and all(Y.holds_zero for Y in sets))
    is_free = not (G.is_boxed or G.regions)
    rules = [Y.box for Y in sets if Y.is_constraint]
    return is_bounded and all(is_free and box and np.isinf(box.lower).all() for box in rules)


class Newton(Algorithm):
    """Judges its own progress, and asks for a check when it seems to have arrived.

    Construction makes the ordering, at the `setup` cost of `cost`, and allocates no factor.
    Then `work` and `bytes` are known. They are infinite if an iteration exceeds `most_work`.
    """

    name = "newton"
    _warm: Array | None
    """The w and s of the last solve."""
    _near: Array | None
    """Those whose active set is to be tried next."""
    _exchanged: Array | None
    """Those that an active set gave."""
    _relaxation: Relaxation | None = None
    """Once all attempts have stalled, they are made again without the slack inequalities."""

    def __init__(self, task: Task, most_work: float = np.inf) -> None:
        if not is_conic(task.form):
            raise Unsuitable(
                'algorithm="newton" needs a Quadratic G, and sets that are slices of cones. '
                'Use algorithm="auto".'
            )
        memory.require(self.cost(task.form).setup_bytes, "Setting newton up", REMEDY)
        earlier: NewtonState = task.workspace.get(NewtonState) or NewtonState()
        self._state = NewtonState(Kept(earlier.kept), rest=max(earlier.rest - 1, 0))
        self.task, self._eps = task, task.settings.eps or DEFAULT_EPS
        self._best = self._last = task.start
        self._attempt = Attempt.FIRST
        self._begin(most_work)
        if task.is_warm and earlier.pattern is self.pattern and earlier.answer is not None:
            self._warm = self.problem.scaled(earlier.answer)
            self._near = self._warm if self._is_polyhedral and not earlier.rest else None

    @staticmethod
    def cost(form: Form) -> ConicCost:
        """The costs, from the sizes alone."""
        sizes = Dimensions.of(form)
        matrices = [scaling_cost(*one) for one in sizes.matrices]
        entries, *work = map(sum, zip((0, 0, 0), *matrices, strict=True))
        steps = 2e5 + 70 * sizes.nodes + 7 * sizes.entries + 2 * BLAS_FLOP * sizes.gram_flops
        return sizes.cost(steps + sum(work), entries)

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        form = features.form
        if not is_conic(form) or any(K.entries == np.inf for K in form.operators):
            return None
        cost, flops = Newton.cost(form), 0.0
        if grid := features.grid:  # Its fill is known without an ordering (George, 1973).
            separator = min(grid.reach, 100 * grid.length / grid.reach)
            flops = 20 * grid.length * separator * grid.planes**3
        reason = "factorising is cheap, and its number of steps hardly depends on the data"
        step = max(cost.iteration, flops)
        return Estimate(cost.setup, step, USUAL_ITERATIONS, cost.bytes, reason, is_reliable=True)

    def refined(self, estimate: Estimate) -> Estimate:
        return estimate._replace(setup=0.0, iteration=self.work, bytes=self.bytes)

    def _begin(self, most_work: float = np.inf) -> None:
        task, kept = self.task, self._state.kept
        free = None if self._attempt else with_free_rows(task.form)
        self._lowering = lowering = Lowering(free or task.form, self._attempt < Attempt.RECENTRED)
        losses = [block.set.loss for block in task.form.blocks] if free else []
        hint = self._hint() if self._attempt >= Attempt.RESCALED else None
        self.problem = p = StandardForm(lowering.form, kept, losses, hint, self._relaxation)
        key, given = KktPattern.key(p.layout, True), (p.layout, True, task.clock, most_work / 2)
        self.pattern = pattern = kept.while_(is_same, key, KktPattern.of, *given)
        factors = pattern.elimination
        self.kernel = "sparse LDL" + " with a dense block" * (factors.tail < factors.size)
        self.work = 2e5 + factors.factor_work + 4 * factors.solve_work
        self.work += 40 * p.size + 2 * p.data.size
        for batch, met in zip(p.layout.cones, pattern.columns, strict=True):
            if batch.scaling is SemidefiniteScaling:
                columns = np.inf if met is None else met.size
                self.work += scaling_cost(batch.cone.order, batch.cone.count, columns)[1]
        self.bytes = factors.bytes + 12.0 * pattern.ends[-1] + 200 * p.size
        self._is_polyhedral = not (p.layout.cones or p.secants)
        self._warm = self._near = self._exchanged = None
        self._termination, self._failures, self._error = Termination(task.target), 0, np.inf
        if self._attempt in (Attempt.INSIDE, Attempt.RESCALED):
            self._termination = Termination(self._eps, stays_inside=True)
        self.is_stalled = self.is_struggling = False
        for name in ("system", "path"):
            vars(self).pop(name, None)

    def _hint(self) -> Hint:
        """Each variable takes its size from the last attempt, and a good point is the origin."""
        form, best = self.task.form, self._best
        is_near = best.error < (NEAR if self._attempt == Attempt.RESCALED else np.inf)
        x = (best if is_near else self._last).point.x
        sizes = form.over_variables(np.maximum, np.abs(x - guess_origin(form)))
        if is_near:
            return Hint(x, self._lowering.apply(x), sizes, ZOOM)
        return Hint(x, guess_origin(self._lowering.form), sizes, 1.0)

    @cached_property
    def system(self) -> KktSystem:
        memory.require(self.bytes, "The factorisation", REMEDY)
        return KktSystem(self.problem, self.pattern, self.task.clock)

    @cached_property
    def path(self) -> Embedding:
        # Secants near the edge of a domain would drive tau to zero.
        has_edge = any(rows.loss.domain for rows in self.problem.secants)
        return Embedding(self.system, self._warm, has_edge or _needs_no_ray(self._lowering.form))

    def advance(self, iterations: int) -> int | None:
        rounds, self._exchanged, progress = 0, None, self._termination
        if (near := self._near) is not None:
            self._near, (self._exchanged, rounds) = None, exchange(self.system, near, iterations)
            if self._exchanged is not None:
                return rounds
            self._state.rest = REST if near is self._warm else self._state.rest
        for taken in range(rounds + 1, iterations + 1):
            progress.record(self.path, self.path.step(progress.least_centring))
            had_doubts, self.is_struggling = self.is_struggling, progress.doubts
            if progress.has_arrived or progress.has_ended or progress.doubts > had_doubts:
                return taken
        return None

    def _iterate(self) -> Array:
        return np.array([self.path.w, self.path.s]) / self.path.tau

    def candidates(self) -> list[Point]:
        if self._exchanged is None and not self._termination.lengths:
            return []
        now = self._iterate() if self._exchanged is None else self._exchanged
        state = self._state
        state.pattern, state.answer = self.pattern, now * self.problem.scales
        state.data = _data(self.task.form)
        self.task.workspace[NewtonState] = state
        return self._lowering.invert(self.problem.point(now[0]))

    def observe(self, certificate: Certificate) -> None:
        self._last, self._best = certificate, min(self._best, certificate, key=lambda c: c.error)
        if self._exchanged is not None:
            return
        progress, has_gained = self._termination, certificate.error < self._error / 2
        self._error = certificate.error
        self._failures += progress.has_ended or (progress.has_arrived and not has_gained)
        is_late = (progress.has_arrived or progress.has_ended) and self.path.is_near
        if is_late and self._is_polyhedral and self._failures < 2:
            self._near = self._iterate()
        else:
            self.is_stalled = progress.has_ended or self._failures >= MOST_CHECKS
        if certificate.error > NEAR and (self.is_stalled or self.is_struggling):
            self._state.answer = None

    def recover(self) -> bool:
        relaxation, attempt = self._relaxation, self._attempt
        if relaxation and relaxation.takes_back(self._last.point.x):
            if len(relaxation.violators) >= MOST_RELAXATIONS:
                return False
            self._attempt, self._best = Attempt.FIRST, self.task.start
        elif attempt < Attempt.RECENTRED:
            is_other = max(self._last.gap, self._last.dual_residual) > self._eps
            self._attempt = Attempt(attempt + 1 + (is_other and attempt == Attempt.FIRST))
        elif relaxation:
            return False
        else:
            hint = self._hint()
            self._relaxation = Relaxation(hint.x, hint.sizes)
            self._attempt, self._best = Attempt.FIRST, self.task.start
        self._begin()
        return not self._relaxation or self._relaxation.c.size > 0

    def stride(self) -> int:
        return 1 if self._termination.has_arrived else max(10, int(1e9 / self.work))
