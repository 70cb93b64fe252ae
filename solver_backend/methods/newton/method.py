"""Mehrotra's predictor-corrector method with Nesterov-Todd scaling."""

from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from ... import memory
from ...arrays import ROUNDING
from ...certificate.certificate import Certificate
from ...kernels.linear import add_multiple, dot
from ...problem.form import Form, Point
from ...problem.lowering import Lowering
from ...settings import DEFAULT_EPS
from ..algorithm import Algorithm, Task, Unsuitable
from .pairs import Complementarity
from .program import Program
from .rows import has_rows
from .start import Iterate, first_iterate, units
from .system import System

TO_BOUNDARY = 0.99
MOST_ITERATIONS = 200
ALL_TIERS = 1000
LONGEST_STRIDE = 4


class Attempt(NamedTuple):
    """One way to start. Each after the first answers one cause of a stall."""

    depth: float = 0.0
    """How much deeper inside the cone, for a solution that lies far beyond the start."""
    is_contrary: bool = False
    """Whether to scale the columns the other way."""
    is_proximal: bool = False
    """Whether to go on from the best x with large shifts, against offsets and drift."""
    has_units: bool = True
    """Whether the cones of a loss take their units from the data, which idle rows can mislead."""


ATTEMPTS = [
    Attempt(),
    Attempt(is_proximal=True),
    Attempt(1e4, has_units=False),
    Attempt(is_contrary=True, has_units=False),
    Attempt(1e8),
    Attempt(1e13),
]
REMEDY = 'Use algorithm="auto" or "recentred", which need no factorisation.'


def can_factorise(form: Form) -> bool:
    sets = [block.set for block in form.blocks]
    return bool(form.G.separable) and all(Y.loss or has_rows(Y) for Y in sets)


def setup_bytes(form: Form) -> float:
    """What the program and a sparse ordering take, before the size of a factor is known."""
    entries = sum(block.K.entries for block in form.blocks if block.K.entries < np.inf)
    return 700.0 * (form.size + form.rows) + 40 * entries


