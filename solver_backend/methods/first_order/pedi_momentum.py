"""The paper's step on one ball of radius alpha, with Nesterov's momentum.

    s = K x_hat + c      w = mu / 2 + sqrt(mu^2 / 4 + alpha^2 |s|^2)      y = alpha^2 s / w
    tau = stretch w / (alpha |K|)^2          x+ = prox_{tau G}(x_bar - tau K'y)
    q^2 = gamma tau / (1 + gamma tau)        beta = (1 - q) / (1 + q)
    x_bar = x+ + beta (x+ - x)               x_hat = x+ + lead beta (x+ - x)

y is the gradient of a smoothed norm, so it is never stored. `docs/method.md` has the argument.
"""

from collections.abc import Callable
from math import hypot, sqrt

import numpy as np

from ...arrays import ROUNDING, Array
from ...certificate.certificate import Certificate
from ...estimate import Estimate
from ...kernels.primal import accelerate
from ...problem.form import Form, Point
from ..algorithm import Task, Unsuitable
from ..features import Features
from .base import FirstOrder, require_strong_convexity
from .splitting import Splitting
from .trend import Trend

# (stretch, lead). On a quadratic, a lead of one half is stable up to a stretch of 2.
TUNED, NESTEROV = (1.8, 0.5), (1.0, 1.0)
TUNING_PATIENCE = 200  # Iterations before a flat trend ends the tuning.
GAP_SHARE = 0.01  # The largest ratio of mu to the gap.
LEAST_Q = 0.004  # Below it the steps are so short that `recentred` is faster.


class Momentum:
    """The iterates and the rule for the steps, however K and G are held."""

    def __init__(
        self, x: Array, x_bar: Array, alpha: float, gamma: float, norm: float, start: Certificate
    ) -> None:
        """`x` and its copy `x_bar` are moved in place, and `norm` bounds that of K."""
        self.x, self.x_bar, self.x_hat, self._new = x, x_bar, x.copy(), x.copy()
        self.alpha, self.gamma, self.norm = alpha, gamma, norm
        self.stretch, self.lead = TUNED
        size = start.scale or 1.0
        self.least_mu = ROUNDING * size
        self.mu = max(GAP_SHARE * min(1.0, start.gap) * size, self.least_mu)

    def curvature(self, square: float) -> float:
        """y over s, where |s|^2 = square."""
        return self.alpha**2 / (self.mu / 2 + hypot(self.mu / 2, self.alpha * sqrt(square)))

    def step(self, square: float, prox: Callable[[float, float, Array], None]) -> bool:
        """`prox(curvature, rho, out)` steps from x_bar. Returns whether steps are too short."""
        curvature, gamma = self.curvature(square), self.gamma
        rho = max(curvature * self.norm**2 / self.stretch, ROUNDING * gamma)
        prox(curvature, rho, self._new)
        q = sqrt(gamma / (gamma + rho))
        beta = (1 - q) / (1 + q)
        uphill, square = accelerate(self.x, self.x_bar, self.x_hat, self._new, beta, self.lead)
        if uphill > 0:  # O'Donoghue and Candes (2015).
            self.x_bar[:] = self.x_hat[:] = self.x
        gap = rho**2 * square / (2 * gamma)  # G's part of the gap, at the new x and this y.
        self.mu = max(min(self.mu, GAP_SHARE * gap), self.least_mu)
        return q < LEAST_Q

    def observe(self, trend: Trend) -> None:
        if trend.is_flat(TUNING_PATIENCE):
            self.stretch, self.lead = NESTEROV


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
        self.block, self.splitting = form.blocks[0], Splitting(form, literal=True)
        super().__init__(task, self.splitting.work + 1.5 * self.block.K.work)
        x, self._Kty = task.start.point.x.copy(), np.empty(form.size)
        self.momentum = Momentum(x, x.copy(), alpha, form.gamma, self.block.K.norm, task.start)

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        """Decline where G's prox needs a linear solve, or where it can include the norm."""
        form = features.form
        if (
            _radius(form) is None
            or form.G.coupling
            or features.splitting.absorbed
            or not form.gamma
        ):
            return None
        step = features.splitting.work + 1.5 * features.product_work
        return features.first_order(step, 60, "G is strongly convex, and the rest is one 2-norm")

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._Kty.fill(0.0)
            square = self.block.K.add_normal(self.momentum.x_hat, self.block.c, self._Kty)
            self.is_outpaced = self.momentum.step(square, self._prox)
        self.iteration += iterations

    def _prox(self, curvature: float, rho: float, out: Array) -> None:
        self._Kty *= curvature
        self.splitting.step(self.momentum.x_bar, self._Kty, rho, None, out)

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        self.momentum.observe(self.trend)

    def work_at_stake(self) -> tuple[float, float]:
        """The error falls geometrically, so the forecast is used, halved for a new set-up."""
        most, spent = super().work_at_stake()
        return min(most, self.trend.least_remaining(self.task.target) * self.work / 2), spent

    def candidates(self) -> list[Point]:
        now = self.momentum
        y = self.block.set.barrier_step(self.block.affine(now.x_hat), now.mu)
        return [Point(now.x.copy(), [y])]


def _radius(form: Form) -> float | None:
    """The radius of the only dual set, if that is one ball."""
    balls = form.blocks[0].set.balls if len(form.blocks) == 1 else None
    return float(balls.radius[0]) if balls and balls.radius.size == 1 else None
