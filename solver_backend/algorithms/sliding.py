"""Gradient sliding (Lan, 2016): several cheap sweeps for each product with the data's operator.

With f the coupled part of G, L its curvature and R all other terms, an iteration is

    z+ ~ argmin R(u) + <grad f(x), u> + theta L |u - z|^2 / 2,    by warm-started sweeps
    x+ = x + theta (z+ - x) + theta (1 - theta) (z+ - z)

If the argmin were exact, this would be the accelerated method of Auslender and Teboulle (2006).
The sweeps never restart, so their errors do not add up as they do inside FISTA. The rules for
theta and the number of sweeps have no proof of convergence: the certificate vouches for answers.
"""

from copy import copy
from math import log, sqrt

import numpy as np

from ..arrays import Array, Index
from ..kernels.linear import dot
from ..kernels.primal import follow
from ..problem.form import Form, Point
from ..problem.functions import Coupling
from .algorithm import Task, Unsuitable
from .first_order import PrimalDual, check_work, require_projections
from .fused import choose_sweep
from .metric import Metric
from .schedules import STABILITY
from .splitting import Splitting
from .sweep import Step

# Together the sweeps move as far as one step of length 1 / (theta L). With these shares of the
# damping and of rho, they do so stably on every quadratic, given at least FEWEST_SWEEPS.
RELAX, DAMPING, STIFFNESS = 1.8, 0.85, 0.5
FEWEST_SWEEPS, MOST_SWEEPS = 4, 128
MOST_LOOSE, LOOSE_SHARE = 32, 0.2  # Their number, and what they may add to L.
OPENING = 10  # Iterations with Nesterov's theta.
SWEEPS_SHARE = 0.6  # Of the cost of a gradient, the least that is spent on sweeps.
BALANCE = 5.0  # rho, over |K| times the size of y to the spread of x.
CRITICAL = 1.5  # Below the 2 of theory, since the modes that come last are slower still.


class Sliding(PrimalDual):
    """Its momentum follows the rate of progress, and its sweeps the weight of the norms."""

    name = "sliding"

    def __init__(self, task: Task) -> None:
        form = task.form
        require_projections(form, self.name)
        self.splitting = Splitting(form, literal=False)
        if not (self.splitting.coupling and self.splitting.dual):
            raise Unsuitable(
                'algorithm="sliding" needs a sum of squares of an operator, and a norm or a '
                'constraint that has no exact prox, such as TV. Use algorithm="auto".'
            )
        sweep = choose_sweep(Splitting(_uncoupled(form), literal=False), task.workspace)
        super().__init__(task, sweep, task.start.point)
        self.lipschitz = form.G.coupling.lipschitz(sweep.metric.columns) or 1.0
        self.x, self.z = sweep.primal(), sweep.primal()
        self.gradient_work = 2e4 + 4 * form.size + sum(2 * K.work for K in form.G.coupling.operators)
        self.fewest = int(np.clip(SWEEPS_SHARE * self.gradient_work / sweep.work, FEWEST_SWEEPS, 32))
        self.loose, self.boosts = _loose_entries(form, self.lipschitz, sweep.metric)
        self.momentum = Momentum()
        self._plan(self.fewest)

    @staticmethod
    def suits(form: Form) -> str | None:
        if not form.G.coupling:
            return None
        dual = Splitting(form, literal=False).dual
        if dual and all(block.set.is_bounded and block.K.differences is not None for block in dual):
            return "the squares hold an operator, and sweeps on the differences are cheap beside it"
        return None

    def _plan(self, sweeps: int) -> None:
        self.sweeps, self.work = sweeps, self.gradient_work + sweeps * self.sweep.work
        self.check_cost = (check_work(self.task.form) + 2 * self.gradient_work) / self.work

    def next_step(self) -> Step:
        self.rho = STIFFNESS * RELAX * self.sweeps * self.momentum.theta * self.lipschitz
        return Step(STABILITY * self.rho / self.sweep.norm**2, 0.0, self.rho, 1.0, RELAX)

    def advance(self, iterations: int) -> None:
        for left in reversed(range(iterations)):
            theta, gradient = self.momentum.theta, np.zeros(self.x.size)
            self.splitting.coupling.add_gradient(self.x, gradient)
            gradient[self.loose] *= self.boosts
            self.sweep.linearise(gradient, DAMPING * theta * self.lipschitz)
            steps = [self.next_step()] * self.sweeps
            if not left:  # Brings the iterates back into their sets.
                steps[-1] = steps[-1]._replace(relax=1.0)
            self.sweep.run(steps)
            previous, self.z = self.z, self.sweep.primal()
            self.iteration += 1
            if self.momentum.update(theta**2 * follow(self.x, previous, self.z, theta)):
                self._rebalance()

    def _rebalance(self) -> None:
        """Take as many sweeps as give them the rho that suits the sizes of x and y."""
        sweep, (z, y, _) = self.sweep, self.sweep.state()
        inner, spread = sweep.metric.inner, z - z.mean()
        dual = sum(
            inner(y_j, y_j, block) / share
            for y_j, block, share in zip(y, self.splitting.dual, sweep.shares, strict=True)
        )
        rho = BALANCE * sweep.norm * sqrt(dual / (inner(spread, spread) + 1e-300))
        product = rho / (STIFFNESS * RELAX * self.lipschitz)
        if not np.isfinite(product):
            return
        self.momentum.theta = min(max(self.momentum.theta, product / MOST_SWEEPS), 1.0)
        self._plan(int(np.clip(product / self.momentum.theta, self.fewest, MOST_SWEEPS)))

    def candidates(self) -> list[Point]:
        return [self.splitting.point(self.sweep.state(), self.rho)]


