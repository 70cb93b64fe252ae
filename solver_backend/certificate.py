"""The one test of optimality, shared by every algorithm and made on the unscaled form.

For x where G is finite and y in the dual sets, the duality gap is a sum of nonnegative parts:
for each block, how far <s, y> falls short of its maximum, and for G, how far G + <K'y, .> can
still fall from x. Summing the parts, rather than subtracting two values, loses no digits to
offsets or constants. Each part is forgiven its own rounding error and no more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import ROUNDING, Array, Mask, join, largest
from .block import Block
from .form import Form, Point
from .kernels import primal
from .kernels.linear import dot
from .kernels.threads import sum_over_range
from .primal import Proximable, Quadratic, Region

SMALL = 1e-3
NOISE = 4 * ROUNDING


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
    """Measures points of one form."""

    def __init__(self, form: Form) -> None:
        self.form = form

    def __call__(self, point: Point) -> Certificate:
        form, G = self.form, self.form.G
        x, ys = G.project(point.x), point.y
        if self._has_no_objective:
            ys = [np.zeros_like(y) for y in ys]
        x_size = largest(x)
        values, gap, violation = [], 0.0, 0.0
        for block, y in zip(form.blocks, ys, strict=True):
            s = block.affine(x)
            if block.set.is_constraint:
                block_gap, block_violation = self._constraint_errors(block, x, x_size, s, y)
                gap, violation = gap + block_gap, max(block_violation, violation)
            else:
                values.append(block.set.support(s))
                gap += self._beyond_rounding(block, values[-1] + block.set.h(y) - dot(s, y), x_size)

        r, dual_residual = form.force(ys), 0.0
        if isinstance(G, Proximable):
            objective = G.value(x) + sum(values)
            scale, gap = abs(objective), gap + _proximable_descent(G, x, r)
        else:
            values.append(G.add_gradient(x, r))
            objective = sum(values) + G.constant
            scale = max(min(abs(objective), abs(sum(values))), self._least_scale(G, x, values))
            gap += self._descent(G, x, r)
            if self._flat.any():
                flat_gap, dual_residual = self._flat_errors(G, Point(x, ys), r, scale)
                gap += flat_gap
            if gap + dual_residual * scale > 1e-9 * scale and self._is_zero(G, x, values):
                gap = dual_residual = 0.0
        gap = 0.0 if gap <= 0 else gap / scale if scale > 0 else np.inf
        return Certificate(Point(x, ys), objective, scale, gap, violation, dual_residual)

    def _constraint_errors(
        self, block: Block, x: Array, x_size: float, s: Array, y: Array
    ) -> tuple[float, float]:
        """The complementarity, and the worst violation relative to the terms of its own row."""
        excess = block.set.project(s)
        terms = block.K.magnitude.apply(np.abs(x), np.abs(block.c))
        # A row whose own terms all vanish is measured against a small share of a typical entry.
        least = SMALL * np.clip(x_size, SMALL * self.data_size, self.data_size) + 1e-7 * x_size
        sizes = block.set.pool(terms + least * block.K.row_sums)
        y_sizes = np.abs(y)
        gap = abs(dot(s - excess, y)) + dot(np.abs(excess), y_sizes) - NOISE * dot(terms, y_sizes)
        return max(gap, 0.0), largest(excess / (sizes + 1e-300))

    def _beyond_rounding(self, block: Block, gap: float, x_size: float) -> float:
        if not block.set.is_bounded:
            return gap
        per_x, fixed = self._term_sizes[id(block)]
        return max(gap - NOISE * (per_x * x_size + fixed), 0.0)

    @cached_property
    def _term_sizes(self) -> dict[int, tuple[float, float]]:
        """Each term's value if nothing in K x + c cancelled: per unit of |x|, and from c."""

        def size(block: Block, s: Array) -> float:
            flat = block.set.without_curvature()
            return max(flat.support(s), flat.support(-s)) if s.any() else 0.0

        return {
            id(block): (size(block, block.K.row_sums), size(block, np.abs(block.c)))
            for block in self.form.blocks
            if block.set.is_bounded
        }

    def _descent(self, G: Quadratic, x: Array, r: Array) -> float:
        """How far a function with gradient r at x, and G's curvature and domain, can fall."""
        total = sum(_region_descent(region, x, r, G.modulus) for region in G.regions)
        parts = [x, r, G.modulus, G.lower, G.upper]
        if self._curved is not None:
            parts = [part[self._curved] for part in parts]
        return total + sum_over_range(primal.box_descent, parts[0].size, *parts)

    def _flat_errors(
        self, G: Quadratic, point: Point, r: Array, scale: float
    ) -> tuple[float, float]:
        """The gap and dual residual of the entries that have no curvature.

        An entry whose gradient presses it against a near bound adds to the gap. Any other must
        have a gradient that is small beside its own terms, or too small to move the objective.
        """
        x, x_size = point.x, max(largest(point.x), SMALL * self.data_size)
        # A common offset says nothing about how far x may still have to move.
        offset = x.mean() if 0 < 10 * np.ptp(x) < x_size else 0.0
        parts = (x, r, *_gradient_terms(self.form, point), G.lower, G.upper)
        return primal.flat_errors(self._flat, *parts, scale / x.size, x_size, offset)

    def _least_scale(self, G: Quadratic, x: Array, values: list[float]) -> float:
        """What stands in for an objective that is near zero because its terms cancel."""
        terms = sum(abs(value) for value in values)
        if G.P:
            terms += dot(G.P.magnitude.apply(np.abs(x)), np.abs(x)) * 1e-3
        if self._typical_cost:
            terms += dot(np.abs(G.linear), np.abs(x)) + 0.1 * self._typical_cost * self.data_size
        elif G.P:
            terms += 1e-12 * largest(G.P.matrix.data) * self.data_size**2
        return 1e-5 * terms

    def _is_zero(self, G: Quadratic, x: Array, values: list[float]) -> bool:
        """Whether no term can be negative and each is zero to twelve digits of its own size."""
        blocks = [block for block in self.form.blocks if not block.set.is_constraint]
        if self._typical_cost or not self._is_never_negative:
            return False
        size = max(largest(x), self.data_size)
        for block, value in zip(blocks, values, strict=False):
            if block.set.is_bounded:
                per_x, fixed = self._term_sizes[id(block)]
                negligible = 1e-12 * (per_x * size + fixed)
            else:
                negligible = block.set.support(1e-11 * (block.K.row_sums * size + np.abs(block.c)))
            if value > negligible:
                return False
        curvature = G.weight.sum() + (dot(G.B.row_sums, G.B.row_sums) if G.B else 0.0)
        uncentred = G.P.row_sums.sum() if G.P else 0.0
        return values[-1] <= size**2 * (1e-22 * curvature + NOISE * uncentred)

    @cached_property
    def _is_never_negative(self) -> bool:
        """Whether each block has a y with <K x + c, y> >= 0 for every x, as the inf-norm has."""
        for block in self.form.blocks:
            if not block.set.holds_zero:
                y = block.set.start()
                noise = NOISE * block.K.magnitude.adjoint(np.abs(y))
                least = -NOISE * dot(np.abs(block.c), np.abs(y))
                if (np.abs(block.K.adjoint(y)) > noise).any() or dot(block.c, y) < least:
                    return False
        return True

    @cached_property
    def data_size(self) -> float:
        """The size that the data suggest for x. It errs low, which makes the tests stricter."""
        G, groups = self.form.G, []
        rows = [(block.c, block.K) for block in self.form.blocks]
        if isinstance(G, Quadratic):
            groups += [G.centre, G.lower, G.upper] if G.is_boxed else [G.centre]
            groups += [region.farthest(np.ones(region.index.shape)) for region in G.regions]
            rows += [(G.d, G.B)] if G.B else []
        groups += [c / np.maximum(K.row_sums, 1e-300) for c, K in rows if c.any()]
        return min(filter(None, map(typical, groups)), default=1.0)

    @cached_property
    def _typical_cost(self) -> float:
        return typical(self.form.G.linear) if isinstance(self.form.G, Quadratic) else 0.0

    @cached_property
    def _has_no_objective(self) -> bool:
        G = self.form.G
        return (
            isinstance(G, Quadratic)
            and all(block.set.is_constraint for block in self.form.blocks)
            and not (G.is_coupled or G.weight.any() or G.linear.any())
        )

    @cached_property
    def _in_box(self) -> Mask:
        """The entries that can move and belong to no region."""
        G = self.form.G
        assert isinstance(G, Quadratic)
        in_box = G.lower < G.upper
        in_box[join([region.index.ravel() for region in G.regions], int)] = False
        return in_box

    @cached_property
    def _flat(self) -> Mask:
        assert isinstance(self.form.G, Quadratic)
        return self._in_box & (self.form.G.modulus == 0)

    @cached_property
    def _curved(self) -> Mask | None:
        """The other entries of the box, or None if that is all of x."""
        curved = self._in_box & ~self._flat
        return None if curved.all() else curved


