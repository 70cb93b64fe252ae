"""Mehrotra's predictor-corrector method with Nesterov-Todd scaling."""

from functools import cached_property

import numpy as np

from ... import memory
from ...arrays import Array
from ...certificate import Certificate
from ...form import Point
from ...kernels.linear import dot
from ...primal import Quadratic
from ..algorithm import Algorithm, Task, Unsuitable
from .program import Program
from .scaling import Scaling
from .start import Iterate, first_iterate, units
from .system import System

TO_BOUNDARY = 0.99
MOST_ITERATIONS = 200
MOST_RESTARTS = 2


class Newton(Algorithm):
    """Follows the central path of `Program` from an infeasible start."""

    name = "newton"

    def __init__(self, task: Task) -> None:
        G = task.form.G
        if not isinstance(G, Quadratic):
            raise Unsuitable('algorithm="newton" needs a Quadratic G. Use algorithm="auto".')
        self.program = Program(task.form, G)
        self.system = System(self.program, task.clock)
        self.e = self.program.cone.identity()
        self.degree = float(self.e.sum())
        self.x_size, self.y_size = units(self.program)
        self.lengths: list[float] = []
        self.errors: list[float] = []
        self.restarts = 0

    @property
    def kernel(self) -> str:  # type: ignore[override]
        return self.system.method.name

    @property
    def work(self) -> float:  # type: ignore[override]
        p = self.program
        return 4e5 + 40 * (p.n + p.m) + 14 * p.K.work + self.system.method.work

    @property
    def bytes(self) -> float:
        return self.system.method.bytes + 300.0 * (self.program.n + self.program.m)

    @cached_property
    def fits(self) -> bool:
        return memory.fits(self.bytes)

    @cached_property
    def iterate(self) -> Iterate:
        remedy = 'Use algorithm="auto" or "recentred", which need no factorisation.'
        memory.require(self.bytes, "The factorisation", remedy)
        return first_iterate(self.program, self.system, self.x_size, self.y_size, self.restarts)

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            try:
                self.lengths.append(self._step())
            except np.linalg.LinAlgError:
                self.lengths.append(0.0)

    def _step(self) -> float:
        p, cone, now = self.program, self.program.cone, self.iterate
        r_x = p.K.add_adjoint(now.y, p.hessian_times(now.x) + p.q)
        r_y = p.K.apply(now.x, p.c)  # Without F'd, which the steps below account for.
        if p.is_curved:
            r_y -= p.curvature * now.y
        v = cone.scaling_point(now.u, now.d)
        N = Scaling(p, v)
        self.system.factor(N, self._stiffness())

        def direction(aim: Array | None) -> Iterate:
            """The step along which d + Q_v u moves to `aim` + Q_v u; None stands for zero."""
            right = -r_y if aim is None else -r_y - p.gather(aim)
            dx, dy = self.system.solve(-r_x, right, roughly=aim is None and self.degree > 0)
            dy[p.ball_heads] = 0.0
            du = p.F(dy)
            dd = -now.d - cone.quadratic(v, du)
            return Iterate(dx, dy, du, dd if aim is None else dd + aim)

        step, length = direction(None), 1.0
        if self.degree:
            length = min(1.0, self._room(step))
            mu = dot(now.u, now.d) / self.degree
            reached = dot(now.u + length * step.u, now.d + length * step.d) / self.degree
            target = mu * min(max(reached / mu, 0.0), 1.0) ** 3
            root = cone.sqrt(v)
            scaled_u, scaled_du = cone.quadratic(root, now.u), cone.quadratic(root, step.u)
            # After scaling, the predictor's two steps add up to -scaled_u.
            wanted = target * self.e + cone.product(scaled_du, scaled_u + scaled_du) * (
                length if length < 0.1 else 1.0
            )
            step = direction(cone.quadratic(root, cone.divide(scaled_u, wanted)))
            length = min(1.0, TO_BOUNDARY * self._room(step))
        if not np.isfinite(length + step.x.sum() + step.y.sum() + step.d.sum()):
            return 0.0
        for part in ("x", "y", "u", "d"):
            getattr(now, part)[:] += length * getattr(step, part)
        return length

    def _room(self, step: Iterate) -> float:
        cone, now = self.program.cone, self.iterate
        return min(cone.longest_step(now.u, step.u), cone.longest_step(now.d, step.d))

    def _stiffness(self) -> float:
        x, y = self.iterate.x, self.iterate.y
        x_size = np.sqrt(dot(x, x) / max(x.size, 1)) + 1e-3 * self.x_size
        return float((np.sqrt(dot(y, y) / max(y.size, 1)) + 1e-3 * self.y_size) / x_size)

    def candidates(self) -> list[Point]:
        return [self.program.point(self.iterate.x, self.iterate.y)] if self.lengths else []

    def observe(self, certificate: Certificate) -> None:
        self.errors.append(min([certificate.error, *self.errors[-1:]]))
        lengths, errors, now = self.lengths, self.errors, self.iterate
        is_flat = len(errors) > 4 and errors[-1] >= 0.8 * errors[-5]
        is_at_end = dot(now.u, now.d) <= 1e-3 * min(errors[-1], 1.0) * certificate.scale
        creep = 0.01 if self.restarts == MOST_RESTARTS else 0.2
        is_blocked = lengths[-1] == 0 or (len(lengths) >= 8 and sum(lengths[-8:]) < creep)
        self.is_struggling = is_flat and (sum(lengths[-4:]) < 0.1 or len(lengths) > 40)
        if (is_flat and is_at_end) or is_blocked or len(lengths) >= MOST_ITERATIONS:
            self.is_stalled = True

    def recover(self) -> bool:
        """Steps stay short if the solution lies far beyond the start, so start farther out."""
        if self.restarts == MOST_RESTARTS:
            return False
        self.restarts, self.lengths, self.errors = self.restarts + 1, [], []
        self.is_stalled = self.is_struggling = False
        del self.iterate
        return True

    def stride(self) -> int:
        return 1
