"""Gradient sliding (Lan, 2016): several cheap sweeps for each product with the data's operator.

With f the coupled part of G, L its curvature and R all other terms, an iteration is

    z+ ~ argmin R(u) + <grad f(x), u> + theta L |u - z|^2 / 2,    by warm-started sweeps
    x+ = x + theta (z+ - x) + theta (1 - theta) (z+ - z)

If the argmin were exact, this would be the accelerated method of Auslender and Teboulle (2006).
Unlike FISTA, it stays stable when the sweeps lag behind. The rules for theta and for the number
of sweeps have no proof of convergence: the certificate checks each answer.
"""

from math import exp, inf, log, sqrt

import numpy as np

from ...arrays import Array, Index, over
from ...certificate.certificate import Certificate
from ...estimate import Estimate
from ...kernels.linear import dot
from ...kernels.primal import follow
from ...problem.form import Form, Point
from ...problem.operators.matrix_free import squared_column_norms
from ...problem.operators.operator import ColumnSubset
from ..algorithm import Task, Unsuitable
from ..features import Features
from .base import PrimalDual, check_work, require_projections
from .fused import choose_sweep
from .metric import Metric
from .schedules import STABILITY
from .splitting import Splitting
from .sweep import Step

# With a damping of DAMPING theta L and rho = STIFFNESS theta L times their number, the sweeps
# together make a step of 1.1 / (theta L). From FEWEST_SWEEPS on, that is stable on quadratics.
RELAX, DAMPING, STIFFNESS = 1.8, 0.74, 0.78
FEWEST_SWEEPS, MOST_SWEEPS = 4, 128
SWEEPS_SHARE = 0.5  # Of the cost of a gradient, the least that is spent on sweeps.
BALANCE = 3.0  # The least rho, over |K| times the ratio of y to the spread of x.
USUAL_ITERATIONS = 300
OPENING = 40  # Iterations in which theta falls as Nesterov's does.
CRITICAL = 1.4  # Below the 2 of theory, since the modes that are left are the slower ones.
AVERAGE_FROM = 1e-4  # The error from which x is measured as well as z.
BOOST_SHARE = 0.15  # The most that entries with longer steps may add to L.
MOST_BOOST = 1e12  # Beyond it, the entry would grow until its rounding spoilt the others.


class Sliding(PrimalDual):
    """The momentum adapts to the rate of convergence, and the sweeps to the weight of the norms."""

    name, patience = "sliding", 300

    def __init__(self, task: Task) -> None:
        form = task.form
        require_projections(form, self.name)
        self.splitting = task.features.splitting
        if not (self.splitting.coupling and self.splitting.dual):
            raise Unsuitable(
                'algorithm="sliding" needs a sum of squares of an operator, and a norm or a '
                'constraint that has no exact prox, such as TV. Use algorithm="auto".'
            )
        sweep = choose_sweep(
            Splitting(Form(form.G.uncoupled(), form.blocks), literal=False), task.workspace
        )
        super().__init__(task, sweep, task.start.point)
        self.lipschitz = form.G.coupling.lipschitz(sweep.metric.columns) or 1.0
        self.boosted, self.boosts = _data_only_entries(form, self.lipschitz, sweep.metric)
        self.x, self.z = sweep.primal(), sweep.primal()
        self.momentum, self.least_rho, self.scale = CriticalDamping(), 0.0, inf
        products = sum(2 * K.work for K in form.G.coupling.operators)
        self.gradient_work = 2e4 + 4 * form.size + products
        self.fewest = min(max(SWEEPS_SHARE * self.gradient_work / sweep.work, FEWEST_SWEEPS), 32)
        self._set_sweeps(self.fewest)

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        dual = features.splitting.dual if features.form.G.coupling else []
        is_selection = all(block.K.is_thin[0] for block in dual)  # As overlapping groups are.
        are_norms = all(block.set.is_bounded and block.K.has_short_rows for block in dual)
        if is_selection or not (are_norms and features.has_projections):
            return None
        gradient, sweep = features.gradient_work, features.sweep_work
        step = 1e5 + gradient + max(FEWEST_SWEEPS * sweep, SWEEPS_SHARE * gradient)
        reason = "the squares hold an operator, and sweeps on differences are cheap beside it"
        return features.first_order(step, USUAL_ITERATIONS, reason)

    def next_step(self) -> Step:
        self.rho = STIFFNESS * self.sweeps * self.momentum.theta * self.lipschitz
        return Step(STABILITY * self.rho / self.sweep.norm**2, 0.0, self.rho, 1.0, RELAX)

    def advance(self, iterations: int) -> None:
        for left in reversed(range(iterations)):
            theta, gradient = self.momentum.theta, np.zeros(self.x.size)
            self.splitting.coupling.add_gradient(self.x, gradient)
            gradient[self.boosted] *= self.boosts
            self.sweep.linearise(gradient, DAMPING * theta * self.lipschitz)
            steps = [self.next_step()] * self.sweeps
            if not left:  # Brings the iterates back into their sets.
                steps[-1] = steps[-1]._replace(relax=1.0)
            self.sweep.run(steps)
            previous, self.z = self.z, self.sweep.primal()
            move = follow(self.x, previous, self.z, theta)
            if self.momentum.update((theta * self.lipschitz) ** 2 * move):
                self._rebalance(theta)
        self.iteration += iterations

    def _rebalance(self, last_theta: float) -> None:
        """Choose the number of sweeps so that their rho suits the sizes of x and y.

        A larger rho closes the norms' part of the gap sooner, so it grows while that part lags.
        """
        sweep, momentum, (z, ys, _) = self.sweep, self.momentum, self.sweep.state()
        square = slack = 0.0
        for block, y, share in zip(self.splitting.dual, ys, sweep.shares, strict=True):
            s, y = block.affine(z), block.set.project(y, 0.0)
            square += sweep.metric.inner(y, y, block) / share
            slack += block.set.support(s) + block.set.h(y) - dot(s, y)
        slopes, z = sweep.norm * sqrt(square), z - z.mean()
        if 3 * slack * slopes > momentum.residual * self.scale:
            self.least_rho, momentum.theta = 1.3 * self.rho, max(momentum.theta, last_theta)
        else:
            self.least_rho /= 1.2
        rho = max(BALANCE * slopes / sqrt(sweep.metric.inner(z, z) + 1e-300), self.least_rho)
        if (product := rho / (STIFFNESS * self.lipschitz)) < inf:
            momentum.theta = min(max(momentum.theta, product / MOST_SWEEPS), 1.0)
            self._set_sweeps(min(max(product / momentum.theta, self.fewest), MOST_SWEEPS))

    def _set_sweeps(self, sweeps: float) -> None:
        self.sweeps = int(sweeps)
        self.work = self.gradient_work + self.sweeps * self.sweep.work
        self.check_cost = (check_work(self.task.form) + 2 * self.gradient_work) / self.work

    def candidates(self) -> list[Point]:
        """z converges first, and has exact zeros. Near the end its average x is better."""
        z, y, _ = self.sweep.state()
        late = [self.task.form.G.project(self.x.copy())] if self.trend.error < AVERAGE_FROM else []
        return [self.splitting.point(Point(x, y), self.rho) for x in (z, *late)]

    def observe(self, certificate: Certificate) -> None:
        super().observe(certificate)
        self.scale = certificate.scale


