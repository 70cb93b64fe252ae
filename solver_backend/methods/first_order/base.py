"""What the first-order algorithms have in common."""

from abc import abstractmethod

import numpy as np

from ...certificate.certificate import INACCURATE, Certificate
from ...problem.form import Form, Point
from ..algorithm import Algorithm, Task, Unsuitable
from .splitting import term_work
from .sweep import Step, Sweep
from .trend import Trend

PATIENCE = 2000  # Iterations before a flat trend counts.
MOST_WORK_BETWEEN_CHECKS = 2e9
# The share of a forecast that is spent before it is believed. It grows with the digits that have
# been gained, since near the end the error plateaus and then drops.
LEAST_TRIAL, MOST_TRIAL = 0.03, 0.5
GAMMA_SHARE = 0.9  # Of the proved modulus: the paper's choice.


def check_work(form: Form) -> float:
    """The cost of one certificate."""
    coupled = sum(4 * K.work for K in form.G.coupling.operators)
    return 5e4 + 4 * form.size + coupled + sum(1.2 * term_work(block) for block in form.blocks)


class Paced(Algorithm):
    """Cheap iterations, whose checks are spaced by the trend of the error."""

    patience = PATIENCE

    def __init__(self, work: float, check: float, target: float) -> None:
        self.work, self.target, self.iteration, self.trend = work, target, 0, Trend()
        self.least_slice = max(1, min(16, int(3e8 / work)))
        self.check_cost = check / work
        """The cost of a check, in iterations."""

    def observe(self, certificate: Certificate) -> None:
        self.trend.record(self.iteration, certificate.error)
        self.is_struggling = self.trend.is_flat(self.patience)

    def stride(self) -> int:
        """Far from the target, lengthen the run by a factor. Near it, aim to land just past it."""
        least = max(1.0, 2 * self.check_cost)
        if len(self.trend.points) < 2:
            return round(max(least, min(self.iteration, 10 * least)))
        growth = min(max(self.check_cost / 4, 0.5), 2.0)
        most = max(MOST_WORK_BETWEEN_CHECKS / self.work, 10 * self.check_cost)
        wanted = 1.2 * self.trend.least_remaining(self.target) + self.check_cost
        wanted = max(wanted, self.iteration - self.trend.last_gain)  # The error may plateau.
        return round(max(min(wanted, most, growth * self.iteration), least / 2, 1))


class FirstOrder(Paced):
    """A first-order algorithm on a form."""

    def __init__(self, task: Task, work: float) -> None:
        super().__init__(work, check_work(task.form), task.target)
        self.task = task

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        has_loss = any(block.set.loss for block in self.task.form.blocks)
        is_outside_domain = has_loss and certificate.objective == np.inf
        self.is_stalled = not (np.isfinite(certificate.objective) or is_outside_domain)

    def work_at_stake(self) -> tuple[float, float]:
        """The work that another algorithm must beat, and the part of it that counts as spent."""
        spent = self.iteration * self.work * (10 if self.is_stalled or self.is_struggling else 1)
        forecast = self.trend.remaining(self.task.target) if len(self.trend.points) > 1 else 0.0
        trial = max(MOST_TRIAL * min(INACCURATE / self.trend.error, 1.0) ** 0.4, LEAST_TRIAL)
        return max(spent, min(forecast * self.work, spent / trial)), spent


class PrimalDual(FirstOrder):
    """A sweep and a schedule of steps."""

    rho = 1.0

    def __init__(self, task: Task, sweep: Sweep, start: Point) -> None:
        super().__init__(task, sweep.work)
        self.sweep, self.kernel = sweep, sweep.name
        sweep.restart(self.dual_part(start))

    @abstractmethod
    def next_step(self) -> Step:
        """The parameters of the next iteration."""

    def dual_part(self, point: Point) -> Point:
        """The point without the y of absorbed blocks."""
        y = dict(zip(self.task.form.blocks, point.y, strict=True))
        return Point(point.x, [y[block] for block in self.sweep.splitting.dual])

    def advance(self, iterations: int) -> None:
        steps = [self.next_step() for _ in range(iterations)]
        steps[-1] = steps[-1]._replace(relax=1.0)  # Brings the iterates back into their sets.
        self.sweep.run(steps)
        self.iteration += iterations

    def candidates(self) -> list[Point]:
        return [self.sweep.splitting.point(self.sweep.state(), self.rho)]


def require_projections(form: Form, algorithm: str) -> None:
    if not all(block.set.has_projection for block in form.blocks):
        raise Unsuitable(
            f"algorithm={algorithm!r} projects onto the dual sets, and a Section has no "
            'projection. Use algorithm="pedi" or "newton".'
        )


def require_strong_convexity(form: Form, algorithm: str) -> None:
    if form.gamma == 0:
        raise Unsuitable(
            f"algorithm={algorithm!r} needs a strongly convex G, and none was found (gamma = 0). "
            'Add a sum of squares of every variable, or use algorithm="auto".'
        )


def paper_gamma(task: Task, share: float = GAMMA_SHARE) -> float:
    """The option `gamma`, which the theorems allow up to the true modulus."""
    gamma, proved = task.settings.gamma, task.form.gamma
    if gamma is not None and gamma > proved * (1 + 1e-9):
        raise ValueError(f"gamma must lie in (0, {proved:.6g}], G's modulus, not {gamma}.")
    return gamma or share * proved


def paper_start(task: Task) -> Point:
    """x0 = 0 unless the option `start` says otherwise. These algorithms never start warm."""
    x, y, _ = task.form.start()
    return Point(x if task.settings.start == "argmin" else np.zeros_like(x), y)
