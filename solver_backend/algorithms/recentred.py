"""The paper's barrier step taken from the last y, with extrapolation. This variant is ours.

It has no proof of convergence: the certificate vouches for each answer.
"""

from ..problem.form import Point
from ..problem.sets import DualMap
from ..verdict.certificate import Certificate
from .algorithm import Task
from .first_order import FirstOrder, paper_start, require_projections
from .fused import choose_sweep
from .schedules import choose_schedule
from .splitting import Splitting
from .sweep import Step

FLOOR_SHARE = 1e-3  # The barrier's least weight, as a share of the best error so far.


class Recentred(FirstOrder):
    """The default first-order method."""

    name = "recentred"

    def __init__(self, task: Task) -> None:
        require_projections(task.form, self.name)
        sweep = choose_sweep(Splitting(task.form, literal=False), task.workspace)
        super().__init__(
            task, sweep, paper_start(task) if task.settings.start else task.start.point
        )
        self.schedule = choose_schedule(task, sweep)
        self.recentre(task.start)

    def recentre(self, certificate: Certificate) -> None:
        """Lower the barrier's weight as the error falls."""
        floor = FLOOR_SHARE * min(certificate.error, self.trend.error, 1e-3)
        self.dual_map = DualMap(keep=1.0, least=1.0, floor=floor)

    def next_step(self) -> Step:
        return self.schedule.next_step()

    def advance(self, iterations: int) -> None:
        while iterations:
            count = min(iterations, self.schedule.until_pause())
            super().advance(count)
            self.schedule.after(count)
            iterations -= count

    def candidates(self) -> list[Point]:
        complete = self.sweep.splitting.point
        return [complete(state, self.schedule.rho) for state in self.schedule.candidates()]

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        self.recentre(certificate)
        self.schedule.observe(self.dual_part(certificate.point), certificate, self.iteration)

    def stride(self) -> int:
        return min(super().stride(), self.schedule.longest_stride(self.iteration, self.check_cost))
