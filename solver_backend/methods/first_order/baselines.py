"""The two methods that the paper compares itself with, on the same sweeps."""

from math import sqrt

from ...problem.form import Point
from ..algorithm import Algorithm, Task
from .base import (
    PrimalDual,
    paper_gamma,
    paper_start,
    require_projections,
    require_strong_convexity,
)
from .fused import choose_sweep
from .recentred import Recentred
from .splitting import Splitting
from .sweep import Step

NO_DAMPING = 1e-300  # Not zero, since fixed entries may have no weight.


def pdhgm(task: Task) -> Algorithm:
    """With the paper's steps where they apply, unless the option `step_rule` says otherwise."""
    rule = task.settings.step_rule or ("paper" if task.form.gamma > 0 else "adaptive")
    paper_gamma(task)  # Checks the option's range under either rule.
    return PaperPdhgm(task) if rule == "paper" else Recentred(task, "pdhgm")


class PaperPdhgm(PrimalDual):
    """Chambolle and Pock (2011), Algorithm 2, from tau = 0.52 / |K| and sigma = 1.9 / |K|."""

    name = "pdhgm"

    def __init__(self, task: Task) -> None:
        require_projections(task.form, self.name)
        sweep = choose_sweep(Splitting(task.form, literal=True), task.workspace)
        super().__init__(task, sweep, paper_start(task))
        self.gamma = paper_gamma(task)
        self.rho, self.sigma = sweep.norm / 0.52, 1.9 / sweep.norm

    def next_step(self) -> Step:
        theta = 1 / sqrt(1 + 2 * self.gamma / self.rho) if self.sweep.splitting.dual else 0.0
        step = Step(self.sigma, 0.0, self.rho, theta)
        self.rho, self.sigma = self.rho / (theta or 1), self.sigma / (theta or 1)
        return step


class DualForwardBackward(PrimalDual):
    """Projected gradient ascent on the dual, with the step gamma / |K|^2."""

    name = "dual_fb"

    def __init__(self, task: Task) -> None:
        require_projections(task.form, self.name)
        require_strong_convexity(task.form, self.name)
        sweep = choose_sweep(Splitting(task.form, literal=True), task.workspace)
        x, y, _ = paper_start(task)
        if task.settings.start != "zero":  # The gradient at y is K x for the x that y determines.
            x = task.form.G.minimise(task.form.G.start(), task.form.adjoint(y), NO_DAMPING)
        super().__init__(task, sweep, Point(x, y))
        self.sigma = paper_gamma(task, share=1.0) / sweep.norm**2

    def next_step(self) -> Step:
        return Step(self.sigma, mu=0.0, rho=NO_DAMPING, theta=0.0)
