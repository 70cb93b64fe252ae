"""Proximal Newton steps (Lee, Sun and Saunders, 2014) on a working set (Massias et al., 2018).

Each step minimises the kinks and bounds plus the second-order model of all the rest, which is a
weighted least-squares problem, and searches along the way there.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import ROUNDING, Array, Index, largest
from ...problem.form import Form, Point
from ...problem.losses import Hessian
from ...problem.operators import Operator
from ...verdict.certificate import Certificate
from ..algorithm import Algorithm, Task, Unsuitable
from ..splitting import Splitting
from .curvature import cheaper_curvature
from .model import minimise_model
from .pieces import Pieces

LEAST_ADDED = 100  # Entries that may join the working set in one step.
LONGEST = 1e4  # The step along a direction without curvature, relative to x.
MOST_CUTS = 100
MOST_STEPS = 200
PATIENCE = 8  # Steps in which the error or the objective must gain something.


class ProximalNewton(Algorithm):
    """For losses and squares of affine expressions, with kinks and bounds on plain entries."""

    name = "proximal_newton"

    def __init__(self, task: Task) -> None:
        if not self.suits(form := task.form):
            raise Unsuitable(
                'algorithm="proximal_newton" needs a loss such as logistic, exp or log that is '
                "finite at the start, with only squares, and 1-norms and bounds on plain entries, "
                'beside it. Use algorithm="auto".'
            )
        self.form, self.splitting = form, Splitting(form, literal=False)
        assert form.G.separable
        self.G, self.B = form.G.separable, form.G.coupling.B
        self.losses = {block: block.set.loss for block in form.blocks if block.set.loss}
        self.operators = [block.K for block in self.losses] + form.G.coupling.operators
        self.pieces = Pieces(*self.splitting.kinks(), self.G.lower, self.G.upper)
        is_inside = np.isfinite(task.start.objective)
        self.x = task.start.point.x if is_inside else _inner_point(form)
        self.s = {block: block.affine(self.x) for block in form.blocks}
        self._working: tuple[Index, list[Operator]] = (np.arange(form.size), self.operators)
        self._choose(self._working_set(self._gradient())[0].size)
        self.history: list[tuple[float, float]] = []
        self.rho, self.length = 1.0, 1.0

    @staticmethod
    def suits(form: Form) -> str | None:
        G, losses = form.G.separable, [block.set.loss for block in form.blocks if block.set.loss]
        if not (G and losses and all(loss.has_hessian for loss in losses)):
            return None
        splitting = Splitting(form, literal=False)
        is_smooth = all(block.set.loss for block in splitting.dual) and not splitting.chain
        is_scalar = all(block.set.loss or block.set.box for block in splitting.absorbed)
        if not (is_smooth and is_scalar) or G.regions or form.G.coupling.P:
            return None
        if any(loss.domain for loss in losses) and not np.isfinite(
            form.objective(_inner_point(form))
        ):
            return None
        return "the loss is smooth, and the rest acts on single entries"

    def _choose(self, size: int) -> None:
        self.kind, work = cheaper_curvature(self.operators, size)
        self.kernel, self.work = self.kind.name, 3e5 + work + sum(K.work for K in self.operators)

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._step()

    def _gradient(self) -> Array:
        gradient = np.zeros(self.form.size)
        self.G.add_gradient(self.x, gradient)
        self.form.G.coupling.add_gradient(self.x, gradient)
        for block, loss in self.losses.items():
            block.K.add_adjoint(loss.gradient(self.s[block]), gradient)
        return gradient

    def _working_set(self, gradient: Array) -> tuple[Index, Array]:
        """The entries that are free and the others that most want to move, with their slopes."""
        least, most = self.pieces.slopes(self.x)
        steepness = np.abs(gradient + np.clip(-gradient, least, most))
        is_working = least == most
        waiting = np.flatnonzero(~is_working & (steepness > 0))
        added = max(LEAST_ADDED, int(is_working.sum()))
        is_working[waiting[np.argsort(-steepness[waiting])[:added]]] = True
        if is_working.mean() > 0.8 or is_working.size <= LEAST_ADDED:  # A copy would not pay.
            is_working[:] = True
        return np.flatnonzero(is_working), steepness[is_working]

    def _restricted(self, index: Index) -> list[Operator]:
        if not np.array_equal(index, self._working[0]):
            is_whole = index.size == self.form.size
            self._working = index, [K if is_whole else K.restricted(index) for K in self.operators]
        return self._working[1]

    def _step(self) -> None:
        x, gradient = self.x, self._gradient()
        index, steepness = self._working_set(gradient)
        if not (steepness.any() and np.isfinite(gradient).all()):
            self.length = 0.0
            return
        self._choose(index.size)
        hessians = [loss.hessian(self.s[block]) for block, loss in self.losses.items()]
        hessians += [Hessian(np.ones(self.B.shape[0]))] if self.B else []
        damping = np.maximum(steepness, 1e-6 * largest(steepness)) / (LONGEST * (largest(x) or 1.0))
        parts = list(zip(self._restricted(index), hessians, strict=True))
        H, u = self.kind(self.G.weight[index] + damping + 1e-300, parts), x.copy()
        u[index], promised = minimise_model(H, self.pieces.take(index), x[index], gradient[index])
        self.length = _length(*self._along(u - x), promised)
        self.x = u if self.length == 1 else self.G.project(x + self.length * (u - x))
        self.s = {block: block.affine(self.x) for block in self.form.blocks}

    def _along(self, d: Array) -> tuple[Callable[[float], float], float]:
        """The change of the objective from x to x + t d, and its rounding."""
        G, x, moves = self.form.G, self.x, {block: block.K.apply(d) for block in self.losses}

        def terms(t: float) -> Array:
            u = x + t * d
            is_outside = t > 1 and not np.array_equal(u, self.G.project(u))
            own = [np.inf if is_outside else G.value(u), self.pieces.rise(x, u)]
            return np.array(own + [b.set.support(self.s[b] + t * moves[b]) for b in moves])

        before = terms(0.0)
        return lambda t: float((terms(t) - before).sum()), 100 * ROUNDING * np.abs(before).sum()

    def candidates(self) -> list[Point]:
        y = [self.losses[block].gradient(self.s[block]) for block in self.splitting.dual]
        return [self.splitting.point(Point(self.x, y), self.rho)]

    def observe(self, certificate: Certificate) -> None:
        self.history.append((certificate.error, certificate.objective))
        errors, values = np.array(self.history).T
        is_flat = len(errors) > PATIENCE and errors[-PATIENCE:].min() > errors[:-PATIENCE].min() / 2
        is_level = is_flat and values[-PATIENCE] - values[-1] <= 1e-6 * certificate.scale
        self.is_struggling = is_flat
        self.is_stalled = is_level or self.length == 0 or len(errors) >= MOST_STEPS

    def stride(self) -> int:
        return 1


def _inner_point(form: Form) -> Array:
    """The start, or if that is outside a domain, the start with ones in place of its zeros."""
    x = form.start().x
    return x if np.isfinite(form.objective(x)) else form.G.project(np.where(x == 0, 1.0, x))


def _length(change: Callable[[float], float], rounding: float, promised: float) -> float:
    """Halve a step that gains too little. Double one that gains more than its model promised,
    as on the steep side of an exponential."""
    length, gain = 1.0, -change(1.0)
    if gain > 1.15 * promised + rounding:
        while length < LONGEST and (more := -change(2 * length)) > gain:
            length, gain = 2 * length, more
        return length
    for _ in range(MOST_CUTS):
        if gain >= 1e-2 * length * promised - rounding:
            return length
        length /= 2
        gain = -change(length)
    return 0.0