class Momentum:
    """Chooses theta for critical damping.

    A mode of curvature mu decays at the rate r = mu / (theta L) if theta is too large, and at
    r = theta / 2 if it is too small. The best theta, 2 sqrt(mu / L), thus goes as sqrt(r theta).
    """

    def __init__(self) -> None:
        self.theta, self.iteration = 1.0, 0
        self.squares: list[float] = []
        self.level, self.middle = 0.0, 0.0
        """The logarithm of the residual over the last epoch, and the middle of that epoch."""

    def update(self, square: float) -> bool:
        """Learn the squared residual of an iteration. Returns whether that ends an epoch."""
        self.iteration += 1
        self.squares.append(square)
        least = 2 / (self.iteration + 2)
        if self.iteration <= OPENING:
            self.theta = least
        if (count := len(self.squares)) * self.theta < 1 or count < 3:
            return False
        level, middle = log(sum(self.squares) / count + 1e-300) / 2, self.iteration - count / 2
        if self.iteration > OPENING:
            rate = max((self.level - level) / (middle - self.middle), 0.0)
            factor = min(max(CRITICAL * sqrt(rate / self.theta), 0.6), 1.2)
            self.theta = min(max(factor * self.theta, least), 0.5)
        self.level, self.middle, self.squares = level, middle, []
        return True


def _loose_entries(form: Form, lipschitz: float, metric: Metric) -> tuple[Index, Array]:
    """Entries that only the operator sees, and how many times longer their steps can be.

    `tv` leaves out an image's last pixel, which may lie under no more than a kernel's faint corner.
    """
    G, coupling = form.G.separable, form.G.coupling
    assert G is not None
    held = G.weight + np.abs(G.linear)
    for block in form.blocks:
        block.K.magnitude.add_adjoint(np.ones(block.set.size), held)
    loose = np.flatnonzero(held == 0)
    if loose.size > MOST_LOOSE or G.regions or coupling.P or not coupling.B:
        return loose[:0], np.ones(0)
    columns = (coupling.B.apply(np.eye(1, form.size, j)[0]) for j in loose)
    squares = np.array([dot(column, column) or np.inf for column in columns])
    own = lipschitz * (1.0 if metric.columns is None else metric.columns[loose])
    return loose, np.maximum(LOOSE_SHARE * own / (loose.size * squares), 1.0)


def _uncoupled(form: Form) -> Form:
    G = copy(form.G)
    G.coupling = Coupling()
    return Form(G, form.blocks)
