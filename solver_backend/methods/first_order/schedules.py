"""Step lengths for `recentred`: one schedule for each kind of curvature."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import Protocol

import numpy as np

from ...arrays import Array
from ...certificate.certificate import Certificate
from ...kernels.linear import dot
from ...problem.block import Block
from ...problem.form import Point
from ...problem.guesses import data_size
from ..algorithm import Task
from .sweep import GeneralSweep, Step, Sweep

STABILITY = 0.99  # sigma tau |K|^2.
ACCELERATION = 0.45  # The share of gamma that shortens the steps. More is slower in practice.
MOST_STIFFNESS = 40  # Over gamma.
NEVER = 1 << 62


class Limits(Protocol):
    """What a sweep tells the steps. `Sweep` describes both."""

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
        """Move on by one iteration."""

    def step(self, theta: float) -> Step:
        sigma = STABILITY * self.rho / self.norm**2
        relax = min(self.relax, 1.4) if self.lipschitz else self.relax
        return Step(sigma, 0.0, self.rho + self.lipschitz, theta, relax)

    def until_pause(self) -> int:
        """How many iterations may run before `after` must be called."""
        return NEVER

    def after(self, iterations: int) -> None:  # noqa: B027
        """Look at the iterates, which have moved on by that many steps."""

    def candidates(self) -> list[Point]:
        """Points worth measuring beside the last iterate."""
        return []

    def observe(self, state: Point, certificate: Certificate, iteration: int) -> None:  # noqa: B027
        """Learn the error of the best candidate."""

    def longest_stride(self, iteration: int, check_cost: float) -> int:
        return NEVER


def choose_schedule(task: Task, sweep: Sweep) -> Schedule:
    G = task.form.G
    if not sweep.splitting.dual and isinstance(sweep, GeneralSweep):
        return Fista(task, sweep)
    if sweep.metric.columns is not None:  # Heavy columns have too little curvature in it.
        return Restarted(task, sweep)
    if G.gamma > 0 and (task.settings.gamma or _gains_from_acceleration(task, sweep)):
        g = task.settings.gamma or ACCELERATION * G.gamma
        return Accelerated(sweep, g, task.start if task.is_warm else None)
    ball = G.separable.regions[0].ball if G.separable and G.separable.regions else None
    if ball and ball.index.shape == (1, G.size) and not task.form.has_constraints:
        return InsideBall(task, sweep, float(ball.radius[0]))
    return Restarted(task, sweep)


def _gains_from_acceleration(task: Task, sweep: Sweep) -> bool:
    """Restarts are several times faster under constraints or losses, and with a tiny ridge."""
    needs_restarts = any(
        block.set.is_constraint or block.set.loss for block in sweep.splitting.dual
    )
    return not needs_restarts and _stiffness(task, sweep) <= MOST_STIFFNESS * task.form.gamma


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
    """Within |x - z| <= r the multiplier |K'y| / r acts as gamma. It only ever sets steps."""

    SHARE = 0.68  # It is above `ACCELERATION`, since x cannot move along the radius.

    def __init__(self, task: Task, sweep: Sweep, radius: float) -> None:
        self.radius, self.blocks = radius, sweep.splitting.dual
        x = task.start.point.x
        steepest = [_steepest(block, block.affine(x)) for block in self.blocks]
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


class Fista(Schedule):
    """With every block in the prox, the sweep is FISTA (Beck and Teboulle, 2009).

    Momentum is dropped when it points uphill (O'Donoghue and Candes, 2015).
    """

    def __init__(self, task: Task, sweep: GeneralSweep) -> None:
        super().__init__(sweep)
        self.sweep, G = sweep, task.form.G
        self.t, self._before = 1.0, (sweep.x.copy(), sweep.x.copy())
        # Without a coupled part, one long step is exact.
        self.rho = self.lipschitz or 1e-12 * G.gamma or 1e-3 * _primal_weight(task, sweep)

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
        """Go on from `state`. Returns the squares of the moves of x and y since the last time."""

    def next_step(self) -> Step:
        return self.step(theta=1.0)

    def observe(self, state: Point, certificate: Certificate, iteration: int) -> None:
        error = certificate.error
        has_turned, self.last_error = error > self.last_error, error
        if not (
            error <= (0.8 if has_turned else 0.2) * self.anchor_error
            or iteration - self.anchor_iteration >= 0.36 * iteration
        ):
            return
        primal, dual = self.restart(state)
        if dual > 0 and primal > 0:
            wanted = 0.7 * self.norm * sqrt(dual / primal)
            if certificate.dual_residual > 0:  # Shorter steps in x would leave it further behind.
                lead = max(certificate.gap, certificate.primal_residual) / certificate.dual_residual
                wanted = min(wanted, self.rho * min(10 * lead, 10.0) ** 2)
            self.rho = sqrt(self.rho * np.clip(wanted, self.rho / 100, self.rho * 100))
        self.anchor_error, self.anchor_iteration, self.last_error = error, iteration, np.inf

    def longest_stride(self, iteration: int, check_cost: float) -> int:
        return round(max(4 * check_cost, 32, 0.2 * iteration))


class Restarted(Rebalanced):
    """It also offers the average since the last restart, from samples so that passes stay fused."""

    SAMPLE_EVERY = 32
    relax = 1.6  # Each pause for a sample starts an oscillation, which more would keep alive.

    def __init__(self, task: Task, sweep: Sweep) -> None:
        super().__init__(sweep, _primal_weight(task, sweep), task.start.error)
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


def _steepest(block: Block, s: Array) -> Array:
    """A y of the size that the block exerts along s."""
    Y = block.set
    return Y.project(1e30 * s) if Y.holds_zero and Y.is_bounded else Y.start()


def _primal_weight(task: Task, sweep: Sweep) -> float:
    """A first 1 / tau."""
    return max(_stiffness(task, sweep), task.form.gamma) or 1.0


def _stiffness(task: Task, sweep: Sweep) -> float:
    """The size of the gradients at x, over the size of x."""
    form, x = task.form, task.start.point.x
    x_size = sqrt(dot(x, x) / x.size) or data_size(form)
    if (spread := 10 * float(x.std())) > 1e-12 * x_size:  # A common offset is no guide.
        x_size = min(x_size, spread)
    gradient = np.zeros(x.size)
    if G := form.G.separable:
        G.add_gradient(x, gradient)
        form.G.coupling.add_gradient(x, gradient)
        if form.has_constraints and G.linear.any():
            # The start balances the cost against its ridge, perhaps far beyond the constraints.
            gradient = np.maximum(np.abs(gradient), np.abs(G.linear))
            x_size = min(x_size, 10 * data_size(form))
    square = dot(gradient, gradient)
    for block in form.blocks:
        if block.set.is_bounded:
            y = _steepest(block, np.ones(block.set.size))
            square += dot(y, y) * (sweep.norm if sweep.splitting.dual else 1.0) ** 2
    return sqrt(square / x.size) / x_size
