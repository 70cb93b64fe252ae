"""Step lengths for `recentred`: one schedule for each kind of curvature."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import Protocol

import numpy as np

from ...arrays import Array
from ...certificate.certificate import Certificate
from ...kernels.linear import dot
from ...problem.form import Point
from ...problem.guesses import primal_weight, steepest_dual, stiffness
from ..algorithm import Task
from .metric import quantile
from .sweep import GeneralSweep, Step, Sweep

STABILITY = 0.99  # sigma tau |K|^2.
ACCELERATION = 0.45  # The share of gamma that shortens the steps. More is slower in practice.
MOST_STIFFNESS = 40  # The ratio of `stiffness` to gamma, beyond which gamma is a tiny ridge.
NEVER = 1 << 62


class Limits(Protocol):
    """The two constants of a `Sweep` that limit its steps."""

    norm: float
    lipschitz: float


class Schedule(ABC):
    """Chooses each step, and may restart the sweep."""

    rho: float
    """1 / tau."""
    relax: float
    """Below 2, or 1.5 if part of G is taken by its gradient (Condat, 2013)."""

    def __init__(self, sweep: Limits) -> None:
        self.norm, self.lipschitz = sweep.norm, sweep.lipschitz

    @abstractmethod
    def next_step(self) -> Step:
        """The parameters of the next iteration."""

    def step(self, theta: float) -> Step:
        sigma = STABILITY * self.rho / self.norm**2
        relax = min(self.relax, 1.4) if self.lipschitz else self.relax
        return Step(sigma, 0.0, self.rho + self.lipschitz, theta, relax)

    def until_pause(self) -> int:
        """How many iterations may run before `after` must be called."""
        return NEVER

    def after(self, iterations: int) -> None:  # noqa: B027
        """Inspect the iterates after that many further steps."""

    def candidates(self) -> list[Point]:
        """Points worth measuring beside the last iterate."""
        return []

    def observe(self, state: Point, certificate: Certificate, iteration: int) -> None:  # noqa: B027
        """Adapt the steps to the errors of the best candidate."""

    def longest_stride(self, iteration: int, check_cost: float) -> int:
        return NEVER


def choose_schedule(task: Task, sweep: Sweep) -> Schedule:
    G, warm = task.form.G, task.start if task.is_warm else None
    if not sweep.splitting.dual and isinstance(sweep, GeneralSweep):
        return Fista(task, sweep)
    if sweep.metric.columns is not None:  # Scaling leaves large columns too little curvature.
        return Restarted(task, sweep)
    if G.gamma > 0 and (task.settings.gamma or _gains_from_acceleration(task, sweep)):
        g = task.settings.gamma or ACCELERATION * G.gamma
        return Accelerated(sweep, g, warm)
    ball = G.separable.regions[0].ball if G.separable and G.separable.regions else None
    if ball and ball.index.shape == (1, G.size) and not task.form.has_constraints:
        return InsideBall(task, sweep, float(ball.radius[0]))
    if 0 < (curvature := _loss_curvature(task, sweep)) < np.inf:
        return LossCurvature(sweep, LossCurvature.SHARE * curvature, warm)
    return Restarted(task, sweep)


def _gains_from_acceleration(task: Task, sweep: Sweep) -> bool:
    """Restarts are several times faster under constraints or losses, and with a tiny ridge."""
    needs_restarts = any(
        block.set.is_constraint or block.set.loss for block in sweep.splitting.dual
    )
    most = MOST_STIFFNESS * task.form.gamma
    return not needs_restarts and stiffness(task.form, task.start.point.x, sweep.norm) <= most


def _loss_curvature(task: Task, sweep: Sweep) -> float:
    """The lower quartile of the Hessian of the losses in the prox, if all other terms are norms."""
    splitting, x = sweep.splitting, task.start.point.x
    if task.form.gamma or splitting.coupling or not all(b.set.is_bounded for b in splitting.dual):
        return 0.0
    curvature = np.zeros(x.size)
    for block in splitting.absorbed:
        if (loss := block.set.loss) and loss.has_hessian and block.K.selection:
            index, scale = block.K.selection
            curvature[index] = scale**2 * loss.hessian(block.affine(x)).diagonal
    return quantile(curvature, 0.25) if curvature.any() else 0.0


class Accelerated(Schedule):
    """Chambolle and Pock (2011), Algorithm 2, for a strongly convex G."""

    relax = 1.7

    def __init__(self, sweep: Limits, g: float, warm: Certificate | None) -> None:
        super().__init__(sweep)
        self.g, self.rho = g, g / ACCELERATION
        if warm:  # Join the schedule where a cold start would have this error.
            self.rho /= np.clip(10 * sqrt(warm.error), 0.01, 1.0)

    def next_step(self) -> Step:
        theta = 1 / sqrt(1 + 2 * self.g / (self.rho + self.lipschitz))
        step = self.step(theta)
        self.rho /= theta
        return step


class InsideBall(Accelerated):
    """Within |x - z| <= r the multiplier |K'y| / r acts as gamma. This only sets steps."""

    SHARE = 0.68  # Above `ACCELERATION`, since x cannot move along the radius.

    def __init__(self, task: Task, sweep: Sweep, radius: float) -> None:
        self.radius, self.blocks = radius, sweep.splitting.dual
        x = task.start.point.x
        steepest = [steepest_dual(block.set, block.affine(x)) for block in self.blocks]
        self.slope = -task.form.G.separable.rhs if task.form.G.separable else 0 * x
        guess = self._multiplier(task.start.point.y if task.is_warm else steepest)
        g = ACCELERATION * (guess or 1 / radius) / 2
        super().__init__(sweep, g, task.start if task.is_warm else None)

    def _multiplier(self, y: list[Array]) -> float:
        Kty = self.slope.copy()
        for block, y_j in zip(self.blocks, y, strict=True):
            block.K.add_adjoint(y_j, Kty)
        return sqrt(dot(Kty, Kty)) / self.radius

    def observe(self, state: Point, certificate: Certificate, iteration: int) -> None:
        self.g = self.SHARE * self._multiplier(state.y)


