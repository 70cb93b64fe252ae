"""Primal-dual hybrid gradient (Chambolle and Pock, 2011), over-relaxed and restarted.

The rules that adapt its steps have no proof of convergence: the certificate vouches for answers.
"""

from ...certificate.certificate import Certificate
from ...problem.form import Form, Point
from ..algorithm import Task
from .base import PrimalDual, paper_start, require_projections
from .fused import choose_sweep
from .local_curvature import local_curvature
from .repair import repaired
from .schedules import choose_schedule
from .splitting import Splitting
from .sweep import Step


class Recentred(PrimalDual):
    """The default first-order method, which is also `pdhgm` with adaptive steps."""

    is_nearly_done = False
    """Whether little but the dual residual is left to fall."""

    def __init__(self, task: Task, name: str = "recentred") -> None:
        self.name = name
        require_projections(task.form, self.name)
        sweep = choose_sweep(Splitting(task.form, literal=False), task.workspace)
        super().__init__(
            task, sweep, paper_start(task) if task.settings.start else task.start.point
        )
        self.schedule = local_curvature(task, sweep) or choose_schedule(task, sweep)

    @staticmethod
    def suits(form: Form) -> str | None:
        is_bounded = all(block.set.is_bounded and block.set.has_projection for block in form.blocks)
        return "G is strongly convex and the rest is norms" if form.gamma and is_bounded else None

    def next_step(self) -> Step:
        return self.schedule.next_step()

    def advance(self, iterations: int) -> None:
        while iterations:
            count = min(iterations, self.schedule.until_pause())
            super().advance(count)
            self.schedule.after(count)
            iterations -= count

    def candidates(self) -> list[Point]:
        states = [self.sweep.state(), *self.schedule.candidates()]
        points = [self.sweep.splitting.point(state, self.schedule.rho) for state in states]
        better = repaired(self.sweep.splitting, points[0]) if self.is_nearly_done else None
        return [*points, better] if better else points

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        rest = max(certificate.gap, certificate.primal_residual)
        self.is_nearly_done = certificate.dual_residual > 0 and rest < 10 * self.target
        self.schedule.observe(self.dual_part(certificate.point), certificate, self.iteration)

    def stride(self) -> int:
        return min(super().stride(), self.schedule.longest_stride(self.iteration, self.check_cost))