class CriticalDamping:
    """Chooses theta for critical damping, once in each epoch of 1 / theta iterations.

    A mode of curvature mu decays at the rate r = mu / (theta L) if theta is too large, and at
    r = theta / 2 if it is too small. So the best theta, 2 sqrt(mu / L), goes as sqrt(r theta).
    """

    def __init__(self) -> None:
        self.theta, self.iteration = 1.0, 0
        self.squares: list[float] = []
        self.log_residual, self.middle = 0.0, 0.0
        """The logarithm of the residual over the last epoch, and the middle of that epoch."""

    @property
    def residual(self) -> float:
        return exp(self.log_residual)

    def update(self, square: float) -> bool:
        """Record the squared residual of an iteration. Returns whether that ends an epoch."""
        self.iteration += 1
        self.squares.append(square)
        least = 2.5 / (self.iteration + 2.5)
        if self.iteration <= OPENING:
            self.theta = least
        if (count := len(self.squares)) < max(1 / self.theta, 3):
            return False
        log_residual = log(sum(self.squares) / count + 1e-300) / 2
        middle = self.iteration - count / 2
        if self.iteration > OPENING:
            rate = max(0.0, (self.log_residual - log_residual) / (middle - self.middle))
            factor = min(max(CRITICAL * sqrt(rate / self.theta), 0.6), 1.2)
            self.theta = min(max(factor * self.theta, least), 0.5)
        self.log_residual, self.middle, self.squares = log_residual, middle, []
        return True


def _data_only_entries(form: Form, lipschitz: float, metric: Metric) -> tuple[Index, Array]:
    """The entries that appear only in the data term, and how much longer their steps can be.

    Nothing else moves such an entry, so a small column would hold up the whole solve. For example,
    `tv` leaves out an image's last pixel, which only a kernel's corner may reach.
    """
    G, B = form.G.separable, form.G.coupling.B
    assert G is not None
    others = G.weight + np.abs(G.linear)
    for block in form.blocks:
        block.K.magnitude.add_adjoint(np.ones(block.set.size), others)
    index = np.flatnonzero(others == 0)
    if G.regions or form.G.coupling.P or not B:
        return index[:0], np.ones(0)
    curvature = lipschitz * (1.0 if metric.columns is None else metric.columns[index])
    boosts = over(curvature, squared_column_norms(B, index))
    is_small = (BOOST_SHARE * boosts > 1) & (BOOST_SHARE * boosts < MOST_BOOST)
    index, boosts = index[is_small], boosts[is_small]
    if index.size > 1:  # Columns that overlap share the curvature that is allowed.
        factors = 1 / boosts if metric.columns is None else metric.columns[index] / boosts
        boosts *= lipschitz / ColumnSubset(B, index).scaled_norm(None, factors) ** 2
    return index, np.maximum(BOOST_SHARE * boosts, 1.0)
