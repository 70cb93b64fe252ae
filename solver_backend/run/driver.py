"""The one loop that runs every algorithm: checks, limits, reports and the final status."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..algorithms import Algorithm, Task, make_plan
from ..clock import Clock, OutOfTime
from ..kernels.threads import threaded_blas
from ..problem.form import Form, Point
from ..settings import DEFAULT_EPS, Settings
from ..verdict.certificate import Certificate, Certifier
from ..verdict.result import Status
from ..verdict.snapping import snap
from .diagnosis import diagnose

POLISH_EPS = 1e-9  # What a small problem aims for when no eps is given.
POLISH_SIZE = 5000  # Unknowns plus rows.
POLISH_WORK = 1e8  # Spent on it after DEFAULT_EPS is met.
INACCURATE = 1e-4
NEGLIGIBLE = 1e-7
SLICE_WORK = 5e7  # Between looks at the clock, and chances for Ctrl-C.
SNAP_ATTEMPTS = 4

Report = Callable[[int, str, Certificate], bool]
"""Takes the iteration, the algorithm's name and the latest measurement; returns whether to stop."""


class Driver:
    """One solve of one form."""

    def __init__(
        self, form: Form, settings: Settings, clock: Clock, start: Point | None, report: Report
    ) -> None:
        self.form, self.settings, self.clock, self.report = form, settings, clock, report
        self.eps = DEFAULT_EPS if settings.eps is None else settings.eps
        is_polished = settings.eps is None and form.size + form.rows <= POLISH_SIZE
        self.target = POLISH_EPS if is_polished else self.eps
        self.certify = Certifier(form)
        self.last = self.best = self.nearest = self.certify(start or form.start())
        self.task = Task(
            form, settings, clock, self.certify, self.last, start is not None, self.target
        )
        self.iteration, self.may_diagnose, self.first_scale = 0, True, 0.0
        first = "recentred" if settings.algorithm == "auto" else settings.algorithm
        self.source = self.last_source = (first, "none")
        """The algorithm and kernel that gave `best`."""

    def run(self) -> tuple[Status, Certificate]:
        """The status, and the point that goes with it."""
        try:
            status = self._iterate()
        except OutOfTime:
            status = Status.USER_LIMIT
        if status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return status, self.last
        if self.eps > 0 and self.best.error <= self.eps:
            return Status.OPTIMAL, self._snapped(self.best) or self.best
        if status == Status.USER_LIMIT:
            self.source = self.last_source
            return status, self.last
        if self.best.error <= INACCURATE:
            return Status.OPTIMAL_INACCURATE, self.best
        if self._error_beside_start(self.nearest) <= NEGLIGIBLE:
            return Status.OPTIMAL_INACCURATE, self.nearest
        return status, self.best

    def _error_beside_start(self, now: Certificate) -> float:
        """An optimum near zero has few digits of its own, but may have many beside the start."""
        scale = self.task.start.scale or self.first_scale
        error = max(now.gap, now.dual_residual) * now.scale / (scale or 1e-300)
        return max(error, now.primal_residual) if np.isfinite(error) else np.inf

    def _iterate(self) -> Status:
        settings = self.settings
        is_solved = self.eps > 0 and self.last.error <= self.target
        may_keep_start = settings.algorithm in ("auto", "recentred", "newton")
        if (is_solved and may_keep_start) or not self.form.size:
            self.report(0, self.source[0], self.last)
            return Status.OPTIMAL if is_solved else self._diagnose() or Status.STALLED
        self.clock.check()
        plan = make_plan(self.task)
        self.best = replace(self.best, gap=np.inf) if settings.algorithm != "auto" else self.best
        polish_work, snap_attempts = 0.0, SNAP_ATTEMPTS
        while self.iteration < settings.max_iters:
            current, left = plan.current, settings.max_iters - self.iteration
            count = min(settings.check_every or current.stride(), left)
            polish_work += count * current.work * (self.best.error <= self.eps)
            try:
                self._advance(current, count)
            except OutOfTime:
                self._measure(current)
                raise
            self._measure(current)
            if self.report(self.iteration, current.name, self.last):
                break
            if self.eps > 0 and self.last.error <= self.target:
                snap_attempts -= 1
                if self._snapped(self.last) or not snap_attempts:
                    return Status.OPTIMAL
            elif polish_work > POLISH_WORK and self.eps > 0:
                return Status.OPTIMAL
            plan.observe(self.last)
            if (current.is_struggling or current.is_stalled) and (status := self._diagnose()):
                return status
            is_spent = self.best.error <= self.eps or self._error_beside_start(self.nearest) < 1e-13
            if plan.current.is_stalled and (is_spent or not plan.recover()):
                return Status.STALLED
        return Status.USER_LIMIT

    def _advance(self, algorithm: Algorithm, count: int) -> None:
        while count:
            self.clock.check()
            part = min(count, max(int(SLICE_WORK / algorithm.work), algorithm.least_slice))
            with threaded_blas(algorithm.work):
                algorithm.advance(part)
            self.iteration, count = self.iteration + part, count - part

    def _measure(self, algorithm: Algorithm) -> None:
        measured = [self.certify(point) for point in algorithm.candidates()]
        self.last = min(measured, key=lambda certificate: certificate.error, default=self.last)
        self.last_source = (algorithm.name, algorithm.kernel)
        self.first_scale = self.first_scale or self.last.scale
        self.nearest = min(self.nearest, self.last, key=self._error_beside_start)
        if self.last.error <= self.best.error:
            self.best, self.source = self.last, self.last_source

    def _snapped(self, certificate: Certificate) -> Certificate | None:
        """The certificate after exact zeros are restored, or None if that spoils it."""
        point = snap(self.form, certificate)
        if point is None:
            return certificate
        snapped = self.certify(point)
        return snapped if snapped.error <= self.eps else None

    def _diagnose(self) -> Status | None:
        if not self.may_diagnose or self.best.error <= 1e-6 or self.eps == 0:
            return None
        self.may_diagnose = False
        proof = diagnose(self.form, self._solve_auxiliary)
        if proof is None:
            return None
        status, ray = proof
        self.last = replace(
            self.last, point=ray, objective=np.inf if status == Status.INFEASIBLE else -np.inf
        )
        self.source = self.last_source
        return status

    def _solve_auxiliary(self, form: Form) -> Certificate:
        settings = Settings(eps=1e-10, max_iters=max(5000, 2 * self.iteration))
        driver = Driver(form, settings, self.clock, None, lambda *_: False)
        driver.may_diagnose = False
        driver.run()
        self.clock.check()
        return driver.best
