"""The outer loop of a working set (Massias, Gramfort and Salmon, 2018), around any algorithm."""

from collections.abc import Iterator

from ...certificate.certificate import Certificate
from ...estimate import Estimate
from ...problem.form import Form, Point
from ...settings import DEFAULT_EPS
from ..algorithm import Algorithm, Task, Unsuitable
from ..features import Features
from .columns import ColumnReduction
from .rows import RowReduction

ROUND_WORK = 1.2e7  # The least that solving a subproblem takes.
FIRST_ERROR = 1e-3  # The error in a subproblem at which the rest is first looked at.
MOST_SHARE = 0.5


class WorkingSet(Algorithm):
    """A step solves the subproblem further, and looks at the rest with one product."""

    name = "working_set"

    def __init__(self, task: Task) -> None:
        kind = _reduction(task.form) or _reduction(task.form, is_forced=True)
        if kind is None:
            raise Unsuitable(
                'algorithm="working_set" needs 1-norms, groups, bounds or a simplex on plain '
                'entries, or more hinges or inequalities than unknowns. Use algorithm="auto".'
            )
        self.task, self.reduction, self.point = task, kind(task), task.start.point
        self.kernel = self.reduction.name
        self.work = ROUND_WORK + 5 * sum(K.work for K in task.form.operators)
        self._begin()

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        if 3000 * features.product_work < ROUND_WORK or not (kind := _reduction(features.form)):
            return None
        reason = f"few of the {kind.name} are likely to matter"
        has_ridge = features.form.G.without_costly_proof().gamma > 0  # It keeps more columns.
        rounds = 10 if has_ridge and not features.splitting.dual else 3
        return features.first_order(ROUND_WORK + 5 * features.product_work, rounds, reason)

    def _begin(self) -> None:
        self._points: Iterator[tuple[str, Certificate]] | None = None
        self.tolerance, self.is_exhausted = FIRST_ERROR, False
        self.is_outpaced = self.reduction.share > MOST_SHARE

    def advance(self, iterations: int) -> int | None:
        for taken in range(1, iterations + 1):
            if self._step():
                return taken
        return None

    def _step(self) -> bool:
        """Returns whether a check is due."""
        target, now = self.task.target, None
        # If a subproblem has curvature that the whole lacks, its gap is the square of the error.
        if self._points is None:
            self._points = self.task.search(*self.reduction.subproblem(), target**2 / 100)
        for name, now in self._points:
            self.kernel = f"{name} on the {self.reduction.name} that matter"
            if now.error <= self.tolerance:
                break
        else:
            self.is_exhausted = True
        if now is None:
            return True
        if now.error > FIRST_ERROR:
            if self.reduction.share < 1:
                self.reduction.widen()
                self._begin()
            self.is_outpaced = True
            return True
        self.point = self.reduction.lift(now.point)
        if self.reduction.revise(now.error):
            self._begin()
            return self.is_outpaced
        self.tolerance = min(target, now.error / 100)
        return now.error <= target or self.is_exhausted

    def candidates(self) -> list[Point]:
        return [self.point]

    def observe(self, certificate: Certificate) -> None:
        is_close = certificate.error <= DEFAULT_EPS
        self.is_outpaced |= self.is_exhausted and not is_close
        self.is_stalled = self.is_exhausted

    def stride(self) -> int:
        return 8


def _reduction(form: Form, is_forced: bool = False) -> type[ColumnReduction | RowReduction] | None:
    """The kind that leaves out more. Unless it `is_forced`, it must leave out most."""
    if not (form.G.separable and all(block.set.has_projection for block in form.blocks)):
        return None
    shares = {kind: kind.first_share(form, is_forced) for kind in (ColumnReduction, RowReduction)}
    best = min(shares, key=shares.__getitem__)
    return best if shares[best] <= (1.0 if is_forced else MOST_SHARE / 2) else None
