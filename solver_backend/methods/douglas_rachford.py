"""Douglas-Rachford splitting of the optimality conditions (O'Donoghue, 2021), for matrix cones.

Newton's step is dense in all the entries of a semidefinite cone. Here one sparse factorisation
serves many steps, and each takes one eigendecomposition. With the metric R, a step from z is

    (H + signs R)(u - z) = -(H z + h),    w = the projection of 2 u - z,    z += RELAX (w - u)
"""

from math import inf, log, sqrt

import numpy as np

from ..arrays import ZERO, Array
from ..certificate.certificate import Certificate
from ..cones.low_rank import RankedProjection
from ..kept import Kept
from ..problem.form import Form, Point
from ..problem.sets import DualSet
from ..settings import DEFAULT_EPS
from .algorithm import Algorithm, Task
from .anderson import Anderson
from .newton.method import can_factorise
from .newton.self_dual.conditions import Conditions
from .newton.self_dual.method import MOST_SPREAD
from .newton.self_dual.pairs import MatrixPairs
from .newton.self_dual.pattern import MOST_FILL, analyse
from .newton.self_dual.system import System

LEAST_ENTRIES = 120  # Of a matrix cone, so of order 15. Below that, Newton's steps are as cheap.
MOST_IN_NORM = 1000  # Entries. The cone of a larger norm costs too much beside its own projection.
MOST_NODES, MOST_FLOPS = 25_000, 1e8
RELAX = 1.7
FREE = 1e-3  # The share of R on nodes that are not projected.
WINDOW = 12  # The fewest steps between two changes of R.
TRIAL = 300  # Steps before `newton` is considered.
PATIENCE = 150  # The fewest steps in which the residual must halve.


