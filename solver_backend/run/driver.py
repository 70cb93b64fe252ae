"""The loop on a form: what is measured, what is snapped to zero, and when rays are sought."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import ZERO
from ..certificate.certificate import INACCURATE, LEAST_BUDGET, Audit, Certificate, Certifier
from ..clock import Clock
from ..methods.algorithm import Algorithm, Plan, Solved, Task
from ..methods.newton import data_changed
from ..methods.restoration import restored
from ..methods.snapping import onto_kinks, within_cap, without_noise
from ..problem.consistency import PRECISION, reconciled
from ..problem.form import Form, Point
from ..result import Status
from ..select import features_of, make_plan
from ..settings import DEFAULT_EPS, Settings
from .diagnosis import diagnose
from .loop import NO_DIGIT, Loop, Report

POLISH_EPS = 1e-9  # What a small problem aims for when no eps is given.
POLISH_SIZE = 5000  # Unknowns plus rows.
RAY_EPS = 1e-14


class Driver(Loop):
    """One solve of one form. If it `is_inner`, its points are only proposals for another."""

    def __init__(
        self,
        form: Form,
        settings: Settings,
        clock: Clock,
        start: Point | None = None,
        workspace: dict[Hashable, Any] | None = None,
        audit: Audit | None = None,
        is_inner: bool = False,
    ) -> None:
        eps = DEFAULT_EPS if settings.eps is None else settings.eps
        is_polished = settings.eps is None and form.size + form.rows <= POLISH_SIZE
        target = POLISH_EPS if is_polished else eps
        workspace = {} if workspace is None else workspace
        features = features_of(form, settings, target, workspace)
        form = features.form
        self.form, self.certify = form, Certifier(form, target, audit, 0.0 if is_inner else eps)
        is_usual = settings.algorithm == "auto" and settings.max_iters > 0 and clock.limit == np.inf
        if start and is_usual and data_changed(form, workspace):
            first = Certificate(Point(form.G.project(start.x), start.y))
        else:
            first = self.certify(start or form.start())
            if start and first.gap > NO_DIGIT:
                cold = self.certify(form.start())
                first, start = (cold, None) if _is_nearer(cold, first) else (first, start)
        # A shift of x inflates the terms of every row, so small problems meet theirs to rounding.
        super().__init__(settings, clock, first, target, ZERO if is_polished else target)
        if self.keeps_start and not (is_inner or start or self.certify.components.has_cost.any()):
            # Step inside, as CVXPY's bisection closes strict inequalities.
            self.keeps_start = False
        self.keeps_start |= not form.size
        is_warm, search = start is not None, partial(_search, clock)
        solve = partial(_solve, settings.algorithm, clock, workspace)
        self.task = Task(features, settings, clock, first, is_warm, workspace, search, solve)
        self._last_snapped: tuple[Certificate | None, Certificate | None] = None, None
        self._tried: set[tuple[Hashable, ...]] = set()
        self.least_violation, self.most_scale = first.violation, 0.0
        self.peaks: Point | None = None
        """The largest that each entry of x and y has been."""

    def _plan(self) -> Plan:
        return make_plan(self.task)

    def _measure(self, algorithm: Algorithm) -> Certificate:
        self.certify.work_spent = self.work
        measured = [self.certify(point) for point in algorithm.candidates()]
        own = min(measured, key=_error, default=self.last)
        previous, self.last = self.last, own
        if not self._meets_target(own) and (self.form.has_constraints or self.form.gamma == 0):
            for point in self._mended(own, previous):
                self.last = min(self.last, self.certify(point), key=_error)
                if self._meets_target(self.last):
                    break
        self.least_violation = min(self.least_violation, self.last.violation)
        self.last_source = (algorithm.name, algorithm.kernel)
        if self._rank(self.last) <= self._rank(self.best):
            self.best, self.source = self.last, self.last_source
        return own

    def _mended(self, now: Certificate, previous: Certificate) -> Iterator[Point]:
        """A sum whose terms all vanish keeps its relative error, however small they become."""
        components = self.certify.components
        (x, ys, w), form, rest = now.point, self.form, max(now.gap, now.dual_residual)
        peaks = self.peaks or Point(np.abs(self.task.start.point.x), [0 * y for y in ys])
        most_x, *most_y = map(np.maximum, [peaks.x, *peaks.y], map(np.abs, [x, *ys]))
        self.peaks, self.most_scale = Point(most_x, most_y), max(self.most_scale, now.scale)
        has_only_rows_left = rest <= self.eps and now.violation > max(100 * rest, self.target)
        if has_only_rows_left and (point := onto_kinks(form, now)):
            yield point
        is_late = min(now.gap, now.scale / (self.most_scale + 1e-300)) <= 1e-4
        if is_late and now.error > max(previous.error / 2, 1e-3):
            yield from without_noise(form, now.point, self.peaks)
        if now.error > previous.error / 2 and (point := within_cap(components, now.point)):
            yield point
        if has_only_rows_left and now.violation > previous.violation / 2 and form.G.separable:
            yield Point(restored(components, form.G.separable, x), ys, w)

    def _rank(self, one: Certificate) -> tuple[bool, float]:
        """Among points that are optimal, polished rows count for more than a smaller gap."""
        return not (one.error <= self.eps and one.violation <= self.most_violation), one.error

    def _snapped(self, certificate: Certificate) -> Certificate | None:
        if certificate is not self._last_snapped[0]:
            point = onto_kinks(self.form, certificate)
            snapped = certificate if point is None else self.certify(point)
            is_sound = point is None or snapped.error <= self.eps
            self._last_snapped = certificate, snapped if is_sound else None
        return self._last_snapped[1]

    def _confirmed(self, certificate: Certificate) -> Certificate:
        return self.certify.confirmed(certificate, INACCURATE)

    def _diagnose(self, report: Report) -> tuple[Status, Certificate] | None:
        is_in_doubt = self.best.error > DEFAULT_EPS or self.least_violation > ZERO
        if self.eps == 0 or not is_in_doubt:
            return None
        return self._reconciled(report) or self._ray()

    def _ray(self) -> tuple[Status, Certificate] | None:
        if not self._is_new("ray", self.least_violation <= ZERO):
            return None
        settings = Settings(eps=RAY_EPS, max_iters=max(5000, 2 * self.iteration))
        proof = diagnose(
            self.form,
            lambda form: Driver(form, settings, self.clock, is_inner=True).checks(),
            self.least_violation,
            self.clock,
        )
        if proof is None:
            return None
        (status, ray), self.source = proof, self.last_source
        objective = np.inf if status == Status.INFEASIBLE else -np.inf
        return status, replace(self.last, point=ray, objective=objective)

    def _reconciled(self, report: Report) -> tuple[Status, Certificate] | None:
        """The outcome once equations that differ only in their last digits are made to agree."""
        is_needed = self.least_violation > ZERO and self._is_new("reconciled")
        if not (is_needed and (close := reconciled(self.form, LEAST_BUDGET + self.work))):
            return None
        driver = Driver(close.form, self.settings, self.clock, audit=self.certify.audit)
        driver.iteration, driver._tried = self.iteration, {("reconciled",)}
        status, answer = driver.run(report)
        self.iteration, self.source = driver.iteration, driver.source
        if abs(answer.objective) > 1e-3 * answer.scale and answer.error <= INACCURATE:
            # Constants that are large only through a shift of x have no such last digits.
            x = answer.point.x
            moved = close.form.objective(x + close.moves * np.abs(x)) - answer.objective
            if 100 * PRECISION * answer.scale < abs(moved) < np.inf:
                return None
        return status, replace(answer, violation=max(answer.violation, min(close.change, self.eps)))

    def _is_new(self, *search: Hashable) -> bool:
        """Whether this search has yet to be made. It is then counted as made."""
        is_new = search not in self._tried
        self._tried.add(search)
        return is_new


def _search(
    clock: Clock, form: Form, start: Point | None, eps: float
) -> Iterator[tuple[str, Certificate]]:
    driver = Driver(form, Settings(eps=eps), clock, start, is_inner=True)
    for now in driver.checks():
        yield driver.last_source[0], now
        if driver.is_struggling:
            return


def _solve(
    algorithm: str,
    clock: Clock,
    workspace: dict[Hashable, Any],
    form: Form,
    start: Point | None,
    eps: float,
    most: int,
) -> Solved:
    settings = Settings(algorithm, eps, most)
    driver = Driver(form, settings, clock, start, workspace, is_inner=True)
    for _ in driver.checks():
        if driver.is_struggling:
            break
    return Solved(*driver.source, driver.iteration, driver.best)


def _is_nearer(cold: Certificate, warm: Certificate) -> bool:
    """Relative gaps cannot tell: both are about 1 if the optimum has shrunk or vanished."""
    is_bound = not (cold.primal_residual or cold.dual_residual)
    return is_bound and cold.gap * cold.scale < warm.gap * warm.scale


def _error(certificate: Certificate) -> float:
    return certificate.error
