"""The one test of optimality, shared by every algorithm. `docs/accuracy.md` states its rules.

For x where G is finite and y in the dual sets, the duality gap is a sum of nonnegative parts:
for each block, how far <s, y> falls short of its maximum, and for G, how far G + <K'y, .> can
still fall from x. Summing the parts, rather than subtracting two values, loses no digits to
offsets or constants.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import ROUNDING, ZERO, Array, largest, shrunk
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Descent, Flat
from .sizes import LEAST, MOST, Parts, Sizes

INACCURATE = 1e-4
NOISE = 4 * ROUNDING  # Of a sum, relative to its terms.

Audit = Callable[[Point], float]
"""The relative error of a point in the problem that the form was compiled from."""


@dataclass(frozen=True)
class Certificate:
    """How far a point is from optimal. The gap and the residuals are relative."""

    point: Point
    objective: float
    scale: float
    """What the gap is relative to: the size of the objective, without its constant."""
    gap: float
    primal_residual: float
    dual_residual: float

    @property
    def error(self) -> float:
        errors = (self.gap, self.primal_residual, self.dual_residual)
        return np.inf if np.isnan(sum(errors)) else max(errors)


class Certifier:
    """Measures points of one form, for a solve that aims at the error `target`."""

    def __init__(self, form: Form, target: float = 1e-6, audit: Audit | None = None) -> None:
        self.form, self.target, self.audit = form, target, audit

    @cached_property
    def parts(self) -> Parts:
        return Parts(self.form)

    def __call__(self, point: Point) -> Certificate:
        form, x = self.form, self.form.G.project(point.x)
        ys = [self._priced(*pair) for pair in zip(form.blocks, point.y, strict=True)]
        point = Point(x, ys, point.w)
        s = [block.affine(x) for block in form.blocks]
        descents = form.G.descents(x, form.adjoint(ys), point.w)
        best = min((self._measure(point, s, one) for one in descents), key=lambda one: one.error)
        if self.audit and best.error <= INACCURATE:
            return replace(best, primal_residual=max(best.primal_residual, self.audit(point)))
        return best

    def _priced(self, block: Block, y: Array) -> Array:
        """Constraints on a part that costs nothing have the multiplier zero."""
        if not block.set.is_constraint or self.parts.has_cost.all():
            return y
        return np.where(self.parts.has_cost[self.parts.of_rows(block)], y, 0.0)

    def _measure(self, point: Point, s: list[Array], descent: Descent) -> Certificate:
        form, (value, gap, flat) = self.form, descent
        violation = dual_residual = 0.0
        if flat or form.has_constraints:
            sizes = Sizes(self.parts, point.x, flat.mask if flat else None)
            violation = max(NOISE * sizes.drift - NOISE, 0.0)
        for block, s_j, y in zip(form.blocks, s, point.y, strict=True):
            if block.set.is_constraint:
                excess = block.set.project(s_j)
                gap += abs(dot(s_j - excess, y)) + dot(np.abs(excess), np.abs(y))
                violation = max(_violation(block, excess, sizes), violation)
            else:
                value += (term := block.set.support(s_j))
                gap += max(term + block.set.h(y) - dot(s_j, y), 0.0)
        objective = value + form.G.constant
        scale = min(abs(value), abs(objective))
        if flat:
            flat_gap, dual_residual = self._stationarity(point, flat, sizes, scale)
            gap += flat_gap
        if gap > max(self.target, 1e-9) * scale and self._floor(
            point, s, np.full(form.size, largest(point.x))
        ):
            sizes = Sizes(self.parts, point.x, flat.mask if flat else None)
            unit = self.parts.spread(sizes.unit)
            scale = max(scale, self._floor(point, s, np.clip(sizes.entries, unit, MOST * unit)))
        gap = gap / scale if scale > 0 else np.inf if gap else 0.0
        return Certificate(point, objective, scale, gap, violation, dual_residual)

    def _stationarity(
        self, point: Point, flat: Flat, sizes: Sizes, scale: float
    ) -> tuple[float, float]:
        """The gap and the dual residual of the entries that have no curvature.

        A slope towards a near bound adds its fall to the gap. Any other must be small beside its
        own terms, and adds an estimate: what separates the dual objective from the Lagrangian.
        """
        form, x, parts = self.form, point.x, self.parts
        costs, multipliers = flat.terms.copy(), np.zeros(form.size)
        for block, y in zip(form.blocks, point.y, strict=True):
            block.K.magnitude.add_adjoint(
                np.abs(y), multipliers if block.set.is_constraint else costs
            )
        unit, terms = parts.spread(parts.largest(costs)), costs + multipliers
        size = np.clip(terms, LEAST * unit * self._shares, MOST * unit)
        slope = flat.slope * flat.mask
        room = np.where(slope > 0, x - flat.lower, flat.upper - x)
        is_near = room * size <= 10 * scale / x.size
        loose = np.where(is_near, 0.0, slope)
        moved = x - form.anchor
        estimate = dot(
            loose,
            np.clip(np.where(np.abs(moved) < sizes.entries, moved, x), -sizes.reach, sizes.reach),
        )
        errors = np.abs(loose) + NOISE * (terms - size).clip(0) * flat.mask
        fall = dot(np.abs(slope), np.where(is_near, room, 0.0))
        return fall + abs(estimate), largest(errors / (np.maximum(size, errors) + 1e-300))

    @cached_property
    def _shares(self) -> Array:
        """Each entry's share of its rows, up to 1. One with a linear cost never lacks terms."""
        form, shares = self.form, np.zeros(self.form.size)
        for K in form.operators:
            K.magnitude.add_adjoint(1 / (K.row_sums + 1e-300), shares)
        return np.minimum(shares, form.G.separable.linear == 0 if form.G.separable else 1.0)

    def _floor(self, point: Point, s: list[Array], entries: Array) -> float:
        """What stands in for the objective if it is zero but for rounding, and otherwise 0.

        Rounding is that of an x whose entries have the given sizes, and counts row by row.
        """
        G, error = self.form.G, ZERO * entries
        value, terms = G.without_rounding(point.x, error)
        removed = abs(G.value(point.x) - G.constant - value)
        for block, s_j in zip(self.form.blocks, s, strict=True):
            if not block.set.is_constraint:
                term = block.set.support(shrunk(s_j, block.K.magnitude.apply(error)))
                value, terms = value + term, terms + abs(term)
                removed += abs(block.set.support(s_j) - term)
        if min(abs(value), abs(value + G.constant)) > ZERO * terms:
            return 0.0
        for block, y in zip(self.form.blocks, point.y, strict=True):
            terms += dot(block.K.magnitude.apply(entries, np.abs(block.c)), np.abs(y))
        return 4 * (ZERO * terms + removed) / max(self.target, ROUNDING)


def _violation(block: Block, excess: Array, sizes: Sizes) -> float:
    """The worst violation beyond rounding, relative to its own row or cone."""
    level, magnitude, c = block.set.level, block.K.magnitude, np.abs(block.c)
    violations = level(np.abs(excess)) - NOISE * level(sizes.terms[block] + c)
    own = magnitude.apply(sizes.counted)
    reach = sizes.reach if sizes.reach.size == 1 else sizes.reach[block.K.leading_columns]
    size = level(own + np.minimum(c, reach * level(block.K.row_sums)))
    return float((violations / (np.maximum(size, violations) + 1e-300)).max(initial=0.0))
