"""The one test of optimality, shared by every algorithm and made on the unscaled form.

For x where G is finite and y in the dual sets, the duality gap is a sum of nonnegative parts:
for each block, how far <s, y> falls short of its maximum, and for G, how far G + <K'y, .> can
still fall from x. Summing the parts, rather than subtracting two values, loses no digits to
offsets or constants. Each part is forgiven its own rounding error and no more.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import ROUNDING, Array, Mask, join, largest
from ..kernels import primal
from ..kernels.linear import dot
from ..kernels.threads import sum_over_range
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Proximable, Quadratic, Region
from ..problem.guesses import data_sizes, entry_sizes, typical, without_dust, without_offset

SMALL = 1e-3
LEAST_REACH = 1e-6  # Of x. However large an offset, a few digits are left to rounding.
HORIZON = 1e3  # Times the size of x. A set that reaches farther counts as unbounded.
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
        x = G.project(point.x)
        ys = [np.zeros_like(y) for y in point.y] if self._has_no_objective else point.y
        moved = x if self._is_centred else without_offset(form, x)
        reach = np.inf if moved is x else max(largest(moved), LEAST_REACH * largest(x))
        values, gap, violation = self._block_errors(Point(x, ys), reach)

        r, dual_residual = form.force(ys), 0.0
        if isinstance(G, Proximable):
            objective = G.value(x) + sum(values)
            scale, gap = abs(objective), gap + _proximable_descent(G, x, r)
        else:
            values.append(G.add_gradient(x, r))
            objective = sum(values) + G.constant
            share = 1.0 if moved is x else reach / largest(x)  # Of x, that is not an offset.
            least = share * self._least_scale(G, x, values)
            scale = max(min(abs(objective), abs(sum(values))), least)
            gap += self._descent(G, x, r)
            if self._flat.any():
                flat_gap, dual_residual = self._flat_errors(G, Point(x, ys), moved, r, scale)
                gap += flat_gap
            if gap + dual_residual * scale > 1e-9 * scale and self._is_zero(G, x, values, share):
                gap = dual_residual = 0.0
        gap = 0.0 if gap <= 0 else gap / scale if scale > 0 else np.inf
        return Certificate(Point(x, ys), objective, scale, gap, violation, dual_residual)

    def _block_errors(self, point: Point, reach: float) -> tuple[list[float], float, float]:
        """The value of each term, the blocks' part of the gap, and the worst violation."""
        x, values, gap, violation = point.x, [], 0.0, 0.0
        for block, y in zip(self.form.blocks, point.y, strict=True):
            s = block.affine(x)
            if block.set.is_constraint:
                block_gap, block_violation = self._constraint_errors(block, x, reach, s, y)
                gap, violation = gap + block_gap, max(block_violation, violation)
            else:
                values.append(block.set.support(s))
                noise = NOISE * self._uncancelled(block, x) if block.set.is_bounded else 0.0
                gap += max(values[-1] + block.set.h(y) - dot(s, y) - noise, 0.0)
        return values, gap, violation

    def _constraint_errors(
        self, block: Block, x: Array, reach: float, s: Array, y: Array
    ) -> tuple[float, float]:
        """The complementarity, and the worst violation relative to the terms of its own row.

        No entry of x counts for more than `reach`, which is how far x lies from an offset.
        """
        Y, x_size, y_sizes = block.set, largest(x), np.abs(y)
        excess, terms = Y.project(s), block.K.magnitude.apply(np.abs(x), np.abs(block.c))
        # A row whose own terms all vanish is measured against a small share of a typical entry.
        least = SMALL * np.clip(x_size, SMALL * self.data_size, self.data_size)
        least += min(1e-7 * x_size, self._solid_size)
        sizes, violations = Y.pool(terms + least * block.K.row_sums), np.abs(excess)
        gap, noise = abs(dot(s - excess, y)) + dot(violations, y_sizes), NOISE * dot(terms, y_sizes)
        if reach < np.inf:
            violations = np.maximum(violations - NOISE * sizes, 0.0)
            sizes = np.minimum(sizes, Y.pool(reach * block.K.row_sums) + violations)
        # Rounding is forgiven, but not so much of it that it could hide the objective itself.
        return max(gap - noise, noise / 100), largest(violations / (sizes + 1e-300)) + 0.0

    def _uncancelled(self, block: Block, x: Array, least: float = 0.0) -> float:
        """The term's value if nothing in K x + c cancelled, and x were as large throughout."""
        columns, per_x, fixed = self._term_sizes[id(block)]
        return per_x * max(min(largest(x[columns]), self._plausible_size), least) + fixed

    @cached_property
    def _term_sizes(self) -> dict[int, tuple[Mask | slice, float, float]]:
        """For each term: the entries that it sees, and its size per unit of x and from c."""

        def sizes(block: Block) -> tuple[Mask | slice, float, float]:
            flat, K = block.set.without_curvature(), block.K
            per_x, fixed = (
                max(flat.support(s), flat.support(-s)) if s.any() else 0.0
                for s in (K.row_sums, np.abs(block.c))
            )
            # The unknowns that lowering adds may be in other units.
            columns = slice(None) if self._is_centred else K.magnitude.adjoint(K.row_sums) > 0
            return columns, per_x, fixed

        return {id(block): sizes(block) for block in self.form.blocks if block.set.is_bounded}

    def _descent(self, G: Quadratic, x: Array, r: Array) -> float:
        """How far a function with gradient r at x, and G's curvature and domain, can fall."""
        horizon = HORIZON * max(largest(x), self.data_size) if G.regions else 0.0
        total = sum(_region_descent(region, x, r, G.modulus, horizon) for region in G.regions)
        parts = [x, r, G.modulus, G.lower, G.upper]
        if self._curved is not None:
            parts = [part[self._curved] for part in parts]
        return total + sum_over_range(primal.box_descent, parts[0].size, *parts)

    def _flat_errors(
        self, G: Quadratic, point: Point, moved: Array, r: Array, scale: float
    ) -> tuple[float, float]:
        """The gap and dual residual of the entries that have no curvature.

        An entry whose gradient presses it against a near bound adds to the gap. Any other must
        have a gradient that is small beside its own terms, or too small to move the objective.
        """
        x, x_size = point.x, max(largest(point.x), SMALL * self.data_size)
        parts = (x, r, *_gradient_terms(self.form, point), G.lower, G.upper)
        return primal.flat_errors(self._flat, *parts, moved, scale / x.size, x_size)

    def _least_scale(self, G: Quadratic, x: Array, values: list[float]) -> float:
        """What stands in for an objective that is near zero because its terms cancel."""
        terms = sum(abs(value) for value in values)
        if G.P:
            terms += dot(G.P.magnitude.apply(np.abs(x)), np.abs(x)) * 1e-3
        if self._typical_cost:
            terms += dot(np.abs(G.linear), np.abs(x)) + 0.1 * self._typical_cost
        elif G.P:
            terms += 1e-12 * largest(G.P.matrix.data) * self.data_size**2
        return 1e-5 * terms

    def _is_zero(self, G: Quadratic, x: Array, values: list[float], share: float) -> bool:
        """Whether no term can be negative and each is zero to twelve digits of its own size."""
        blocks = [block for block in self.form.blocks if not block.set.is_constraint]
        if self._typical_cost or not self._is_never_negative:
            return False
        digits, curved = 1e-12 * max(share, 0.005), []
        for block, value in zip(blocks, values, strict=False):
            if not block.set.is_bounded:
                curved.append((block, value))
            elif value > digits * self._uncancelled(block, x, self.data_size):
                return False
        sizes = np.clip(np.abs(x), self.data_size, self._plausible_size)
        for block, value in curved:
            terms = block.K.magnitude.apply(sizes, np.abs(block.c))
            if value > block.set.support(10 * digits * terms):
                return False
        if (np.abs(x - G.centre) > 10 * digits * sizes)[G.weight > 0].any():
            return False
        if G.B and (np.abs(G.B.apply(x, G.d)) > 10 * digits * G.B.magnitude.apply(sizes)).any():
            return False
        return not G.P or dot(x, G.P.apply(x)) <= NOISE * dot(sizes, G.P.magnitude.apply(sizes))

    @cached_property
    def _is_never_negative(self) -> bool:
        return all(block.set.holds_zero or _has_floor_of_zero(block) for block in self.form.blocks)

    @cached_property
    def _data_sizes(self) -> Array:
        return data_sizes(self.form)

    @cached_property
    def data_size(self) -> float:
        """The size that the data suggest for x. It errs low, which makes the tests stricter."""
        return float(self._data_sizes[0])

    @cached_property
    def _plausible_size(self) -> float:
        """An x that has drifted beyond this along a null space earns no more forgiveness."""
        return HORIZON * float(np.median(self._data_sizes))

    @cached_property
    def _solid_size(self) -> float:
        """The same, without data that are all rounding."""
        return float(next(filter(None, without_dust(self._data_sizes))))

    @cached_property
    def _typical_cost(self) -> float:
        """What one entry adds to the linear cost, at the size that its own rows suggest."""
        G = self.form.G
        if not isinstance(G, Quadratic) or not G.linear.any():
            return 0.0
        return typical(G.linear * np.minimum(entry_sizes(self.form), self.data_size))

    @cached_property
    def _is_centred(self) -> bool:
        """With curvature everywhere, no constraint and no cost, no measure sees an offset."""
        return self.form.gamma > 0 and not (self.form.has_constraints or self._typical_cost)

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
    return terms, np.minimum(NOISE * (terms + hidden), 1e-5 * terms + 1e-8 * largest(terms))


def _has_floor_of_zero(block: Block) -> bool:
    """Whether some y has <K x + c, y> >= 0 for every x.

    The centre does for an inf-norm, and weight on the constant rows for a maximum with zero.
    """
    Y, K = block.set, block.K
    candidates = [centre := Y.start()]
    if Y.has_projection:
        candidates.append(Y.project(-2 * np.abs(centre).sum() * (K.row_sums > 0)))
    return any(
        (np.abs(K.adjoint(y)) <= NOISE * K.magnitude.adjoint(np.abs(y))).all()
        and dot(block.c, y) >= -NOISE * dot(np.abs(block.c), np.abs(y))
        for y in candidates
    )


def _region_descent(region: Region, x: Array, r: Array, modulus: Array, horizon: float) -> float:
    u, slope, curvature = x[region.index], r[region.index], modulus[region.index]
    least = curvature.min()
    if largest(slope) >= 1e6 * least * largest(u):  # The projection would lose its digits.
        h = region.farthest(-slope) - u
        descent = -dot(slope, h) * min(1.0, horizon / (largest(h) + 1e-300))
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
