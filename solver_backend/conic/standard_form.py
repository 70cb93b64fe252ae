"""The form's optimality conditions as one scaled complementarity problem in w = (x, y).

    H w + h = signs * s,   H = [[P, K'], [K, -C]],   h = (q, c)

The signs are 1 on x and -1 on y. On the free nodes s = 0, and on the others w and s lie in a cone
and are orthogonal. Each bound on a y, as in an interval or a ball, adds its multiplier to x.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import NOISE, Array, Mask, join, over
from ..kept import Kept, is_same
from ..kernels.assembly import scale_entries, symmetric_product
from ..problem.form import Form, Point
from ..problem.losses import Loss
from .layout import NodeLayout
from .relaxation import Relaxation
from .rotated import balance_rotated
from .rows import Kind, RowStack
from .scalings import SecondOrderScaling, SemidefiniteScaling
from .secants import SecantRows
from .units import guess_origin, guess_units, typical_by_side

MOST_SLACK = 1e3  # In units. A constraint that holds by more is scaled down to this.


class Hint(NamedTuple):
    """What an earlier attempt has learnt of x."""

    x: Array
    origin: Array
    sizes: Array
    """Of each entry, or zero where none is known. Entries beyond the end have none."""
    least: float
    """The least share of those sizes that x may be guessed to lie from the origin."""


class StandardForm:
    """x is measured from an origin, so that offsets in the data cost no digits."""

    def __init__(
        self,
        form: Form,
        kept: Kept,
        losses: Sequence[Loss | None] = (),
        hint: Hint | None = None,
        relaxation: Relaxation | None = None,
    ) -> None:
        """A block that has one of the `losses` beside it holds that loss's rows as equalities."""
        G, P = form.G.separable, form.G.coupling.P
        assert G is not None
        self.form, self.stack, self._relaxation = form, RowStack(form, G, kept), relaxation
        if relaxation:
            relaxation.apply(self.stack)
        self.origin, sizes = (
            hint.origin if hint else guess_origin(form),
            np.full(self.stack.size, -1.0),
        )
        if hint:
            sizes[: hint.sizes.size] = np.where(hint.sizes > 0, hint.sizes, -1.0)
            for rows in self.stack.of_kind(Kind.SECOND_ORDER):
                balance_rotated(rows, np.pad(hint.x, (0, sizes.size - hint.x.size)))
        sizes[: form.size] *= G.lower < G.upper
        given = self.stack, sizes, P
        self.layout = at = kept.while_(is_same, NodeLayout.key(*given), NodeLayout, *given)
        self.size, self.signs = at.size, at.signs
        fitted = [
            (loss, slice(at.rows.start + own[0].start, at.rows.start + own[0].span.stop))
            for loss, (own, _) in zip(losses, self.stack.of_block, strict=False)
            if loss
        ]
        self._scale(*self._gather(), fitted, hint.least if hint else 0.0)
        self.secants = [
            SecantRows(loss, nodes, self.h, self.curvature, self.scales) for loss, nodes in fitted
        ]

    def _gather(self) -> tuple[Array, Array]:
        """h, and the diagonal of P and C, as they are before scaling."""
        form, at, G = self.form, self.layout, self.form.G.separable
        assert G is not None
        h, curvature, lower, upper, origin = np.zeros((5, self.size))
        for rows in self.stack.rows:
            nodes = slice(at.rows.start + rows.start, at.rows.start + rows.span.stop)
            h[nodes], curvature[nodes] = rows.c, rows.curvature
            lower[nodes], upper[nodes] = rows.lower, rows.upper
        h[at.multipliers] = upper[at.limited]
        h[at.lower_ends] = -lower[at.intervals]
        h[form.size : at.n] = join(self.stack.costs[1:])
        self.constant = G.add_gradient(self.origin, h[: form.size])
        """The objective at the origin, without the rows."""
        curvature[: form.size] = at.P_diagonal
        if self.origin.any():
            origin[: form.size], moved = self.origin, np.empty(self.size)
            symmetric_product(self.size, at.indptr, at.indices, at.data, curvature, origin, moved)
            self.constant += float(moved @ origin) / 2
            h += moved
            h[np.abs(h) < NOISE * np.abs(moved)] = 0.0
        curvature[: form.size] += G.weight
        return h, curvature

    def _scale(
        self, h: Array, curvature: Array, fitted: list[tuple[Loss, slice]], least: float
    ) -> None:
        """Equilibrate, give each component its units, and scale far constraints down."""
        at = self.layout
        scaled = at.scale * h
        slack = self.slacks(scaled)
        slack[at.intervals] = -scaled[at.intervals] * (h[at.lower_ends] == 0)  # A hinge's flat.
        # A cost that holds x at a bound is the dual of a constraint that holds.
        is_held = (scaled[at.bounds] == 0) & (scaled[at.bounded] * at.bound_signs < 0)
        slack[at.bounded[is_held]] = np.abs(scaled[at.bounded[is_held]])
        x, y = guess_units(at, scaled, curvature * at.scale**2, slack > 0, least)
        if not x.all():  # Without constants, the origin is all that has a size.
            origin = over(np.pad(self.origin, (0, self.size - self.origin.size)), at.scale)
            x = np.where(x > 0, x, typical_by_side(at, origin)[0])
            x[x == 0] = x.max() or 1.0
        if fitted:
            slopes = np.zeros(self.size)
            for loss, nodes in fitted:
                own = at.scale[nodes]
                slopes[nodes] = loss.gradient(-x[at.component[nodes]] / own) / own
            y = np.where(y > 0, y, typical_by_side(at, slopes)[1])
        self.weights = (x * y)[at.component]
        """What one unit of w s adds to the objective."""
        units = np.column_stack([x, np.where(y > 0, y, 1.0)]).ravel()
        own, other = units.take(at.sides), units.take(at.sides ^ 1)
        scale, self.shrinkage = at.scale, np.ones(self.size)
        """How far each node's entries have been scaled down."""
        if (excess := slack / (MOST_SLACK * other)).max() > 1:
            factors = self._far_factors(excess, scaled / (MOST_SLACK * other), is_held)
            scale, self.shrinkage = scale * factors, np.minimum(factors, 1.0)
        right, left = scale * own, scale / other
        self.h, self.curvature = left * h, left * right * curvature + at.is_fixed
        self.data = np.empty(at.data.size)
        scale_entries(at.indptr, at.indices, at.data, left, right, self.data)
        self.scales = np.array([right, 1 / (left + at.is_fixed)])
        """What one unit of w, and one of s, stands for."""

    def _far_factors(self, excess: Array, h: Array, is_held: Mask) -> Array:
        """Factors that divide each node by the `excess` of its slack. The bound or the multiplier
        that takes up such a slack grows instead. h is in the units of `excess`."""
        at, factors = self.layout, 1 / np.maximum(excess, 1.0)
        for batch in at.cones:  # A congruence scales each diagonal entry of a matrix by itself.
            if batch.scaling is SemidefiniteScaling and factors[batch.span].min() < 1:
                factors[batch.span] = batch.cone.balance(np.maximum(-h[batch.span], 1.0))
        factors[at.bounds[is_held]] = 1 / factors[at.bounded[is_held]]
        factors[at.lower_ends] /= factors[at.intervals]
        return factors

    def slacks(self, h: Array) -> Array:
        """How deep s lies in each node's cone at w = 0: the least eigenvalue on a second-order
        cone, and otherwise the nearest multiple of the interior point."""
        at = self.layout
        slack = self.signs * h * at.interior
        if at.cones:
            nodes, starts = slice(at.free, at.orthant.start), at.heads - at.free
            lengths = np.add.reduceat(at.interior[nodes] ** 2, starts)
            slack[nodes] = np.repeat(np.add.reduceat(slack[nodes], starts) / lengths, at.dims)
        for batch in at.cones:
            if batch.scaling is SecondOrderScaling:
                slack[batch.span] = np.repeat(batch.cone.frame(-h[batch.span])[0][:, 1], batch.dims)
        return slack

    def times(self, w: Array, diagonal: Array | None = None) -> Array:
        """H w, with another `diagonal` if one is given."""
        return self._product(
            self.size, self.signs * self.curvature if diagonal is None else diagonal, w
        )

    def curved(self, w: Array) -> Array:
        """(P x, C y)."""
        return self._product(self.layout.n, self.curvature, w)

    def _product(self, lines: int, diagonal: Array, w: Array) -> Array:
        at, out = self.layout, np.empty(self.size)
        symmetric_product(lines, at.indptr, at.indices, self.data, diagonal, w, out)
        return out

    def scaled(self, answer: Array) -> Array:
        """A w and an s in these units, from their product with the `scales` of an earlier form."""
        return answer / (self.scales + self.layout.is_fixed)

    def point(self, w: Array) -> Point:
        """The point of the form."""
        form, squares, w = self.form, self.stack.squares, self.scales[0] * w
        y = w[self.layout.rows]
        duals = self.stack.block_duals(y)
        for j, block in enumerate(form.blocks):
            Y = block.set  # The equations that cut a set out of its cone are met only in the end.
            if Y.has_projection and (Y.is_bounded or Y.norm_cone):
                duals[j] = Y.project(duals[j], 0.0)
        x = self.origin + w[: form.size]
        x[np.abs(x) < NOISE * np.abs(self.origin)] = 0.0
        if self._relaxation:
            is_held = (self.h != 0) | (self.curvature != 0)
            is_held[self.layout.indices] = True
            x = self._relaxation.completed(x, ~is_held)
        return Point(x, duals, y[squares.span] if squares else None)
