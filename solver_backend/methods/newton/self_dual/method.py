"""When to stop following the embedding's path, and what it then proposes."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import ZERO, Array
from ....certificate.certificate import Certificate
from ....kept import Kept, is_same
from ....problem.form import Form, Point
from ....problem.losses import Loss
from ....problem.lowering import Lowering
from ...algorithm import Algorithm, Task
from ..method import can_factorise
from .compression import Compression, tall_operators
from .conditions import Conditions
from .exchange import exchanged
from .pairs import RoundPairs
from .path import Path
from .pattern import Pattern, analyse
from .secants import with_free_rows
from .system import System
from .thinning import thinned

# Beyond these, `Newton` has no overhead to speak of, and more ways to factorise.
MOST_NODES, MOST_ENTRIES, MOST_FLOPS = 12_000, 60_000, 3e6
FEW_COLUMNS, MOST_TALL = 300, 20_000  # With more entries in few columns, BLAS is the faster.
MOST_ITERATIONS = 60
MOST_SPREAD = 1e8  # Constraints farther off need `Newton`, which leaves them out at first.
MOST_CHECKS = 4
REST = 5  # Solves for which exchanges are left out, once they have failed.
DOUBT = 1e-5  # Of tau over kappa, below which there seems to be no solution.


def is_small(form: Form) -> bool:
    most = MOST_TALL if form.size <= FEW_COLUMNS else MOST_ENTRIES
    if form.size + form.rows > MOST_NODES or not can_factorise(form):
        return False
    entries = sum(K.entries for K in form.operators)
    if entries > most:
        entries -= sum(K.entries - at.size**2 / 2 for K, at in tall_operators(form).items())
    return entries <= most


def goes_on(form: Form, workspace: dict[Hashable, Any]) -> bool:
    """Whether `SelfDual` solved the form before, and its numbers have moved since.

    Then the last answer will not do, and measuring it would cost a tenth of the solve.
    """
    if not (G := form.G.separable) or not is_small(form):
        return False
    earlier = workspace.get(goes_on)
    now = workspace[goes_on] = [G.linear, G.centre, G.lower, G.upper, *(b.c for b in form.blocks)]
    return SelfDual in workspace and not is_same(earlier, now)


def _analysed(
    form: Form, kept: Kept, losses: Sequence[Loss | None] = ()
) -> tuple[Conditions, Pattern] | None:
    conditions = Conditions(form, kept, losses)
    cones = [(one.span.start, one.dims, one.kind is RoundPairs) for one in conditions.cones]
    least = sum((dims**3.0).sum() / 6 for _, dims, is_round in cones if not is_round)
    if conditions.size > MOST_NODES or least > MOST_FLOPS or conditions.spread > MOST_SPREAD:
        return None
    pattern = kept(
        analyse, conditions.rows, conditions.columns, conditions.signs, cones, MOST_FLOPS
    )
    return pattern and (conditions, pattern)


class SelfDual(Algorithm):
    """A lean first attempt. It judges its own progress, and asks for a check only at the end.

    Where it falls short it `is_stalled`, and `Newton`, which takes more care over units, follows.
    """

    name, kernel = "newton", "self-dual sparse LDL"

    def __init__(
        self,
        task: Task,
        invert: Callable[[Point], list[Point]],
        conditions: Conditions,
        pattern: Pattern,
    ) -> None:
        self.task, self._invert = task, invert
        self.conditions, self.pattern = conditions, pattern
        self.work = 1e5 + 0.4 * pattern.flops + 10 * pattern.rows.size + 60 * conditions.size
        self._scales = np.ones((2, pattern.order.size))
        """From w and s to numbers that mean the same at the next solve."""
        self._scales[:, : conditions.size] = conditions.scales, conditions.unit / conditions.scales
        earlier, warm, rest = task.workspace.pop(SelfDual, (None, None, 0))
        is_warm = task.is_warm and earlier is pattern
        self._warm, self._rest = warm / self._scales if is_warm else None, max(rest - 1, 0)
        self._may_exchange = is_warm and not (rest or conditions.cones or conditions.secants)
        self._exchanged: Array | None = None
        self._history: list[tuple[float, float]] = []
        self._checks, self._is_due, self._is_spent = 0, False, False
        self._error = np.inf  # At the last check. One that gains a digit is not counted.

    @staticmethod
    def of(task: Task) -> "SelfDual | None":
        """The algorithm, if the form is small enough."""
        if not is_small(task.form):
            return None
        task.workspace[Kept] = kept = Kept(task.workspace.get(Kept))
        short = Compression(task.form, kept)
        free = with_free_rows(short.form)
        lowering, losses = Lowering(free or short.form), [one.set.loss for one in task.form.blocks]

        def invert(point: Point) -> list[Point]:
            return [short.invert(one) for one in lowering.invert(point)]

        found = _analysed(lowering.form, kept, losses if free else ())
        return found and SelfDual(task, invert, *found)

    @cached_property
    def system(self) -> System:
        return System(self.conditions, self.pattern)

    @cached_property
    def path(self) -> Path:
        return Path(self.conditions, self.system, self._warm)

    def advance(self, iterations: int) -> int:
        rounds, self._exchanged = 0, None
        if self._may_exchange and self._warm is not None:
            self._may_exchange = False
            self._exchanged, rounds = exchanged(
                self.conditions, self.system, self._warm, iterations
            )
            if self._exchanged is not None:
                return rounds
        self._rest = REST if rounds else self._rest
        for taken in range(rounds + 1, iterations + 1):
            self._judge(self.path.step())
            if self._is_due or self._is_spent or self.is_struggling:
                return taken
        return iterations

    def _judge(self, length: float) -> None:
        path, target, c, history = self.path, self.task.target, self.conditions, self._history
        gap, w = path.overlap / path.tau**2 + sum(abs(one.gap) for one in c.secants), path.w
        residuals = np.abs(path.residual)
        for one in c.secants:  # Theirs count in the gap.
            residuals[one.nodes] = 0.0
        residual = float(residuals.max() / (path.tau + np.abs(w).max()))
        history.append((gap, residual))
        self.is_struggling = path.tau < DOUBT * path.kappa and path.slope < 0
        self._is_spent = length < 1e-3 or len(history) >= MOST_ITERATIONS
        if not path.is_settled:
            return
        if len(history) > 4:
            self._is_spent |= gap >= history[-4][0] / 2 and residual >= history[-4][1] / 2
        value = path.objective + c.constant / c.unit
        allowed = target * min(abs(value), abs(value + self.task.form.G.constant / c.unit))
        is_feasible = residual <= ZERO / 10 or (target >= 1e-7 and residual <= target / 100)
        is_feasible |= bool(c.cones)  # Their rows hold once the residual is below the slack.
        self._is_due |= gap <= max(allowed / (2 if is_feasible else 1e5), 1e-17)

    def candidates(self) -> list[Point]:
        if (now := self._exchanged) is None:
            now = np.array([self.path.w, self.path.s]) / self.path.tau
        self.task.workspace[SelfDual] = self.pattern, now * self._scales, self._rest
        return self._invert(self.conditions.point(now[0]))

    def observe(self, certificate: Certificate) -> None:
        self._checks += self._is_due and not certificate.error < self._error / 10
        self._error = certificate.error
        self.is_stalled = self._is_spent or self.is_struggling or self._checks >= MOST_CHECKS

    def stride(self) -> int:
        return MOST_ITERATIONS


def farkas_rays(form: Form) -> Iterator[list[Array]]:
    """For a small form that has only constraints, ever better candidates for a proof."""
    if not (is_small(form) and (found := _analysed(form, Kept()))):
        return
    conditions, path = found[0], Path(found[0], System(*found), None)

    def duals(w: Array) -> list[Array]:
        pairs = zip(form.blocks, conditions.point(w).y, strict=True)
        return [block.set.project(y, 0.0) for block, y in pairs]

    for _ in range(MOST_ITERATIONS):
        if path.step() < 1e-3 or path.is_settled or path.tau < 1e-22 * path.kappa:
            return
        if path.tau < 10 * DOUBT * path.kappa:
            yield duals(path.ray())
            if conditions.cones and path.tau > 1e-9 * path.kappa:
                yield from map(duals, thinned(conditions, path.w))
