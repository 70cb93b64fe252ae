"""The one test of optimality, shared by every algorithm. `docs/accuracy.md` has its formulas.

For x where G is finite and y in the dual sets, the duality gap is a sum of nonnegative parts:
for each block, how far <s, y> falls short of its maximum, and for G, how far G + <K'y, .> can
still fall from x. Summing the parts, rather than subtracting two values, loses no digits to
offsets or constants. The gap is a bound if both points are feasible. Otherwise the claim is a
backward error, and the gap includes what the residuals are worth.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import NOISE, ROUNDING, ZERO, Array
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Descent
from .components import Components
from .decrement import decrement
from .feasibility import Feasibility
from .rescaling import rescaled
from .scales import Scales
from .stationarity import Slopes, stationarity
from .zero_objective import ZeroObjective

INACCURATE = 1e-4
LEAST_BUDGET, BUDGET_SHARE = 1e7, 0.1  # The decrement's work, and its share of the solve's.

Audit = Callable[[Point], float]
"""The relative error of a point in the problem that the form was compiled from."""


@dataclass(frozen=True)
class Certificate:
    """How far a point is from optimal. The gap and the residuals are relative."""

    point: Point
    objective: float = np.inf
    scale: float = 0.0
    """What the gap is relative to: the size of the objective, without its constant."""
    gap: float = np.inf
    violation: float = np.inf
    """The primal residual of the form."""
    dual_residual: float = np.inf
    audit_error: float = 0.0
    slopes: Slopes | None = None
    """Those of the dual residual, unless y is dual feasible."""
    has_decrement: bool | None = None
    """Whether Newton's decrement of the slopes was settled. None if it has not been tried."""

    @property
    def primal_residual(self) -> float:
        return max(self.violation, self.audit_error)

    @property
    def error(self) -> float:
        errors = (self.gap, self.violation, self.audit_error, self.dual_residual)
        return np.inf if np.isnan(sum(errors)) else max(errors)

    @property
    def gap_is_bound(self) -> bool:
        is_feasible = self.violation == 0 and self.audit_error <= ZERO
        return bool(is_feasible and self.slopes is None and self.gap < np.inf)


class Certifier:
    """Measures points of one form, for a solve that aims at the error `target`.

    It may settle for a larger `eps`. A point within that is `confirmed`, unless it is 0.
    """

    def __init__(
        self, form: Form, target: float = 1e-6, audit: Audit | None = None, eps: float = 1e-6
    ) -> None:
        self.form, self.target, self.audit, self.eps = form, target, audit, eps
        self.components, self._zero_objective = Components(form), ZeroObjective(form)
        self.work_spent = 0.0
        """That of the solve so far, which sets the budget of the decrement."""

    def __call__(self, point: Point) -> Certificate:
        form, x = self.form, self.form.G.project(point.x)
        ys = [self._multipliers(*pair) for pair in zip(form.blocks, point.y, strict=True)]
        point = Point(x, ys, point.w)
        s = [block.affine(x) for block in form.blocks]
        descents = form.G.descents(x, form.adjoint(ys), point.w)
        best = self._measure(point, s, next(descents))
        while (best.error > self.target or best.violation > ZERO) and (one := next(descents, None)):
            best = min(best, self._measure(point, s, one), key=lambda measured: measured.error)
        if self.audit and best.error <= max(INACCURATE, self.eps):
            best = replace(best, audit_error=self.audit(point))
        return self.confirmed(best, self.eps) if best.error <= self.eps else best

    def confirmed(self, one: Certificate, allowed: float) -> Certificate:
        """Settle the slopes of a last point: by a bound if one meets the target, and otherwise by
        Newton's decrement, as far as it takes to compare the gap with what is `allowed`."""
        if one.slopes is None or one.has_decrement is not None or not one.scale:
            return one
        form, x, slopes, (lower, upper) = self.form, one.point.x, one.slopes.values, self.form.box
        room = np.where(slopes > 0, x - lower, np.where(slopes < 0, upper - x, 0.0))
        gap = one.gap + (dot(np.abs(slopes), room) - one.slopes.estimate) / one.scale
        if gap <= self.target:
            return replace(one, gap=gap, slopes=None)
        if point := rescaled(form, one.point, slopes):
            s = [block.affine(x) for block in form.blocks]
            for descent in form.G.descents(x, form.adjoint(point.y), point.w):
                bound = self._measure(point, s, descent)
                if bound.slopes is None and bound.error <= self.target:
                    return replace(bound, audit_error=one.audit_error)
        budget = LEAST_BUDGET + BUDGET_SHARE * self.work_spent
        more, is_settled = decrement(form, one.point, slopes, one.scale, allowed - one.gap, budget)
        return replace(one, gap=one.gap + more, has_decrement=is_settled)

    def _multipliers(self, block: Block, y: Array) -> Array:
        """Constraints on a component that costs nothing have the multiplier zero."""
        if not block.set.is_constraint or (has_cost := self.components.has_cost).all():
            return y
        return np.where(has_cost[self.components.of_rows(block)], y, 0.0)

    def _measure(self, point: Point, s: list[Array], descent: Descent) -> Certificate:
        form, (value, gap, flat) = self.form, descent
        scales = Scales(self.components, point.x, flat.mask if flat else None)
        terms, multipliers, constraints = abs(value), np.zeros(form.size), []
        for block, s_j, y in zip(form.blocks, s, point.y, strict=True):
            if block.set.is_constraint:
                excess = block.set.project(s_j)
                gap += abs(dot(s_j - excess, y)) + dot(np.abs(excess), np.abs(y))
                block.K.magnitude.add_adjoint(np.abs(y), multipliers)
                constraints.append((block, s_j, excess, y))
            else:
                term = block.set.support(s_j)
                if term == np.inf:  # Outside the domain of a loss, nothing can be measured.
                    return Certificate(point)
                value, terms = value + term, terms + abs(term)
                terms += dot(np.abs(s_j), np.abs(y)) if block.set.loss else 0.0
                gap += max(term + block.set.h(y) - dot(s_j, y), 0.0)
        objective = value + form.G.constant
        size = min(abs(value), abs(objective))
        rounding = self._zero_objective.rounding(point, s, scales, size, terms)
        scale = max(size, rounding_floor(rounding, self.target))
        violation, dual_residual, slopes = 0.0, 0.0, None
        if flat:
            of_slopes, dual_residual, slopes = stationarity(point, flat, multipliers, scales, scale)
            gap, violation = gap + of_slopes, NOISE * scales.beyond_cap
        if constraints:
            feasibility = Feasibility(scales, multipliers, np.inf if rounding else scale)
            violation = float(np.max([violation, *(feasibility.residual(*c) for c in constraints)]))
        if self.eps > self.target and gap > self.target * scale:  # A floor allows eps no more.
            scale = max(size, scale * self.target / self.eps)
        gap = relative_gap(gap, scale)
        return Certificate(point, objective, scale, gap, violation, dual_residual, slopes=slopes)


def relative_gap(gap: float, scale: float) -> float:
    return gap / scale if scale > 0 else np.inf if gap else 0.0


def rounding_floor(rounding: float, target: float) -> float:
    """The scale at which a gap of four times the `rounding` just meets the target."""
    return 4 * rounding / max(target, ROUNDING)
