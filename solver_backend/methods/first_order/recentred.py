"""Primal-dual hybrid gradient (Chambolle and Pock, 2011), over-relaxed and restarted.

The rules that adapt its steps have no proof of convergence: the certificate checks each answer.
"""

from ...arrays import largest, over
from ...certificate.certificate import Certificate
from ...estimate import Estimate
from ...problem.form import Point
from ...settings import DEFAULT_EPS
from ..algorithm import Task
from ..features import Features
from .base import PrimalDual, paper_start, require_projections
from .fused import choose_sweep
from .schedules import choose_schedule
from .splitting import Splitting
from .sweep import Step

HOPELESS = 50_000


class Recentred(PrimalDual):
    """The default first-order method, which is also `pdhgm` with adaptive steps."""

    name, is_last_resort = "recentred", False
    """With no other method left, it stops if it would need `HOPELESS` more iterations."""
    is_near_target = False
    """Whether the gap and the primal residual are near the target, but a dual residual is left."""

    def __init__(self, task: Task, name: str = "recentred") -> None:
        self.name = name
        require_projections(task.form, self.name)
        sweep = choose_sweep(task.features.splitting, task.workspace)
        start = paper_start(task) if task.settings.start else task.start.point
        super().__init__(task, sweep, start)
        self.schedule = choose_schedule(task, sweep)

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        form, splitting = features.form, features.splitting
        if not features.has_projections:
            return None
        if form.gamma and not (splitting.dual or splitting.coupling):
            steps, reason = 1, "one proximal step solves it"
        elif not (form.gamma and all(block.set.is_bounded for block in form.blocks)):
            steps, reason = 3000, "the objective is not strongly convex, or there are constraints"
        elif not splitting.dual:
            steps, reason = 150, "G is strongly convex, and the prox takes all other terms"
        elif features.has_local_rows:
            steps, reason = 150, "G is strongly convex, and the rest is norms of differences"
        else:
            steps, reason = 1000, "G is strongly convex, and the rest is norms"
        step = features.sweep_work + features.gradient_work
        step += 3e4 * bool(splitting.coupling)  # Python's share of a step with momentum.
        return features.first_order(step, steps, reason)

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
        better = repaired(self.sweep.splitting, points[0]) if self.is_near_target else None
        return [*points, better] if better else points

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        if self.is_last_resort and self.iteration >= self.patience:
            self.is_stalled |= self.trend.remaining(max(self.target, DEFAULT_EPS)) > HOPELESS
        rest = max(certificate.gap, certificate.primal_residual)
        self.is_near_target = certificate.dual_residual > 0 and rest < 10 * self.target
        self.schedule.observe(self.dual_part(certificate.point), certificate, self.iteration)

    def stride(self) -> int:
        return min(super().stride(), self.schedule.longest_stride(self.iteration, self.check_cost))


def repaired(splitting: Splitting, point: Point) -> Point | None:
    """The point with one block's y moved to cancel the gradient on the entries without curvature.

    One Jacobi step does that if their columns are orthogonal in the block, as those of TGV's vector
    field are. The residual moves to entries with curvature, where it counts only by its square.
    """
    form, G, (x, ys, _) = splitting.form, splitting.G, point
    if G is None or splitting.coupling or G.regions:
        return None
    is_flat = (G.weight == 0) & (G.lower < x) & (x < G.upper)
    gradient = is_flat * (form.adjoint(ys) + G.linear)
    for j, block in enumerate(form.blocks):
        if block in splitting.dual and (squares := block.K.column_squares) is not None:
            move = block.K.apply(over(gradient, squares))
            if largest(gradient - is_flat * block.K.adjoint(move)) < largest(gradient) / 10:
                return Point(x, [*ys[:j], block.set.project(ys[j] - move, 0.0), *ys[j + 1 :]])
    return None