class Newton(Algorithm):
    """Follows the central path of `Program` from an infeasible start."""

    name = "newton"

    def __init__(self, task: Task) -> None:
        if not can_factorise(task.form):
            raise Unsuitable(
                'algorithm="newton" needs a Quadratic G, and sets that are slices of cones. '
                'Use algorithm="auto".'
            )
        memory.require(setup_bytes(task.form), "Setting newton up", REMEDY)
        self.task, self.best, self.restarts, self.tier = task, task.start, 0, 0
        self._begin()

    def _begin(self) -> None:
        task, attempt = self.task, ATTEMPTS[self.restarts]
        self.lowering = Lowering(task.form, attempt.has_units)
        form = self.lowering.form
        origin = self.lowering.apply(self.best.point.x) if attempt.is_proximal else form.anchor
        self.program = program = Program(form, origin, attempt.is_contrary, self.tier)
        self.system = System(program, task.clock, task.workspace, attempt.is_proximal)
        self.degree = dot(program.e, program.e)
        self.x_size, self.y_size = units(program)
        self.lengths: list[float] = []
        self.errors: list[float] = []
        self.overlaps: list[float] = []
        """<u, d> at each check."""
        self.scale = 0.0
        self.is_stalled = self.is_struggling = False
        for name in ("iterate", "pairs"):
            vars(self).pop(name, None)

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
    def iterate(self) -> Iterate:
        memory.require(self.bytes, "The factorisation", REMEDY)
        depth = ATTEMPTS[self.restarts].depth
        return first_iterate(self.program, self.system, self.x_size, self.y_size, depth)

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            try:
                self.lengths.append(self._step())
            except np.linalg.LinAlgError:
                self.lengths.append(0.0)

    @cached_property
    def pairs(self) -> Complementarity:
        return Complementarity(self.program, self.iterate)

    def _step(self) -> float:
        """Take one step, and return its length."""
        p, now, pairs = self.program, self.iterate, self.pairs
        # The residuals leave out F'd, which cancels against the -d in each dd.
        a = -p.K.add_adjoint(now.y, p.hessian_times(now.x) + p.q)
        b = -p.K.apply(now.x, p.c)
        if p.is_curved:
            b += p.curvature * now.y
        self.system.factor(pairs.scaling(), self._stiffness())
        dx, dy = self.system.solve(a, b, roughly=self.degree > 0)
        room, overlap = pairs.follow(dy)
        if self.degree:
            length, total = min(1.0, room), dot(now.u, now.d) + 1e-300
            left = 1 - length + length**2 * overlap / total  # Of <u, d>, after the predictor.
            target = total / self.degree * min(max(left, 0.0), 1.0) ** (2 if pairs.others else 3)
            pairs.correct(target, length if length < 0.1 else 1.0, b)
            method = self.system.method
            dx, dy = self.system.solve(a, b)
            if self.system.method is not method:  # It failed, so the predictor was wrong too.
                return self._step()
            room, overlap = pairs.follow(dy)
        length = min(1.0, self._to_boundary(room) * room)
        if not np.isfinite(length + overlap + dot(dx, dx) + dot(dy, dy)):
            return 0.0
        add_multiple(now.x, length, dx)
        add_multiple(now.y, length, dy)
        pairs.move(length)
        return length

    def _to_boundary(self, room: float) -> float:
        """With no infeasibility to remove, a short step shows poor centring: keep farther off."""
        form = self.task.form
        is_plain = form.gamma and not (form.has_constraints or self.pairs.others)
        return min(TO_BOUNDARY, 0.7 + 0.3 * room) if is_plain else TO_BOUNDARY

    def _stiffness(self) -> float:
        x, y = self.iterate.x, self.iterate.y
        x_size = sqrt(dot(x, x) / max(x.size, 1)) + 1e-3 * self.x_size
        return (sqrt(dot(y, y) / max(y.size, 1)) + 1e-3 * self.y_size) / x_size

    def candidates(self) -> list[Point]:
        if not self.lengths:
            return []
        return self.lowering.invert(self.program.point(self.iterate.x, self.iterate.y))

    def observe(self, certificate: Certificate) -> None:
        self.errors.append(min([certificate.error, *self.errors[-1:]]))
        lengths, errors, now = self.lengths, self.errors, self.iterate
        self.best = min(self.best, certificate, key=lambda certificate: certificate.error)
        self.overlaps.append(overlap := dot(now.u, now.d))
        self.scale, is_flat = certificate.scale, len(errors) > 4 and errors[-1] >= 0.8 * errors[-5]
        # A sum whose terms all vanish may stay wrong until mu is very small.
        is_at_end = overlap <= ROUNDING * min(max(self.overlaps), self.scale or np.inf)
        if is_flat and overlap > self.overlaps[-5] / 100:
            is_at_end |= overlap <= 1e-3 * min(errors[-1], 1.0) * self.scale
        if self.task.settings.eps is None and errors[-1] <= DEFAULT_EPS and len(errors) > 1:
            # Polishing ends once a smaller mu no longer helps: what is left is rounding.
            self.is_stalled |= (
                errors[-1] > errors[-2] / 2 and overlap < errors[-1] * self.scale / 10
            )
        creep = 0.01 if self.restarts == len(ATTEMPTS) - 1 else 0.2
        is_blocked = lengths[-1] == 0 or (len(lengths) >= 8 and sum(lengths[-8:]) < creep)
        self.is_struggling = is_flat and (sum(lengths[-4:]) < 0.1 or len(lengths) > 40)
        if self.program.breaks_far_rows(now.x):
            self.tier += 1
            self._begin()
        elif (is_flat and is_at_end) or is_blocked or len(lengths) >= MOST_ITERATIONS:
            self.is_stalled = True

    def recover(self) -> bool:
        """Each attempt is made without the far rows, and then with them."""
        if self.program.has_far_rows:
            self.tier = ALL_TIERS
        elif self.restarts == len(ATTEMPTS) - 1:
            return False
        else:
            self.restarts, self.tier = self.restarts + 1, 0
        self._begin()
        return True

    def stride(self) -> int:
        """No step gains more than two digits, so the early ones need no check each."""
        if not self.overlaps:
            return 3 if self.degree and not self.program.has_far_rows else 1
        left = self.overlaps[-1] / (self.scale + 1e-300) / max(self.task.target, 1e-9)
        steps = 1 + sum(left > 100.0**k for k in range(1, LONGEST_STRIDE))
        return steps if self.lengths[-1] > 0.1 else 1
