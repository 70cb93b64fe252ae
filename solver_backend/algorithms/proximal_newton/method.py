"""Proximal Newton steps (Lee, Sun and Saunders, 2014) on a working set (Massias et al., 2018).

Each step minimises the kinks and bounds plus the second-order model of all the rest, which is a
weighted least-squares problem, and searches along the way there.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import ROUNDING, Array, Index, largest
from ...problem.form import Form, Point
from ...problem.operators import Operator
from ...verdict.certificate import Certificate
from ..algorithm import Algorithm, Task, Unsuitable
from ..pricing import most_wanted
from ..splitting import Splitting
from .curvature import Products, cheapest_curvature
from .model import minimise_model
from .pieces import Pieces
from .search import LONGEST, inner_point, step_length
from .smooth import hessian, is_smooth, smooth_terms

LEAST_ADDED = 200  # Entries that may join the working set in one step.
LEAST_COLUMN = 8  # Entries in a column of data, on average. Shorter ones may lie on a grid.
LEAST_DATA = 20_000  # Entries, below which other methods are as quick on squares.
DEAR_CHECK = 1e5  # The work of a product, from which steps go unchecked until they settle.
MOST_STEPS = 200
PATIENCE = 8  # Steps in which the error or the objective must gain something.


class ProximalNewton(Algorithm):
    """For losses and squares of affine expressions, with kinks and bounds on plain entries."""

    name = "proximal_newton"

    def __init__(self, task: Task) -> None:
        if not _is_fit(form := task.form):
            raise Unsuitable(
                'algorithm="proximal_newton" needs squares, huber, or a loss such as logistic, exp '
                "or log that is finite at the start, with only 1-norms and bounds on plain entries "
                'beside it. Use algorithm="auto".'
            )
        self.form, self.splitting = form, Splitting(form, literal=False)
        assert form.G.separable
        self.G, self.terms = form.G.separable, smooth_terms(form)
        self.has_loss = any(term.set.loss for term in self.terms)
        self.operators = [term.K for term in self.terms]
        self.product_work = sum(K.work for K in self.operators)
        self.pieces = Pieces(*self.splitting.kinks(), self.G.lower, self.G.upper)
        self._working: tuple[Index, list[Operator]] = (np.arange(form.size), self.operators)
        self._move(task.start.point.x if np.isfinite(task.start.objective) else inner_point(form))
        self.kernel, self.work = "working set", 3e5 + 20 * self.product_work
        self.history: list[tuple[float, float]] = []
        self.rho, self.length, self.caution, self.spent = 1.0, 1.0, 1.0, 0.0

    @staticmethod
    def suits(form: Form) -> str | None:
        if any(block.set.loss for block in form.blocks):
            return "the loss is smooth, and the rest acts on single entries" * _is_fit(form) or None
        G, entries = form.G.separable, sum(term.K.entries for term in smooth_terms(form))
        if not (G and entries >= max(LEAST_COLUMN * form.size, LEAST_DATA) and _is_fit(form)):
            return None
        pieces = Pieces(*Splitting(form, literal=False).kinks(), G.lower, G.upper)
        least, most = pieces.slopes(form.anchor)
        if (least < most).mean() < 0.5 and not any(b.set.is_curved for b in form.blocks):
            return None
        return "the fit is piecewise quadratic, and the rest acts on single entries"

    def advance(self, iterations: int) -> int | None:
        for taken in range(1, iterations + 1):
            if self._step() and self.product_work > DEAR_CHECK:
                return taken
        return None

    def _move(self, x: Array) -> None:
        (index, operators), rest = self._working, x.copy()
        rest[index], self.x = 0.0, x
        self.s = {
            term: K.apply(x[index], term.affine(rest) if rest.any() else term.c)
            for term, K in zip(self.terms, operators, strict=True)
        }
        self.gradient = np.zeros(x.size)
        self.G.add_gradient(x, self.gradient)
        for term, s in self.s.items():
            term.K.add_adjoint(term.set.subgradient(s), self.gradient)
        self.steepness = np.maximum(self.pieces.excess(x, self.gradient), 0.0)

    def _working_set(self) -> Index:
        """The entries that are free, and the others that most want to move."""
        is_working = np.equal(*self.pieces.slopes(self.x))
        added = max(LEAST_ADDED, int(is_working.sum()))
        is_working[most_wanted(np.where(is_working, 0.0, self.steepness), added, 0.0)] = True
        if is_working.mean() > 0.8 or is_working.size <= LEAST_ADDED:  # A copy would not pay.
            is_working[:] = True
        return np.flatnonzero(is_working)

    def _restricted(self, index: Index) -> list[Operator]:
        if not np.array_equal(index, self._working[0]):
            is_whole = index.size == self.form.size
            self._working = index, [K if is_whole else K.restricted(index) for K in self.operators]
        return self._working[1]

    def _step(self) -> bool:
        """Returns whether a check is due."""
        x, gradient, index = self.x, self.gradient, self._working_set()
        if not (self.steepness.any() and np.isfinite(gradient).all()):
            self.length = 0.0
            return True
        operators, steepness = self._restricted(index), self.steepness[index]
        hessians = [hessian(term.set, s, self.caution) for term, s in self.s.items()]
        parts = list(zip(operators, hessians, strict=True))
        kind, work = cheapest_curvature(parts, index.size)
        self.kernel, self.work = kind.name, 3e5 + work + 5 * self.product_work
        self.spent += self.work
        is_whole = sum(K.work for K in operators) > self.product_work / 2
        self.is_outpaced = kind is Products and is_whole and not self.has_loss
        damping = np.maximum(steepness, 1e-6 * largest(steepness)) / (LONGEST * (largest(x) or 1.0))
        H, u = kind(self.G.weight[index] + damping + 1e-300, parts), x.copy()
        u[index], promised = minimise_model(H, self.pieces.take(index), x[index], gradient[index])
        change, size = self._along(u - x, [K.apply((u - x)[index]) for K in operators])
        self.length = step_length(change, 100 * ROUNDING * size, promised)
        self.caution = min(self.caution * (0.1 if self.length >= 1 else 10), 1.0)
        self._move(u if self.length == 1 else self.G.project(x + self.length * (u - x)))
        if self.has_loss and promised > size / 4:
            self._stretch()
        is_level = largest(self.steepness) <= 1e-6 * largest(self.gradient)
        return is_level or promised <= 1e-7 * size or self.length == 0 or self.is_outpaced

    def _stretch(self) -> None:
        """Double x if that gains. Between separable classes a step adds only one to the margin."""
        x, moves = self.x, [s - term.c for term, s in self.s.items()]
        if np.array_equal(self.G.project(2 * x), 2 * x) and self._along(x, moves)[0](1.0) < 0:
            self._move(2 * x)

    def _along(self, d: Array, moves: list[Array]) -> tuple[Callable[[float], float], float]:
        """The change of the objective from x to x + t d, and the size of its terms."""
        G, x, lines = self.G, self.x, list(zip(self.s.items(), moves, strict=True))

        def terms(t: float) -> Array:
            u = x + t * d
            is_outside = t > 1 and not np.array_equal(u, G.project(u))
            own = [np.inf if is_outside else G.add_gradient(u, 0 * u), self.pieces.rise(x, u)]
            return np.array(own + [term.set.support(s + t * move) for (term, s), move in lines])

        before = terms(0.0)
        return lambda t: float((terms(t) - before).sum()), np.abs(before).sum()

    def candidates(self) -> list[Point]:
        y = [block.set.subgradient(self.s[block]) for block in self.splitting.dual]
        return [self.splitting.point(Point(self.x, y), self.rho)]

    def observe(self, certificate: Certificate) -> None:
        self.history.append((certificate.error, certificate.objective))
        errors, values = np.array(self.history).T
        is_flat = len(errors) > PATIENCE and errors[-PATIENCE:].min() > errors[:-PATIENCE].min() / 2
        is_level = is_flat and values[-PATIENCE] - values[-1] <= 1e-6 * certificate.scale
        self.is_struggling = is_flat
        self.is_stalled = is_level or self.length == 0 or len(errors) >= MOST_STEPS

    def work_at_stake(self) -> tuple[float, float]:
        return (0.0, 0.0) if self.has_loss else (self.spent, self.spent)

    def stride(self) -> int:
        return 8 if self.product_work > DEAR_CHECK and len(self.history) < 3 else 1


def _is_fit(form: Form) -> bool:
    G, losses = form.G.separable, [block.set.loss for block in form.blocks if block.set.loss]
    if not (G and smooth_terms(form)) or G.regions or form.G.coupling.P:
        return False
    splitting = Splitting(form, literal=False)
    is_scalar = all(is_smooth(block.set) or block.set.box for block in splitting.absorbed)
    if splitting.chain or not (is_scalar and all(is_smooth(b.set) for b in splitting.dual)):
        return False
    has_domain = any(loss.domain for loss in losses)
    return not has_domain or bool(np.isfinite(form.objective(inner_point(form))))
