"""The one loop that runs every algorithm: checks, limits, reports and the final status."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..algorithms import Algorithm, Task, make_plan
from ..arrays import ZERO
from ..clock import Clock, OutOfTime
from ..kernels.threads import threaded_blas
from ..problem.form import Form, Point
from ..settings import DEFAULT_EPS, Settings
from ..verdict.certificate import INACCURATE, Audit, Certificate, Certifier
from ..verdict.result import Status
from ..verdict.snapping import onto_kinks, without_noise
from .diagnosis import diagnose

POLISH_EPS = 1e-9  # What a small problem aims for when no eps is given.
POLISH_SIZE = 5000  # Unknowns plus rows.
POLISH_WORK = 1e8  # Spent on it after DEFAULT_EPS is met.
RAY_EPS = 1e-14
SLICE_WORK = 5e7  # Between looks at the clock, and chances for Ctrl-C.
SNAP_ATTEMPTS = 4

Report = Callable[[int, str, Certificate], bool]
"""Takes the iteration, the algorithm's name and the latest measurement; returns whether to stop."""


class Driver:
    """One solve of one form."""

    def __init__(
        self,
        form: Form,
        settings: Settings,
        clock: Clock,
        start: Point | None = None,
        workspace: dict[Hashable, Any] | None = None,
        audit: Audit | None = None,
    ) -> None:
        self.form, self.settings, self.clock = form, settings, clock
        self.eps = DEFAULT_EPS if settings.eps is None else settings.eps
        is_polished = settings.eps is None and form.size + form.rows <= POLISH_SIZE
        target = POLISH_EPS if is_polished else self.eps
        # A shift of x inflates the terms of every row, so small problems meet theirs to rounding.
        self.most_violation = ZERO if is_polished else target
        self.certify = Certifier(form, target, audit)
        self.last = self.best = self.certify(start or form.start())
        workspace = {} if workspace is None else workspace
        self.task = Task(form, settings, clock, self.last, start is not None, target, workspace)
        self.iteration, self.has_diagnosed, self.is_struggling = 0, False, False
        self.least_violation, self.most_scale = self.last.primal_residual, 0.0
        self.peaks: Point | None = None
        """The largest that each entry of x and y has been."""
        first = "recentred" if settings.algorithm == "auto" else settings.algorithm
        self.source = self.last_source = (first, "none")
        """The algorithm and kernel that gave `best`."""

    def run(self, report: Report) -> tuple[Status, Certificate]:
        """The status, and the point that goes with it."""
        is_stopped = True
        try:
            for now in self.checks():
                if report(self.iteration, self.last_source[0], now):
                    break
                if self.is_struggling and (proof := self._diagnose()):
                    return proof
            else:
                is_stopped = self.iteration >= max(self.settings.max_iters, self.is_idle)
        except OutOfTime:
            pass
        if self.eps > 0 and self.best.error <= self.eps:
            return Status.OPTIMAL, self._snapped(self.best) or self.best
        if is_stopped:
            self.source = self.last_source
            return Status.USER_LIMIT, self.last
        is_close = self.best.error <= INACCURATE
        return Status.OPTIMAL_INACCURATE if is_close else Status.STALLED, self.best

    @property
    def is_idle(self) -> bool:
        """Whether the start is as far as the solve can or need go."""
        may_keep_start = self.settings.algorithm in ("auto", "pedi_momentum", "recentred", "newton")
        return (may_keep_start and self._meets_target(self.task.start)) or not self.form.size

    def _meets_target(self, now: Certificate) -> bool:
        is_met = now.error <= self.task.target and now.primal_residual <= self.most_violation
        return is_met and self.eps > 0

    def checks(self) -> Iterator[Certificate]:
        """Iterate, and give each measurement, until the target is met or progress ends."""
        settings = self.settings
        if self.is_idle:
            self.is_struggling = True
            yield self.last
            return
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
            own = self._measure(current)
            snap_attempts -= (is_done := self._meets_target(self.last))
            is_done = is_done and (not snap_attempts or self._snapped(self.last) is not None)
            is_done |= polish_work > POLISH_WORK and self.eps > 0
            if not is_done:
                plan.observe(own)
            self.is_struggling = current.is_struggling or current.is_stalled
            yield self.last
            if is_done or (
                plan.current.is_stalled and (self.best.error <= self.eps or not plan.recover())
            ):
                return

    def _advance(self, algorithm: Algorithm, count: int) -> None:
        while count:
            self.clock.check()
            part = min(count, max(int(SLICE_WORK / algorithm.work), algorithm.least_slice))
            with threaded_blas(algorithm.work):
                algorithm.advance(part)
            self.iteration, count = self.iteration + part, count - part

    def _measure(self, algorithm: Algorithm) -> Certificate:
        """Judge the algorithm's candidates, and return the best of them as it was proposed."""
        measured = [self.certify(point) for point in algorithm.candidates()]
        own = min(measured, key=_error, default=self.last)
        previous, self.last = self.last, own
        if self.form.gamma == 0 or self.form.has_constraints:
            peaks = self.peaks or Point(
                np.abs(self.task.start.point.x), [0 * y for y in own.point.y]
            )
            x, *y = map(np.maximum, [peaks.x, *peaks.y], map(np.abs, [own.point.x, *own.point.y]))
            self.peaks = Point(x, y)
            # A sum whose terms all vanish keeps its relative error, however small they become.
            self.most_scale = max(self.most_scale, own.scale)
            is_late = min(own.gap, own.scale / (self.most_scale + 1e-300)) <= 1e-4
            if is_late and own.error > max(previous.error / 2, 1e-3):
                snapped = map(self.certify, without_noise(self.form, own.point, self.peaks))
                self.last = min([own, *snapped], key=_error)
        self.least_violation = min(self.least_violation, self.last.primal_residual)
        self.last_source = (algorithm.name, algorithm.kernel)
        if self.last.error <= self.best.error:
            self.best, self.source = self.last, self.last_source
        return own

    def _snapped(self, certificate: Certificate) -> Certificate | None:
        """The certificate after exact zeros are restored, or None if that spoils it."""
        point = onto_kinks(self.form, certificate)
        if point is None:
            return certificate
        snapped = self.certify(point)
        return snapped if snapped.error <= self.eps else None

    def _diagnose(self) -> tuple[Status, Certificate] | None:
        is_in_doubt = self.best.error > DEFAULT_EPS or self.least_violation > ZERO
        if self.has_diagnosed or self.eps == 0 or not is_in_doubt:
            return None
        self.has_diagnosed = True
        settings = Settings(eps=RAY_EPS, max_iters=max(5000, 2 * self.iteration))
        proof = diagnose(
            self.form,
            lambda form: Driver(form, settings, self.clock).checks(),
            self.least_violation,
        )
        if proof is None:
            return None
        (status, ray), self.source = proof, self.last_source
        objective = np.inf if status == Status.INFEASIBLE else -np.inf
        return status, replace(self.last, point=ray, objective=objective)


def _error(certificate: Certificate) -> float:
    return certificate.error
