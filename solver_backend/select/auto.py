"""Choosing the algorithm, before and during a solve."""

from dataclasses import replace
from functools import cached_property
from math import inf

from .. import memory
from ..certificate.certificate import Certificate
from ..conic.rows import is_conic
from ..kept import is_same
from ..methods.algorithm import Algorithm, Plan, Task
from ..methods.douglas_rachford import DouglasRachford
from ..methods.first_order.admm import Admm
from ..methods.first_order.base import PATIENCE, FirstOrder
from ..methods.first_order.fused import FusedSweep
from ..methods.first_order.pedi import Pedi
from ..methods.first_order.pedi_momentum import PediMomentum
from ..methods.first_order.recentred import Recentred
from ..methods.first_order.sliding import Sliding
from ..methods.glasso import Glasso
from ..methods.newton import Newton
from ..methods.pareto import Pareto
from ..methods.proximal_newton import ProximalNewton, Sequential
from ..methods.working_set import WorkingSet
from ..problem.form import Form
from ..settings import DEFAULT_EPS

NEWTON_ITERATIONS = 24  # The usual 17, and what the set-up and the checks add.
FLAT_ITERATIONS = 3000  # What `recentred` may be expected to need outside the paper's class.
HOPELESS = 50_000  # Iterations still to go, beyond which the last resort is given up.
SMALL_STEP = 3e6  # The work of a step of `newton` that costs little beside a solve's overhead.
CHEAP_ORDERING = 3e8  # A dearer one waits until `recentred` has spent a quarter as much.

FIRST_CHOICES = (
    DouglasRachford,
    Pareto,
    Glasso,
    ProximalNewton,
    Sliding,
    WorkingSet,
    Admm,
    Sequential,
    PediMomentum,
)
"""The first that `suits` the form starts. If none does, estimates of the cost decide."""


class Auto(Plan):
    """Starts with the cheaper method and hands over when the other promises to finish sooner.

    `recentred` is never given more work than `newton` is expected to need, so a wrong forecast
    costs at most a factor of two. If `newton` stalls, `recentred` takes over from its best point.
    """

    def __init__(self, task: Task) -> None:
        self.task, form, self.best = task, task.form, task.start
        self.may_factorise = is_conic(form) and all(K.entries < inf for K in form.operators)
        self.may_project = all(block.set.has_projection for block in form.blocks)
        self.is_last_resort = False
        self.least_newton_work = inf
        """A lower bound, which saves setting `newton` up only to learn its cost."""
        if self.may_factorise:
            self.newton_cost = Newton.estimate(form)
            self.least_newton_work = NEWTON_ITERATIONS * self.newton_cost.iteration
            layout, known = task.workspace.get(Auto, ([], 0.0))
            if is_same(layout, _layout(form)):
                self.least_newton_work = max(self.least_newton_work, known)
        self._untried = iter(FIRST_CHOICES)
        self.current, self.reason = self._first()

    def _first(self) -> tuple[Algorithm, str]:
        form = self.task.form
        if not self.may_project:
            reason = "a dual set has no projection"
            return self.newton if self.may_factorise else Pedi(self.task), reason
        for choice in self._untried:
            if why := choice.suits(form):
                self._bound_newton_work(algorithm := choice(self.task))
                if not (algorithm.is_outpaced or self._newton_beats(algorithm.least_work)):
                    return algorithm, why
        is_small = self.least_newton_work <= NEWTON_ITERATIONS * SMALL_STEP
        if is_small and _is_tangled(form) and self._newton_beats(NEWTON_ITERATIONS * SMALL_STEP):
            return self.newton, "the problem is small, and its rows are no differences or bounds"
        if why := Recentred.suits(form):
            self._bound_newton_work(recentred := Recentred(self.task))
            return recentred, why
        if form.size + form.rows < 1000 and self._newton_beats(2e8):
            return self.newton, "the problem is small, and outside the paper's class"
        recentred = Recentred(self.task)
        self._bound_newton_work(recentred)
        if form.gamma > 0 and not (recentred.sweep.splitting.dual or recentred.sweep.lipschitz):
            return recentred, "one proximal step solves it"
        if self._newton_beats(FLAT_ITERATIONS * recentred.work):
            return self.newton, "outside the paper's class, factorising is the cheaper way"
        return recentred, "ordering or factorising would cost as much as many first-order steps"

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.task)

    def _bound_newton_work(self, started: Algorithm) -> None:
        if isinstance(started, Recentred | Sliding) and isinstance(started.sweep, FusedSweep):
            # The fill on a grid is known without an ordering (George, 1973).
            grid = started.sweep.grid
            separator = min(grid.reach, grid.length / grid.reach * 100)
            flops = 20 * grid.length * separator * grid.planes**3
            self.least_newton_work = max(self.least_newton_work, NEWTON_ITERATIONS * flops)

    def _newton_beats(self, work: float, spent: float = 0.0) -> bool:
        if not self.may_factorise or work <= self.least_newton_work:
            return False
        fits = memory.fits(self.newton_cost.bytes)
        if fits and self.newton_cost.setup > max(CHEAP_ORDERING, 4 * spent):
            return False
        fits = fits and memory.fits(self.newton.bytes)
        self.least_newton_work = NEWTON_ITERATIONS * self.newton.work if fits else inf
        self.task.workspace[Auto] = _layout(self.task.form), self.least_newton_work if fits else 0
        return fits and work >= self.least_newton_work

    def observe(self, certificate: Certificate) -> None:
        current = self.current
        current.observe(certificate)
        self.best = min(self.best, certificate, key=lambda certificate: certificate.error)
        if current.is_outpaced and isinstance(current, WorkingSet):  # The answer is not sparse.
            self.current = self._first()[0]
            return
        if current.is_outpaced:
            self.current = self._from_best()
            return
        if (
            self.is_last_resort
            and isinstance(current, FirstOrder)
            and current.iteration >= PATIENCE
        ):
            current.is_stalled |= (
                current.trend.remaining(max(self.task.target, DEFAULT_EPS)) > HOPELESS
            )
        if self._newton_beats(*current.work_at_stake()):
            self.current = self.newton

    def recover(self) -> bool:
        if isinstance(
            self.current, DouglasRachford | Pareto | ProximalNewton | Sequential | WorkingSet
        ):
            is_cheap = self._newton_beats(FLAT_ITERATIONS * self.current.work)
            self.current = self.newton if is_cheap else self._from_best()
            return True
        if not isinstance(self.current, Newton):
            return False
        if self.current.recover():
            return True
        if not self.may_project:
            return False
        self.may_factorise, self.is_last_resort = False, True
        self.current = self._from_best()
        return True

    def _from_best(self) -> Recentred:
        return Recentred(replace(self.task, start=self.best, is_warm=self.best.error < 1))


def _layout(form: Form) -> list[object]:
    """What the cost of `newton` depends on, nearly enough for a later solve to presume it."""
    return [*(block.K for block in form.blocks), *(K.entries for K in form.G.coupling.operators)]


def _is_tangled(form: Form) -> bool:
    """Whether first-order steps are likely to be many."""
    is_plain = [K.selection is not None or K.has_short_rows for K in form.operators]
    return not all(is_plain) or (form.has_constraints and not form.gamma)