class LossCurvature(Accelerated):
    """Near the answer the Hessian of a loss acts as gamma, though the loss has no modulus.

    Entries without curvature leave a dual residual. While that exceeds the gap, tau grows again.
    """

    SHARE, relax = 0.3, 1.9

    def __init__(self, sweep: Limits, g: float, warm: Certificate | None) -> None:
        super().__init__(sweep, g, warm)
        self.full_g = g

    def observe(self, state: Point, certificate: Certificate, iteration: int) -> None:
        lag = certificate.dual_residual / (certificate.gap + 1e-300)
        self.g = 0.0 if lag > 1 else self.full_g
        self.rho /= min(lag, 4.0) ** 0.5 if lag > 1 else 1.0


class Fista(Schedule):
    """With every block in the prox, the sweep is FISTA (Beck and Teboulle, 2009).

    Momentum is dropped when it points uphill (O'Donoghue and Candes, 2015).
    """

    def __init__(self, task: Task, sweep: GeneralSweep) -> None:
        super().__init__(sweep)
        self.sweep, form, x = sweep, task.form, task.start.point.x
        self.t, self._before = 1.0, (sweep.x.copy(), sweep.x.copy())
        # Without a coupled part, one long step is exact.
        self.rho = self.lipschitz or 1e-12 * form.gamma or 1e-3 * primal_weight(form, x)

    def next_step(self) -> Step:
        self._before = (self.sweep.x.copy(), self.sweep.x_bar.copy())
        t, self.t = self.t, (1 + sqrt(1 + 4 * self.t**2)) / 2
        return Step(0.0, 0.0, self.rho, (t - 1) / self.t if self.lipschitz else 0.0)

    def until_pause(self) -> int:
        return 1

    def after(self, iterations: int) -> None:
        x, (previous, ahead) = self.sweep.x, self._before
        if self.sweep.metric.inner(ahead - x, x - previous) > 0:
            self.t = 1.0
            self.sweep.restart(Point(x, []))


class Rebalanced(Schedule):
    """Constant steps between restarts, which rebalance them (Applegate et al., 2021, PDLP)."""

    relax = 1.9

    def __init__(self, sweep: Limits, rho: float, error: float) -> None:
        super().__init__(sweep)
        self.rho, self.anchor_error, self.anchor_iteration, self.last_error = rho, error, 0, np.inf

    @abstractmethod
    def restart(self, state: Point) -> tuple[float, float]:
        """Restart from `state`. Returns |dx|^2 and |dy|^2 since the last restart."""

    def next_step(self) -> Step:
        return self.step(theta=1.0)

    def observe(self, state: Point, certificate: Certificate, iteration: int) -> None:
        error = certificate.error
        has_risen, self.last_error = error > self.last_error, error
        if not (
            error <= (0.8 if has_risen else 0.2) * self.anchor_error
            or iteration - self.anchor_iteration >= 0.36 * iteration
        ):
            return
        primal, dual = self.restart(state)
        if dual > 0 and primal > 0:
            wanted = 0.7 * self.norm * sqrt(dual / primal)
            if certificate.dual_residual > 0:  # Shorter steps in x would make it lag more.
                lead = max(certificate.gap, certificate.primal_residual) / certificate.dual_residual
                wanted = min(wanted, self.rho * min(10 * lead, 10.0) ** 2)
            self.rho = sqrt(self.rho * np.clip(wanted, self.rho / 100, self.rho * 100))
        self.anchor_error, self.anchor_iteration, self.last_error = error, iteration, np.inf

    def longest_stride(self, iteration: int, check_cost: float) -> int:
        return round(max(4 * check_cost, 32, 0.2 * iteration))


class Restarted(Rebalanced):
    """Restarts from the last iterate or from the average, which is sampled to keep passes fused."""

    SAMPLE_EVERY = 32
    relax = 1.6  # Each pause for a sample starts an oscillation, which more would keep alive.

    def __init__(self, task: Task, sweep: Sweep) -> None:
        rho = primal_weight(task.form, task.start.point.x, sweep.norm)
        super().__init__(sweep, rho, task.start.error)
        self.sweep = sweep
        self._begin(sweep.state())

    def _begin(self, state: Point) -> None:
        self.anchor, self.samples, self.since_sample = state, 0, 0
        self.sums = [np.zeros_like(part) for part in (state.x, *state.y)]

    def until_pause(self) -> int:
        return max(self.SAMPLE_EVERY, self.samples) - self.since_sample

    def after(self, iterations: int) -> None:
        self.since_sample += iterations
        if self.until_pause() == 0:
            x, y, _ = self.sweep.state()
            for total, part in zip(self.sums, (x, *y), strict=True):
                total += part
            self.samples, self.since_sample = self.samples + 1, 0

    def candidates(self) -> list[Point]:
        if self.samples < 3:
            return []
        x, *y = (total / self.samples for total in self.sums)
        return [Point(x, y)]

    def restart(self, state: Point) -> tuple[float, float]:
        moves = [new - old for new, old in zip(state.y, self.anchor.y, strict=True)]
        inner, blocks = self.sweep.metric.inner, self.sweep.splitting.dual
        dual = sum(
            inner(move, move, block) / share
            for move, block, share in zip(moves, blocks, self.sweep.shares, strict=True)
        )
        primal = inner(move := state.x - self.anchor.x, move)
        self.sweep.restart(state)
        self._begin(state)
        return primal, dual
