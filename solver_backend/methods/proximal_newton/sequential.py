"""Proximal Newton steps whose models keep any penalties and constraints.

A loss of many rows and few unknowns shrinks to a small quadratic, so each model is a small form,
which the backend solves like any other.
"""

from itertools import repeat

import numpy as np

from ...arrays import ROUNDING, Array, as_sparse
from ...certificate.certificate import INACCURATE, Certificate
from ...estimate import Estimate
from ...kernels.linear import dot
from ...linalg import BLAS_FLOP
from ...problem.block import Block
from ...problem.form import Form, Point
from ...problem.functions import Quadratic
from ...problem.operators import as_operator
from ...settings import DEFAULT_EPS
from ..algorithm import Algorithm, Task, Unsuitable
from ..features import Features
from .curvature import DenseCurvature
from .search import inner_point, step_length

MOST_UNKNOWNS = 1500
LEAST_HEIGHT = 2  # Rows of the losses for each unknown.
MOST_STEPS = 40


class Sequential(Algorithm):
    """Sequential quadratic programming, with an exact penalty on the violation of the start."""

    name, kernel = "sequential", "quadratic models"

    def __init__(self, task: Task) -> None:
        if not _applies(form := task.form):
            raise Unsuitable(
                'algorithm="sequential" needs a loss such as logistic, exp or log that is finite '
                f'at the start, and at most {MOST_UNKNOWNS} unknowns. Use algorithm="auto".'
            )
        self.task, self.form, self.errors = task, form, [1.0]
        self.losses = {block: block.set.loss for block in form.blocks if block.set.loss}
        self.others = [block for block in form.blocks if not block.set.loss]
        x = task.start.point.x if np.isfinite(task.start.objective) else inner_point(form)
        self.point, self.length = Point(x, [block.set.start() for block in self.others]), 1.0
        self.work = _step_work(form)

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        form = features.form
        losses = [block.K for block in form.blocks if block.set.loss]
        is_tall = sum(K.shape[0] for K in losses) >= LEAST_HEIGHT * form.size
        if not (is_tall and sum(K.entries for K in losses) < np.inf and _applies(form)):
            return None
        reason = "the loss is smooth, and has far more rows than unknowns"
        own = features.first_order(_step_work(form), 4, reason)
        return own._replace(bytes=own.bytes + 100 * form.size**2)

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._step()

    def _step(self) -> None:
        form, x = self.form, self.point.x
        # The next error may be the square of the last, and a model's gap is the square of that.
        model, gap = self._model(x), min(max(min(self.errors[-1], 1.0) ** 4, 1e-14), 1e-6)
        search = self.task.search(model, self.point, gap)
        found = min((one for _, one in search), key=lambda one: one.error)
        if found.error > INACCURATE:
            self.length = 0.0
            return
        d, before = found.point.x - x, form.objective(x)
        penalty = 2 * sum(map(_weighted_violation, self.others, found.point.y, repeat(x)))
        predicted = model.objective(x) - found.objective + penalty

        def change(t: float) -> float:
            return np.inf if t > 1 else form.objective(x + t * d) - before - t * penalty

        noise = 100 * ROUNDING * abs(before) + found.gap * found.scale
        self.length = step_length(change, noise, predicted)
        u = found.point.x if self.length == 1 else x + self.length * d
        self.point = Point(u, found.point.y)

    def _model(self, x: Array) -> Form:
        """The form with its losses replaced by their expansion about x."""
        G, coupling, slope, terms = self.form.G.separable, self.form.G.coupling, 0 * x, []
        assert G is not None
        for block, loss in self.losses.items():
            block.K.add_adjoint(loss.gradient(s := block.affine(x)), slope)
            terms.append((block.K, loss.hessian(s)))
        H = DenseCurvature(0 * x, terms).H
        P = as_sparse((H + H.T) / 2)
        quadratic = Quadratic(
            x.size,
            weight=G.weight,
            centre=G.centre,
            linear=G.linear + slope - H @ x,
            B=coupling.B,
            d=coupling.d,
            P=coupling.P + as_operator(P) if coupling.P else P,
            lower=G.lower,
            upper=G.upper,
            regions=G.regions,
        )
        return Form(quadratic, self.others)

    def candidates(self) -> list[Point]:
        x, y = self.point.x, dict(zip(self.others, self.point.y, strict=True))
        y |= {block: loss.gradient(block.affine(x)) for block, loss in self.losses.items()}
        return [Point(x, [y[block] for block in self.form.blocks])]

    def observe(self, certificate: Certificate) -> None:
        errors = self.errors
        errors.append(certificate.error)
        has_levelled = min(errors[:-1]) < DEFAULT_EPS and errors[-1] > min(errors[:-1]) / 2
        self.is_stalled = has_levelled or self.length == 0 or len(errors) > MOST_STEPS

    def stride(self) -> int:
        return 1


def _applies(form: Form) -> bool:
    losses = [block.set.loss for block in form.blocks if block.set.loss]
    if not (form.G.separable and losses and all(loss.has_hessian for loss in losses)):
        return False
    return form.size <= MOST_UNKNOWNS and bool(np.isfinite(form.objective(inner_point(form))))


def _weighted_violation(block: Block, y: Array, x: Array) -> float:
    if not block.set.is_constraint:
        return 0.0
    return dot(np.abs(block.set.project(block.affine(x))), np.abs(y))


def _step_work(form: Form) -> float:
    return 1e7 + sum(BLAS_FLOP * b.K.entries * form.size for b in form.blocks if b.set.loss)
