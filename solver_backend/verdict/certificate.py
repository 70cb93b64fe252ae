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

from ..arrays import ROUNDING, ZERO, Array, largest
from ..kernels.linear import dot
from ..kernels.primal import flat_errors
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
    unaudited: float | None = None
    """The primal residual of the form alone, if an audit has added to it."""

    @property
    def violation(self) -> float:
        return self.primal_residual if self.unaudited is None else self.unaudited

    @property
    def error(self) -> float:
        errors = (self.gap, self.primal_residual, self.dual_residual)
        return np.inf if np.isnan(sum(errors)) else max(errors)


class Certifier:
    """Measures points of one form, for a solve that aims at the error `target`.

    It may settle for a larger `eps`.
    """

    def __init__(
        self, form: Form, target: float = 1e-6, audit: Audit | None = None, eps: float = 0.0
    ) -> None:
        self.form, self.target, self.audit, self.eps = form, target, audit, eps
        self.parts = Parts(form)

    def __call__(self, point: Point) -> Certificate:
        form, x = self.form, self.form.G.project(point.x)
        ys = [self._priced(*pair) for pair in zip(form.blocks, point.y, strict=True)]
        point = Point(x, ys, point.w)
        s = [block.affine(x) for block in form.blocks]
        descents = form.G.descents(x, form.adjoint(ys), point.w)
        best = self._measure(point, s, next(descents))
        while (best.error > self.target or best.violation > ZERO) and (one := next(descents, None)):
            best = min(best, self._measure(point, s, one), key=lambda measured: measured.error)
        if self.audit and best.error <= INACCURATE:
            own = best.primal_residual
            return replace(best, primal_residual=max(own, self.audit(point)), unaudited=own)
        return best

    def is_at_rounding(self, x: Array) -> bool:
        """Whether each row holds to the rounding of its part's unit, which is all that a row can
        show whose own terms vanish."""
        sizes = Sizes(self.parts, x, np.ones(x.size, bool))
        for block in filter(lambda block: block.set.is_constraint, self.form.blocks):
            excess, pooled = np.abs(block.set.project(block.affine(x))), block.set.pooled
            terms = sizes.unit[self.parts.of_rows(block)] * block.K.row_sums + np.abs(block.c)
            if (pooled(excess) > ZERO * pooled(terms)).any():
                return False
        return sizes.drift <= 1  # Farther out, rounding hides the excess.

    def _priced(self, block: Block, y: Array) -> Array:
        """Constraints on a part that costs nothing have the multiplier zero."""
        if not block.set.is_constraint or self.parts.has_cost.all():
            return y
        return np.where(self.parts.has_cost[self.parts.of_rows(block)], y, 0.0)

    def _measure(self, point: Point, s: list[Array], descent: Descent) -> Certificate:
        form, (value, gap, flat) = self.form, descent
        sizes = Sizes(self.parts, point.x, flat.mask if flat else None)
        violation = max(NOISE * (sizes.drift - 1), 0.0) if flat else 0.0
        terms, dual_residual = abs(value), 0.0
        for block, s_j, y in zip(form.blocks, s, point.y, strict=True):
            if block.set.is_constraint:
                excess = block.set.project(s_j)
                gap += abs(dot(s_j - excess, y)) + dot(np.abs(excess), np.abs(y))
                violation = max(_violation(block, excess, sizes), violation)
                violation = max(_balanced_violation(block, s_j, sizes), violation)
            else:
                term = block.set.support(s_j)
                if term == np.inf:  # Outside the domain of a loss, nothing can be measured.
                    return Certificate(point, np.inf, 0.0, np.inf, np.inf, np.inf)
                value, terms = value + term, terms + abs(term)
                terms += dot(np.abs(s_j), np.abs(y)) if block.set.loss else 0.0
                gap += max(term + block.set.h(y) - dot(s_j, y), 0.0)
        objective, most = value + form.G.constant, largest(point.x)
        scale = own_scale = min(abs(value), abs(objective))
        if scale <= 100 * ZERO * (terms + self._slopes * max(most, ZERO**0.5 * most * most)):
            scale = max(scale, self._floor(point, s, sizes))
        if flat:
            flat_gap, dual_residual = self._stationarity(point, flat, sizes, scale)
            gap += flat_gap
        if self.eps > self.target and gap > self.target * scale:  # A floor allows eps no more.
            scale = max(own_scale, scale * self.target / self.eps)
        gap = relative_gap(gap, scale)
        return Certificate(point, objective, scale, gap, violation, dual_residual)

    def _stationarity(
        self, point: Point, flat: Flat, sizes: Sizes, scale: float
    ) -> tuple[float, float]:
        """The gap and the dual residual of the entries that have no curvature.

        A slope towards a near bound adds its fall to the gap. Any other must be small beside its
        own terms, and adds an estimate: what separates the dual objective from the Lagrangian.
        """
        form, parts, share = self.form, self.parts, scale / point.x.size
        costs, multipliers = flat.terms, np.zeros(form.size)
        for block, y in zip(form.blocks, point.y, strict=True):
            terms = multipliers if block.set.is_constraint else costs
            block.K.magnitude.add_adjoint(np.abs(y), terms)
        unit = parts.largest(costs)
        least = np.minimum(np.maximum(unit, self._steepest) / 100, share / (sizes.most + 1e-300))
        ranges = np.stack([least, MOST * unit, sizes.reach])
        entries = (flat.mask, point.x, form.anchor, flat.slope, flat.lower, flat.upper)
        sums, errors = (costs + multipliers, self._shares, parts.of_entry), np.zeros(form.size)
        gap = flat_errors(*entries, *sums, ranges, share, NOISE, errors)
        # Entries at rest, as most are in a sparse answer, must not thin out the others' errors.
        counts = parts.total(np.where(errors > ZERO, 1.0, 0.0))
        return gap, float(np.sqrt((parts.total(errors**2) / np.maximum(counts, 1)).max()))

    @cached_property
    def _steepest(self) -> Array:
        """The largest slope that the bounded terms can have in each part."""
        slopes = np.zeros(self.form.size)
        for block in self.form.blocks:
            if (Y := block.set).is_bounded and Y.has_projection:
                block.K.magnitude.add_adjoint(
                    np.abs(Y.project(np.full(Y.size, 1e100), 0.0)), slopes
                )
        return self.parts.largest(slopes)

    @cached_property
    def _shares(self) -> Array:
        """Each entry's share of its rows, up to 1.

        The rows of a cost have common units, so there it is a share of the largest row in the
        part: small rows mean small slopes. Constraints count only for an entry that has no cost.
        One with a linear cost never lacks terms, and nor does one under a logarithm.
        """
        form, parts = self.form, self.parts
        of_costs, of_constraints = np.zeros((2, form.size))
        for K in (block.K for block in form.blocks if block.set.is_constraint):
            K.magnitude.add_adjoint(_reciprocals(K.row_sums), of_constraints)
        for K in form.G.coupling.operators + [b.K for b in form.blocks if not b.set.is_constraint]:
            of_rows = parts.of_entry[K.leading_columns]
            most = parts.largest(K.row_sums, of_rows)[of_rows]
            K.magnitude.add_adjoint(_reciprocals(most) * (K.row_sums > 0), of_costs)
        shares = np.where(of_costs > 0, of_costs, of_constraints)
        for block in form.blocks:
            if block.set.loss and block.set.loss.falls_forever:
                shares[block.K.magnitude.adjoint(np.ones(block.set.size)) > 0] = 0.0
        return np.minimum(shares, form.G.separable.linear == 0 if form.G.separable else 1.0)

    @cached_property
    def _slopes(self) -> float:
        """About the objective's terms for an x of ones. It only spares most calls of `_floor`."""
        form, G = self.form, self.form.G.separable
        total = G.weight.sum() + np.abs(G.linear).sum() if G else 0.0
        total += sum(dot(K.row_sums, K.row_sums) for K in form.G.coupling.operators)
        total += P.row_sums.sum() / ZERO**0.5 if (P := form.G.coupling.P) else 0.0
        terms = [abs(block.set.support(block.K.row_sums)) for block in form.blocks]
        return total + sum(filter(np.isfinite, terms))

    def _floor(self, point: Point, s: list[Array], sizes: Sizes) -> float:
        """What stands in for the objective if it is zero but for rounding, and otherwise 0."""
        G = self.form.G
        if G.separable and (G.separable.regions or G.separable.is_boxed):
            # Drifting to a bound, or to the edge of a ball, makes no unit.
            is_flat = np.zeros(G.size, bool) if sizes.is_flat is None else sizes.is_flat.copy()
            for region in G.separable.regions:
                is_flat[region.index] |= G.separable.weight[region.index] == 0
            sizes = Sizes(self.parts, point.x, is_flat, counts_edges=False)
        unit = self.parts.spread(sizes.unit)
        error = ZERO * np.clip(sizes.entries, LEAST * unit, MOST * unit)
        entries = np.clip(sizes.entries, unit, MOST * unit)
        value, terms = G.without_rounding(point.x, error)
        removed = abs(G.value(point.x) - G.constant - value)
        for block, s_j in zip(self.form.blocks, s, strict=True):
            if not block.set.is_constraint:
                term, size = block.set.without_rounding(s_j, block.K.magnitude.apply(error))
                value, terms = value + term, terms + size
                removed += abs(block.set.support(s_j) - term)
        if min(abs(value), abs(value + G.constant)) > ZERO * terms:
            return 0.0
        priced = 0.0
        for block, y in zip(self.form.blocks, point.y, strict=True):
            size = dot(block.K.magnitude.apply(entries, np.abs(block.c)), np.abs(y))
            if block.set.is_constraint:
                priced += size
            else:
                terms += size
        if priced:  # Larger multipliers buy nothing.
            terms += min(priced, MOST * max(self._costs(entries), self._costs(-entries), terms))
        return rounding_floor(ZERO * terms + removed, self.target)

    def _costs(self, x: Array) -> float:
        """The size of the objective's terms at x."""
        terms = [abs(block.set.support(block.K.magnitude.apply(x))) for block in self.form.blocks]
        _, own = self.form.G.without_rounding(x, ZERO * np.abs(x))
        return own + sum(filter(np.isfinite, terms))


