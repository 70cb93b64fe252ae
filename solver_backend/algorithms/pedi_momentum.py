"""The paper's step on one ball of radius alpha, with Nesterov's momentum.

    s = K x_hat + c      w = mu / 2 + sqrt(mu^2 / 4 + alpha^2 |s|^2)      y = alpha^2 s / w
    tau = stretch w / (alpha |K|)^2          x+ = prox_{tau G}(x_bar - tau K'y)
    q^2 = gamma tau / (1 + gamma tau)        beta = (1 - q) / (1 + q)
    x_bar = x+ + beta (x+ - x)               x_hat = x+ + lead beta (x+ - x)

y is the gradient of a smoothed norm, so it is never stored. `docs/method.md` has the argument.
"""

from math import hypot, sqrt

import numpy as np

from ..arrays import ROUNDING
from ..kernels.primal import accelerate
from ..problem.form import Form, Point
from ..verdict.certificate import Certificate
from .algorithm import Task, Unsuitable
from .first_order import FirstOrder, require_strong_convexity
from .splitting import Splitting

# (stretch, lead). On a quadratic, a lead of one half is stable up to a stretch of 2.
TUNED, NESTEROV = (1.8, 0.5), (1.0, 1.0)
TUNING_PATIENCE = 200  # Iterations before a flat trend ends the tuning.
GAP_SHARE = 0.01  # The most that mu may be.
LEAST_Q = 0.004  # Below it the steps are so short that `recentred` is faster.


class PediMomentum(FirstOrder):
    """Accelerated proximal gradient on the barrier problem, whose mu follows the gap."""

    name = "pedi_momentum"
    kernel = "normal product"

    def __init__(self, task: Task) -> None:
        form = task.form
        require_strong_convexity(form, self.name)
        if (alpha := _radius(form)) is None:
            raise Unsuitable(
                'algorithm="pedi_momentum" needs one 2-norm beside G, and no other term or '
                'constraint. Use algorithm="auto".'
            )
        self.alpha, self.block, self.gamma = alpha, form.blocks[0], form.gamma
        self.splitting = Splitting(form, literal=True)
        super().__init__(task, self.splitting.work + 1.5 * self.block.K.work)
        self.x, self.x_bar, self.x_hat = np.tile(task.start.point.x, (3, 1))
        self._Kty, self._new = np.empty((2, form.size))
        self.stretch, self.lead = TUNED
        size = task.start.scale or 1.0
        self.least_mu = ROUNDING * size
        self.mu = max(GAP_SHARE * min(1.0, task.start.gap) * size, self.least_mu)

    @staticmethod
    def suits(form: Form) -> str | None:
        """Not where G's prox needs a linear solve, nor where one prox takes in the norm too."""
        if form.gamma == 0 or _radius(form) is None or form.G.coupling:
            return None
        is_absorbed = Splitting(form, literal=False).absorbed
        return None if is_absorbed else "G is strongly convex and the rest is one 2-norm"

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._step()
        self.iteration += iterations

    def _step(self) -> None:
        K, alpha, gamma = self.block.K, self.alpha, self.gamma
        self._Kty.fill(0.0)
        square = K.add_normal(self.x_hat, self.block.c, self._Kty)
        curvature = alpha**2 / (self.mu / 2 + hypot(self.mu / 2, alpha * sqrt(square)))
        self._Kty *= curvature
        rho = max(curvature * K.norm**2 / self.stretch, ROUNDING * gamma)
        self.splitting.step(self.x_bar, self._Kty, rho, None, self._new)
        q = sqrt(gamma / (gamma + rho))
        beta = (1 - q) / (1 + q)
        uphill, square = accelerate(self.x, self.x_bar, self.x_hat, self._new, beta, self.lead)
        if uphill > 0:  # O'Donoghue and Candes (2015).
            self.x_bar[:] = self.x_hat[:] = self.x
        gap = rho**2 * square / (2 * gamma)  # G's part of it, at the new x and this y.
        self.mu = max(min(self.mu, GAP_SHARE * gap), self.least_mu)
        self.is_outpaced = q < LEAST_Q

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        if self.trend.is_flat(TUNING_PATIENCE):
            self.stretch, self.lead = NESTEROV

    def work_at_stake(self) -> tuple[float, float]:
        """The error falls geometrically, so the trend is believed. Half pays for a new set-up."""
        most, spent = super().work_at_stake()
        return min(most, self.trend.least_remaining(self.task.target) * self.work / 2), spent

    def candidates(self) -> list[Point]:
        y = self.block.set.barrier_step(self.block.affine(self.x_hat), self.mu)
        return [Point(self.x.copy(), [y])]


def _radius(form: Form) -> float | None:
    """That of the only dual set, if it is one ball."""
    balls = form.blocks[0].set.balls if len(form.blocks) == 1 else None
    return float(balls.radius[0]) if balls and balls.radius.size == 1 else None