def _gradient_terms(form: Form, point: Point) -> tuple[Array, Array]:
    """The size of the terms that add up to each entry of the gradient, and its rounding error."""
    G, x_sizes = form.G, np.abs(point.x)
    assert isinstance(G, Quadratic)
    terms, hidden = np.abs(G.linear), np.zeros(form.size)
    for block, y in zip(form.blocks, point.y, strict=True):
        block.K.magnitude.add_adjoint(np.abs(y), terms)
    if G.B:
        G.B.magnitude.add_adjoint(np.abs(G.B.apply(point.x, G.d)), terms)
        G.B.magnitude.add_adjoint(G.B.magnitude.apply(x_sizes, np.abs(G.d)), hidden)
    if G.P:
        terms += np.abs(G.P.apply(point.x))
        G.P.magnitude.add_adjoint(x_sizes, hidden)
    # The cap keeps a diverging x from explaining its own gradient away.
    return terms, np.minimum(NOISE * (terms + hidden), 1e-5 * terms)


def typical(values: Array) -> float:
    """The median magnitude among a sample of the finite nonzero values, or zero."""
    sizes = values.ravel()[:: 1 + values.size // 500]
    if not sizes.any():
        sizes = values[values != 0]
    sizes = np.sort(np.abs(without_dust(sizes)))
    first, last = np.searchsorted(sizes, [1e-300, 1e200])
    return float(sizes[(first + last - 1) // 2]) if first < last else 0.0


def without_dust(values: Array) -> Array:
    """With zero for what looks like rounding beside the largest value that is not "infinite"."""
    sizes = np.abs(values)
    return np.where(sizes > 1e-14 * sizes.max(initial=0.0, where=sizes < 1e15), values, 0.0)


def _region_descent(region: Region, x: Array, r: Array, modulus: Array) -> float:
    u, slope, curvature = x[region.index], r[region.index], modulus[region.index]
    least = curvature.min()
    if largest(slope) >= 1e6 * least * largest(u):  # The projection would lose its digits.
        descent = -dot(slope, region.farthest(-slope) - u)
    else:
        if not region.takes_any_curvature:
            curvature = np.full_like(u, least)
        h = region.project(u - slope / curvature, curvature) - u
        descent = -dot(h, slope + curvature * h / 2)
    return max(descent - NOISE * dot(np.abs(slope), np.abs(u)), 0.0)


def _proximable_descent(G: Proximable, x: Array, force: Array) -> float:
    """A long proximal step gives a point, a subgradient there, and so a lower bound."""
    u = G.minimise(x, force, G.least_rho)
    slope = G.least_rho * (x - u)
    descent = G.value(x) - G.value(u) + dot(force, x - u) + dot(slope, slope) / (2 * G.gamma)
    return descent if np.isfinite(descent) else np.inf
