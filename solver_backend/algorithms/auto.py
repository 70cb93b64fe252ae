"""Choosing between `recentred` and `newton`, before and during a solve."""

from dataclasses import replace
from functools import cached_property
from math import inf

from ..certificate import Certificate
from ..form import Form, Point
from ..primal import Quadratic
from .algorithm import Algorithm, Task
from .first_order import FirstOrder
from .fused import FusedSweep
from .newton import Newton
from .pedi import Pedi
from .recentred import Recentred

NEWTON_ITERATIONS = 18
FLAT_ITERATIONS = (
    3000  # What a first-order method may be expected to need outside the paper's class.
)
LEAST_TRIAL = 0.03  # The share of newton's cost that is spent before a forecast is believed.


def is_papers_class(form: Form) -> bool:
    """A strongly convex G, and dual sets that are all bounded."""
    return form.gamma > 0 and all(block.set.is_bounded for block in form.blocks)


class Auto(Algorithm):
    """Starts with the cheaper method and hands over when the other promises to finish sooner.

    `recentred` is never given more work than `newton` is expected to need, so a wrong forecast
    costs at most a factor of two. If `newton` stalls, `recentred` takes over from its best point.
    """

    def __init__(self, task: Task) -> None:
        self.task, form = task, task.form
        operators = [block.K for block in form.blocks]
        if isinstance(form.G, Quadratic):
            operators += [part for part in (form.G.B, form.G.P) if part]
        self.may_factorise = isinstance(form.G, Quadratic) and all(K.is_explicit for K in operators)
        self.may_project = all(block.set.has_projection for block in form.blocks)
        self.least_newton_work = NEWTON_ITERATIONS * (
            4e5 + 40 * (form.size + form.rows) + 10 * sum(K.work for K in operators)
        )
        self.best = task.start
        self.current, self.reason = self._first()

    def _first(self) -> tuple[Algorithm, str]:
        form = self.task.form
        if not self.may_project:
            reason = "a dual set has no projection"
            return (Newton if self.may_factorise else Pedi)(self.task), reason
        if is_papers_class(form):
            return Recentred(self.task), "G is strongly convex and the rest is norms"
        if self.may_factorise and form.size + form.rows < 1000 and self._newton_beats(2e8):
            return self.newton, "the problem is small, and outside the paper's class"
        first_order = Recentred(self.task)
        self._bound_by_grid(first_order)
        if self._newton_beats(FLAT_ITERATIONS * first_order.work):
            return self.newton, "outside the paper's class, factorising is the cheaper way"
        return first_order, "factorising would cost more than many first-order iterations"

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.task)

    def _bound_by_grid(self, algorithm: FirstOrder) -> None:
        """The fill on a grid is known without an ordering (George, 1973)."""
        if isinstance(algorithm.sweep, FusedSweep):
            stencil = algorithm.sweep.stencil
            separator = min(stencil.reach, stencil.length / stencil.reach * 100)
            flops = 20 * stencil.length * separator * stencil.planes**3
            self.least_newton_work = max(self.least_newton_work, NEWTON_ITERATIONS * flops)

    def _newton_beats(self, work: float) -> bool:
        if not self.may_factorise or work <= self.least_newton_work:
            return False
        self.least_newton_work = NEWTON_ITERATIONS * self.newton.work if self.newton.fits else inf
        return work >= self.least_newton_work and self.newton.fits

    def observe(self, certificate: Certificate) -> None:
        current = self.current
        current.observe(certificate)
        self.best = min(self.best, certificate, key=lambda certificate: certificate.error)
        if isinstance(current, Recentred) and self.may_factorise:
            self._bound_by_grid(current)
            spent = current.iteration * current.work
            forecast = current.trend.remaining(self.task.target) * current.work
            if len(current.trend.points) < 2:
                forecast = 0.0
            if current.is_stalled or current.is_struggling:
                spent *= 10
            if self._newton_beats(max(spent, min(forecast, spent / LEAST_TRIAL))):
                self.current = self.newton

    def goes_on(self, is_good_enough: bool) -> bool:
        """After a stall, whether there is another method to try."""
        if not self.current.is_stalled:
            return True
        if is_good_enough or not (isinstance(self.current, Newton) and self.may_project):
            return False
        self.may_factorise = False
        self.current = Recentred(replace(self.task, start=self.best, is_warm=self.best.error < 1))
        return True

    def advance(self, iterations: int) -> None:
        self.current.advance(iterations)

    def candidates(self) -> list[Point]:
        return self.current.candidates()

    def stride(self) -> int:
        return self.current.stride()