def relative_gap(gap: float, scale: float) -> float:
    return gap / scale if scale > 0 else np.inf if gap else 0.0


def rounding_floor(rounding: float, target: float) -> float:
    """The scale at which a gap of four times the `rounding` just meets the target."""
    return 4 * rounding / max(target, ROUNDING)


def _reciprocals(sums: Array) -> Array:
    return (sums > 0) / (sums + 1e-300)


def _violation(block: Block, excess: Array, sizes: Sizes) -> float:
    """The worst violation beyond rounding, relative to its own row or cone."""
    pooled, magnitude, c = block.set.pooled, block.K.magnitude, np.abs(block.c)
    violations = pooled(np.abs(excess)) - NOISE * pooled(sizes.terms(block) + c)
    own = magnitude.apply(sizes.counted)
    reach = sizes.reach[sizes.parts.of_rows(block)]
    size = pooled(own + np.minimum(c, reach * block.set.level(block.K.row_sums)))
    return float((violations / (np.maximum(size, violations) + 1e-300)).max(initial=0.0))


def _balanced_violation(block: Block, s: Array, sizes: Sizes) -> float:
    """The same once the rows of each cone have one size, so that large ones hide no small one."""
    if not block.set.balance:
        return 0.0
    least = sizes.unit[sizes.parts.of_rows(block)] * block.K.row_sums
    terms = np.abs(block.c) + np.maximum(sizes.terms(block), least)
    factors, level = block.set.balance(terms), block.set.level
    excess = level(np.abs(block.set.project(factors * s)))
    return float((excess / (level(factors * terms) + 1e-300)).max(initial=0.0)) - NOISE
