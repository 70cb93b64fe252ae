"""The one test of optimality, shared by every algorithm. `docs/accuracy.md` states its rules.

For x where G is finite and y in the dual sets, the duality gap is a sum of nonnegative parts:
for each block, how far <s, y> falls short of its maximum, and for G, how far G + <K'y, .> can
still fall from x. Summing the parts, rather than subtracting two values, loses no digits to
offsets or constants.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import NOISE, ROUNDING, ZERO, Array
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Descent
from .directions import hidden_gap
from .feasibility import Feasibility
from .idle_ties import without_idle_ties
from .parts import Parts
from .sizes import Sizes
from .stationarity import Stationarity
from .vanishing import Vanishing

INACCURATE = 1e-4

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
    primal_residual: float = np.inf
    dual_residual: float = np.inf
    unaudited: float | None = None
    """The primal residual of the form alone, if an audit has added to it."""
    slopes: Array | None = None
    """What makes up the dual residual, until the certificate is `confirmed`."""

    @property
    def violation(self) -> float:
        return self.primal_residual if self.unaudited is None else self.unaudited

    @property
    def error(self) -> float:
        errors = (self.gap, self.primal_residual, self.dual_residual)
        return np.inf if np.isnan(sum(errors)) else max(errors)


class Certifier:
    """Measures points of one form, for a solve that aims at the error `target`.

    It may settle for a larger `eps`. A point within that is `confirmed`.
    """

    def __init__(
        self, form: Form, target: float = 1e-6, audit: Audit | None = None, eps: float = 0.0
    ) -> None:
        self.form, self.target, self.audit, self.eps = form, target, audit, eps
        self.parts = Parts(form)
        self._stationarity, self._vanishing = Stationarity(self.parts), Vanishing(self.parts)

    def __call__(self, point: Point) -> Certificate:
        form, x = self.form, self.form.G.project(point.x)
        ys = [self._priced(*pair) for pair in zip(form.blocks, point.y, strict=True)]
        point = Point(x, ys, point.w)
        s = [block.affine(x) for block in form.blocks]
        descents = form.G.descents(x, form.adjoint(ys), point.w)
        best = self._measure(point, s, next(descents))
        while (best.error > self.target or best.violation > ZERO) and (one := next(descents, None)):
            best = min(best, self._measure(point, s, one), key=lambda measured: measured.error)
        if self.audit and best.error <= max(INACCURATE, self.eps):
            own = best.primal_residual
            best = replace(best, primal_residual=max(own, self.audit(point)), unaudited=own)
        return self.confirmed(best) if best.error <= self.eps else best

    def confirmed(self, one: Certificate) -> Certificate:
        """The certificate with the tests that are too dear for any but a last point."""
        if one.slopes is not None and one.dual_residual > 10 * NOISE:
            hidden = hidden_gap(self.form, one.point, one.slopes, one.scale)
            one = replace(one, gap=one.gap + hidden, slopes=None)
        if apart := without_idle_ties(self.form, one.point):
            again = Certifier(apart[0], self.target)(apart[1])
            names = ("gap", "primal_residual", "dual_residual")
            worst = {name: max(getattr(one, name), getattr(again, name)) for name in names}
            one = replace(one, unaudited=max(one.violation, again.violation), **worst)
        return one

    def _priced(self, block: Block, y: Array) -> Array:
        """Constraints on a part that costs nothing have the multiplier zero."""
        if not block.set.is_constraint or self.parts.has_cost.all():
            return y
        return np.where(self.parts.has_cost[self.parts.of_rows(block)], y, 0.0)

    def _measure(self, point: Point, s: list[Array], descent: Descent) -> Certificate:
        form, (value, gap, flat) = self.form, descent
        sizes = Sizes(self.parts, point.x, flat.mask if flat else None)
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
        own_scale = min(abs(value), abs(objective))
        rounding = self._vanishing(point, s, sizes, own_scale, terms)
        scale = max(own_scale, rounding_floor(rounding, self.target))
        primal_residual, dual_residual, slopes = 0.0, 0.0, None
        if flat:
            fall, dual_residual, slopes = self._stationarity(point, flat, multipliers, sizes, scale)
            gap, primal_residual = gap + fall, max(NOISE * (sizes.drift - 1), 0.0)
        if constraints:
            feasibility = Feasibility(sizes, multipliers, np.inf if rounding else scale)
            misses = [feasibility.violation(*one) for one in constraints]
            primal_residual = float(np.max([primal_residual, *misses]))
        if self.eps > self.target and gap > self.target * scale:  # A floor allows eps no more.
            scale = max(own_scale, scale * self.target / self.eps)
        gap = relative_gap(gap, scale)
        return Certificate(
            point, objective, scale, gap, primal_residual, dual_residual, None, slopes
        )


def relative_gap(gap: float, scale: float) -> float:
    return gap / scale if scale > 0 else np.inf if gap else 0.0


def rounding_floor(rounding: float, target: float) -> float:
    """The scale at which a gap of four times the `rounding` just meets the target."""
    return 4 * rounding / max(target, ROUNDING)
