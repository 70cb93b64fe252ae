"""Proximal Newton steps (Lee, Sun and Saunders, 2014) on a working set (Massias et al., 2018).

Each step minimises the kinks and bounds plus the second-order model of all the rest, which is a
weighted least-squares problem, and searches along the way there.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import ROUNDING, Array, Index, largest
from ...certificate.certificate import Certificate
from ...estimate import Estimate
from ...kernels.linear import dot
from ...problem.form import Point
from ...problem.operators import Operator
from ..algorithm import Algorithm, Task, Unsuitable
from ..features import Features
from ..first_order.splitting import Splitting, kinks
from ..pricing import most_wanted
from .curvature import LazyCurvature, cheapest_curvature
from .model import minimise_model
from .pieces import Pieces
from .search import LONGEST, inner_point, step_length
from .smooth import hessian, is_smooth, smooth_terms

LEAST_ADDED = 200  # Entries that may join the working set in one step.
EXTRA = 30  # Entries that join although they are optimal so far, which can save a step.
LEAST_COLUMN = 8  # Entries in a column of data, on average. Shorter ones may lie on a grid.
COSTLY_PRODUCT = 1e5  # The work of a product, from which steps go unchecked until they settle.
MOST_STEPS = 200
PATIENCE = 8  # Steps in which the error or the objective must gain something.


class ProximalNewton(Algorithm):
    """For losses and squares of affine expressions, with kinks and bounds on plain entries."""

    name = "proximal_newton"

    def __init__(self, task: Task) -> None:
        form = task.form
        self.form, self.splitting = form, task.features.splitting
        if not _applies(self.splitting):
            raise Unsuitable(
                'algorithm="proximal_newton" needs squares, huber, or a loss such as logistic, exp '
                "or log that is finite at the start, with only 1-norms and bounds on plain entries "
                'beside it. Use algorithm="auto".'
            )
        assert form.G.separable
        self.G, self.terms = form.G.separable, smooth_terms(form)
        self.has_loss = any(term.set.loss for term in self.terms)
        self.operators = [term.K for term in self.terms]
        self.product_work = sum(K.work for K in self.operators)
        own = kinks(self.splitting.absorbed, form.size)
        self.pieces = Pieces(*own, self.G.lower, self.G.upper)
        self._working: tuple[Index, list[Operator]] = (np.arange(form.size), self.operators)
        self._move(task.start.point.x if np.isfinite(task.start.objective) else inner_point(form))
        self.kernel, self.work = "working set", 3e5 + 20 * self.product_work
        self.history: list[tuple[float, float]] = []
        self.length, self.huber_share, self.spent = 1.0, 1.0, 0.0

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        form, G, splitting = features.form, features.form.G.separable, features.splitting
        entries = sum(term.K.entries for term in smooth_terms(form))
        is_data = entries >= LEAST_COLUMN * form.size
        if not (G and (features.has_losses or is_data) and _applies(splitting)):
            return None
        at_rest = np.count_nonzero((form.anchor == G.lower) | (form.anchor == G.upper))
        at_rest += sum(block.set.size for block in splitting.absorbed)
        is_quadratic = not any(block.set.is_curved for block in form.blocks)
        if 2 * at_rest < form.size and is_quadratic:
            return None  # Plain least squares has better methods.
        reason = "the loss is smooth, and the rest acts on single entries"
        # The model of squares is exact. A step on Huber's function spends longer in Python.
        steps, overhead = (3, 1e6) if is_quadratic else (6, 3e5 if features.has_losses else 4e6)
        return features.first_order(overhead + 5 * features.product_work, steps, reason)

    def advance(self, iterations: int) -> int | None:
        for taken in range(1, iterations + 1):
            if self._step() and self.product_work > COSTLY_PRODUCT:
                return taken
        return None

    def _move(self, x: Array) -> None:
        self.x, self.s = x, {term: term.affine(x) for term in self.terms}
        self.gradient = np.zeros(x.size)
        self.G.add_gradient(x, self.gradient)
        for term, s in self.s.items():
            term.K.add_adjoint(term.set.subgradient(s), self.gradient)
        self.excess = self.pieces.excess(x, self.gradient)

    def _working_set(self) -> Index:
        """The entries that are free, and those that violate optimality or nearly do."""
        is_working, (last, _) = self.pieces.is_free(self.x), self._working
        scores = np.where(is_working, -np.inf, self.excess)
        is_wanted = is_working | (scores > 0)
        if last.size < scores.size and is_wanted[last].sum() == is_wanted.sum() > last.size / 2:
            return last
        added = min(max(LEAST_ADDED, is_working.sum()), EXTRA + 2 * (scores > 0).sum())
        is_working[most_wanted(scores, int(added))] = True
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
        if not (self.excess.max() > 0 and np.isfinite(gradient).all()):
            self.length = 0.0
            return True
        operators, steepness = self._restricted(index), np.maximum(self.excess[index], 0.0)
        hessians = [hessian(term.set, s, self.huber_share) for term, s in self.s.items()]
        terms = list(zip(operators, hessians, strict=True))
        kind, work = cheapest_curvature(terms, index.size)
        self.kernel, self.work = kind.name, 3e5 + work + 5 * self.product_work
        self.spent += self.work
        is_whole = sum(K.work for K in operators) > self.product_work / 2
        self.is_outpaced = kind is LazyCurvature and is_whole and not self.has_loss
        # The model of squares is exact, so less damping saves them a step.
        reach = LONGEST * (1 if self.has_loss else 100) * (largest(x) or 1.0)
        damping = np.maximum(steepness, 1e-6 * largest(steepness)) / reach
        H, u = kind(self.G.weight[index] + damping + 1e-300, terms), x.copy()
        u[index], predicted = minimise_model(H, self.pieces.take(index), x[index], gradient[index])
        change, size = self._along(index, (u - x)[index], operators)
        self.length = step_length(change, 100 * ROUNDING * size, predicted)
        self.huber_share = min(self.huber_share * (0.1 if self.length >= 1 else 10), 1.0)
        self._move(u if self.length == 1 else self.G.project(x + self.length * (u - x)))
        if self.has_loss and predicted > size / 4:
            self._try_doubling()
        is_stationary = self.excess.max() <= 1e-6 * largest(self.gradient)
        return is_stationary or predicted <= 1e-7 * size or self.length == 0 or self.is_outpaced

    def _try_doubling(self) -> None:
        """Double x if that gains: with separable classes a step adds only one to the margin."""
        x = self.x
        change, _ = self._along(np.arange(x.size), x, self.operators)
        if np.array_equal(self.G.project(2 * x), 2 * x) and change(1.0) < 0:
            self._move(2 * x)

    def _along(
        self, index: Index, d: Array, operators: list[Operator]
    ) -> tuple[Callable[[float], float], float]:
        """The change of the objective as x[index] moves by t d, and the size of its terms."""
        G, x, pieces = self.G, self.x[index], self.pieces.take(index)
        lines = [(*pair, K.apply(d)) for pair, K in zip(self.s.items(), operators, strict=True)]
        weight, centre, linear = G.weight[index], G.centre[index], G.linear[index]

        def terms(t: float) -> Array:
            u = x + t * d
            is_outside = t > 1 and ((u < pieces.lower) | (u > pieces.upper)).any()
            own = np.inf if is_outside else dot(weight, (u - centre) ** 2) / 2 + dot(linear, u)
            smooth = [term.set.support(s + t * move) for term, s, move in lines]
            return np.array([own, pieces.rise(x, u), *smooth])

        before = terms(0.0)
        return lambda t: float((terms(t) - before).sum()), np.abs(before).sum()

    def candidates(self) -> list[Point]:
        y = [block.set.subgradient(self.s[block]) for block in self.splitting.dual]
        is_disjoint = not any(block in self.s for block in self.splitting.absorbed)
        gradient = self.gradient if is_disjoint else None
        return [self.splitting.point(Point(self.x, y), 1.0, gradient)]

    def observe(self, certificate: Certificate) -> None:
        self.history.append((certificate.error, certificate.objective))
        errors, values = np.array(self.history).T
        is_flat = len(errors) > PATIENCE and errors[-PATIENCE:].min() > errors[:-PATIENCE].min() / 2
        has_levelled = is_flat and values[-PATIENCE] - values[-1] <= 1e-6 * certificate.scale
        self.is_struggling = is_flat
        self.is_stalled = has_levelled or self.length == 0 or len(errors) >= MOST_STEPS

    def work_at_stake(self) -> tuple[float, float]:
        return (0.0, 0.0) if self.has_loss else (self.spent, self.spent)

    def stride(self) -> int:
        return 8 if self.product_work > COSTLY_PRODUCT and len(self.history) < 3 else 1


def _applies(splitting: Splitting) -> bool:
    form = splitting.form
    G, losses = form.G.separable, [block.set.loss for block in form.blocks if block.set.loss]
    if not (G and smooth_terms(form)) or G.regions or form.G.coupling.P:
        return False
    is_scalar = all(is_smooth(block.set) or block.set.box for block in splitting.absorbed)
    if splitting.chain or not (is_scalar and all(is_smooth(b.set) for b in splitting.dual)):
        return False
    has_domain = any(loss.domain for loss in losses)
    return not has_domain or bool(np.isfinite(form.objective(inner_point(form))))
