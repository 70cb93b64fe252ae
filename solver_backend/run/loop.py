"""The one loop that runs every algorithm: checks, limits, reports and the final status."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import largest
from ..certificate.certificate import INACCURATE, Certificate
from ..clock import Clock, OutOfTime
from ..kernels.threads import threaded_blas
from ..methods.algorithm import Algorithm, Plan
from ..result import Status
from ..settings import DEFAULT_EPS, Settings

POLISH_WORK = 1e8  # Spent on a target below eps, once eps is met.
SLICE_WORK = 5e7  # Between looks at the clock, and chances for Ctrl-C.
SNAP_ATTEMPTS = 4
DIVERGED = 1e9
MAY_KEEP_START = ("auto", "pedi_momentum", "recentred", "sliding", "newton")
NO_DIGIT = 0.5  # The gap of a warm start that may be worse than none.

Report = Callable[[int, str, Certificate], bool]
"""Takes the iteration, the algorithm's name and the latest measurement; returns whether to stop."""


class Loop(ABC):
    """One solve. A subclass knows the problem: it plans, and it measures."""

    def __init__(
        self, settings: Settings, clock: Clock, start: Certificate, target: float, violation: float
    ) -> None:
        self.settings, self.clock = settings, clock
        self.eps = DEFAULT_EPS if settings.eps is None else settings.eps
        self.target, self.most_violation = target, violation
        self.last = self.best = start
        self.iteration, self.work, self.is_struggling = 0, 0.0, False
        self.keeps_start = settings.algorithm in MAY_KEEP_START and self._meets_target(start)
        """Whether the start is as far as the solve can or need go."""
        first = "recentred" if settings.algorithm == "auto" else settings.algorithm
        self.source = self.last_source = (first, "none")
        """The algorithm and kernel that gave `best`."""

    @abstractmethod
    def _plan(self) -> Plan:
        """Set up the algorithm that starts."""

    @abstractmethod
    def _measure(self, algorithm: Algorithm) -> Certificate:
        """Update `last` and `best`, and return the best candidate as it was proposed."""

    def _snapped(self, certificate: Certificate) -> Certificate | None:
        """The certificate after exact zeros are restored, or None if that spoils it."""
        return certificate

    def _confirmed(self, certificate: Certificate) -> Certificate:
        """The certificate after any test that only points within eps have had."""
        return certificate

    def _diagnose(self, report: Report) -> tuple[Status, Certificate] | None:
        """An outcome that the iterates only hint at, such as a proof that there is no solution."""
        return None

    def run(self, report: Report) -> tuple[Status, Certificate]:
        """The status, and the point that goes with it."""
        is_stopped = True
        try:
            for now in self.checks():
                if report(self.iteration, self.last_source[0], now):
                    break
                if self.is_struggling and (proof := self._diagnose(report)):
                    return proof
            else:
                is_stopped = self.iteration >= max(self.settings.max_iters, self.keeps_start)
                # Rows that will not hold to rounding may have no solution, however near they come.
                is_short = not is_stopped and self.best.violation > self.most_violation
                if is_short and (proof := self._diagnose(report)):
                    return proof
        except OutOfTime:
            pass
        if self.eps > 0 and self.best.error <= self.eps:
            return Status.OPTIMAL, self._snapped(self.best) or self.best
        if is_stopped and self._has_diverged():
            return Status.USER_LIMIT, self.best
        if is_stopped:
            self.source = self.last_source
            return Status.USER_LIMIT, self.last
        best = self._confirmed(self.best)
        return Status.OPTIMAL_INACCURATE if best.error <= INACCURATE else Status.STALLED, best

    def _has_diverged(self) -> bool:
        """Whether the last iterate has no correct digit, and has overflowed or is far larger than
        the best."""
        last, best = self.last, self.best
        sizes = [largest(one.point.x) for one in (last, best)]
        is_far = not sizes[0] <= DIVERGED * (sizes[1] or 1.0)
        return last.error >= NO_DIGIT and (is_far or last.scale > DIVERGED * best.scale > 0)

    def _meets_target(self, now: Certificate) -> bool:
        return self.eps > 0 and now.error <= self.target and now.violation <= self.most_violation

    def checks(self) -> Iterator[Certificate]:
        """Iterate, and give each measurement, until the target is met or progress ends."""
        settings = self.settings
        if self.keeps_start:
            self.is_struggling = True
            yield self.last
            return
        self.clock.check()
        plan = self._plan()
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
            if is_done:  # An earlier point may have a smaller error, but rows that hold less well.
                self.best, self.source = self.last, self.last_source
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
                taken = algorithm.advance(part)
            self.work += (taken or part) * algorithm.work
            self.iteration, count = self.iteration + (taken or part), 0 if taken else count - part