class DouglasRachford(Algorithm):
    """It judges its own progress, and asks for a check when its residual is small."""

    name, kernel = "admm", "sparse LDL with Anderson acceleration"

    def __init__(self, task: Task) -> None:
        self.task, self.iteration = task, 0
        earlier, known, warm = task.workspace.pop(DouglasRachford, (None, None, None))
        self._kept = kept = Kept(earlier)
        self.conditions = c = Conditions(task.form, kept)
        dims = [int(one.dims.max()) for one in c.cones if one.kind is MatrixPairs]
        is_fit = max(dims, default=0) >= LEAST_ENTRIES and c.spread <= MOST_SPREAD
        is_fit &= c.size <= MOST_NODES
        pattern = kept(analyse, c.rows, c.columns, c.signs, [], MOST_FLOPS) if is_fit else None
        if not pattern:
            self.is_outpaced = True
            return
        self.system, self.anderson = System(c, pattern), Anderson(c.size)
        self._projections = [
            (one.span, RankedProjection(one.cone) if one.kind is MatrixPairs else one.cone.project)
            for one in c.cones
        ]
        projections = sum(float(one.dims @ (100 + np.sqrt(one.dims))) for one in c.cones)
        self.work = 1e5 + 4 * pattern.rows.size + 60 * c.size + projections
        self._scales = np.array([c.scales, c.unit / c.scales])
        self.w, self.s = np.zeros((2, c.size))
        ratio = 1.0
        if task.is_warm and known is pattern:
            (self.w, self.s), ratio = warm[0] / self._scales, warm[1]
        self._restart(ratio, self.w, self.s)
        self._anchor, self._halved = (self.w, self.s, 0), (inf, 0)
        is_polished = task.settings.eps is None and task.target < DEFAULT_EPS
        self._wanted = ZERO / 10 if is_polished and task.form.has_constraints else task.target / 30
        self._residual, self._is_spent = inf, False

    @staticmethod
    def suits(form: Form) -> str | None:
        sets = [block.set for block in form.blocks]
        if any(Y.loss or Y.exponents is not None for Y in sets) or not any(map(_is_spectral, sets)):
            return None
        if form.size + form.rows > MOST_NODES or sum(K.entries for K in form.operators) > MOST_FILL:
            return None
        if not ((G := form.G.separable) and can_factorise(form)):
            return None
        if all(Y.is_norm for Y in sets) and (form.G.coupling or not G.is_boxed):
            return None  # A fit with a penalty has methods of its own, and so has denoising.
        if all(Y.is_norm or Y.norm_cone for Y in sets) and form.gamma:
            return None
        return "a matrix cone would make Newton's steps dense"

    def _restart(self, ratio: float, u: Array, s: Array) -> None:
        """Take R from that ratio of the sizes of x and y, and the z that leads to u."""
        c, R = self.conditions, self.system.scaling
        R[:] = np.where(c.signs > 0, 1 / ratio, ratio)
        R[: c.first] *= FREE
        self.system.factor()
        self.anderson.forget()
        self.ratio, self._roots = ratio, np.sqrt(R)
        self._state = self._roots * (u + s / R)
        """z, in units that make R the identity."""
        self._relax = np.where(np.arange(c.size) < c.first, 1.0, RELAX)

    def advance(self, iterations: int) -> int | None:
        for taken in range(1, iterations + 1):
            try:
                self._step()
            except np.linalg.LinAlgError:
                self._residual = np.nan
            if self._residual < self._halved[0] / 2:
                self._halved = self._residual, self.iteration
            since = self._halved[1]
            self._is_spent = self.iteration - since > max(PATIENCE, since)
            self._is_spent |= not self._residual < inf
            if self._is_spent or self._residual <= self._wanted:
                return taken
        return None

    def _step(self) -> None:
        c, system, z = self.conditions, self.system, self._state / self._roots
        move = system.solve(system.times(z) + c.h, inf)
        u = z - move
        v = u - move
        w = v.copy()
        np.maximum(v[c.orthant], 0.0, out=w[c.orthant])
        for span, project in self._projections:
            w[span] = project(v[span])
        residual, state = (w - u) * self._roots, self._state
        square = float(residual @ residual)
        self.iteration += 1
        if (back := self.anderson.retreat(square)) is not None:
            self._state = back
            return
        self.w, self.s = w, system.scaling * (w - v)
        w[: c.first] = u[: c.first]
        self._residual = sqrt(square / (float(state @ state) + square + 1e-300))
        self._state = self.anderson.next(state + self._relax * residual, residual, square)
        if self.iteration - self._anchor[2] >= max(WINDOW, self.iteration / 4):
            self._rebalance(u)

    def _rebalance(self, u: Array) -> None:
        """Towards the R in which the primal and the dual side move equally far."""
        c, (w, s, since) = self.conditions, self._anchor
        self._anchor = self.w, self.s, self.iteration
        moves = np.array([self.w - w, self.s - s])
        primal, dual = np.linalg.norm(
            np.where(c.signs > 0, moves, moves[::-1])[:, c.first :], axis=1
        )
        change = float(primal / dual) / self.ratio if primal and dual else 1.0
        if not 1 / 3 < change < 3 and self._residual > 1e-10:
            change = min(max(sqrt(change) if since else change, 0.1), 10.0)
            self._restart(self.ratio * change, u, c.signs * (self.system.times(u) + c.h))

    def candidates(self) -> list[Point]:
        warm = np.array([self.w, self.s]) * self._scales, self.ratio
        self.task.workspace[DouglasRachford] = self._kept, self.system.pattern, warm
        return [self.conditions.point(self.w)] if self._residual < inf else []

    def observe(self, certificate: Certificate) -> None:
        self.is_stalled = self._is_spent or self._residual <= ZERO / 100
        if self._residual <= self._wanted:
            shortfall = self.task.target / (certificate.error + 1e-300)
            self._wanted = self._residual * min(max(shortfall, 1e-3), 1.0) / 3

    def stride(self) -> int:
        return max(TRIAL - self.iteration, self.iteration // 3)

    def work_at_stake(self) -> tuple[float, float]:
        """It is presumed to gain the digits that are left as fast as it gained the others."""
        if self.iteration < TRIAL:
            return 0.0, 0.0
        spent, digits = self.iteration * self.work, -log(min(self._halved[0], 0.1) + 1e-300)
        return spent * max(-log(max(self._wanted, ZERO)) / digits - 1, 1 / 3) / 2, spent


def _is_spectral(Y: DualSet) -> bool:
    """Whether projecting costs as much as eigenvalues do, and would as much on its cone."""
    is_norm = Y.is_bounded or Y.norm_cone
    is_sized = Y.size <= MOST_IN_NORM if is_norm else Y.size >= LEAST_ENTRIES
    return is_sized and Y.work > (3e4 if is_norm else 1e4) + 50 * Y.size
