"""The form's optimality conditions as one scaled complementarity problem in w = (x, y).

    H w + h = signs * s,   H = [[P, K'], [K, -C]],   h = (q, c)

The signs are 1 on x and -1 on y. On the free nodes s = 0, and on the others w and s lie in a cone
and are orthogonal. A bounded set is its cone with one more x, the multiplier of its bound.
"""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array, join, largest
from ....kept import Kept, is_same
from ....problem.form import Form, Point
from ....problem.guesses import typical
from ....problem.losses import Loss
from ..rows import Terms
from .layout import Layout
from .secants import Secants


class Conditions:
    """`Layout` numbers the nodes. x is measured from the form's anchor."""

    def __init__(self, form: Form, kept: Kept, losses: Sequence[Loss | None] = ()) -> None:
        """A block that has one of the `losses` beside it holds that loss's rows as equalities."""
        G, P = form.G.separable, form.G.coupling.P
        assert G is not None
        self.form, self.terms = form, Terms(form, G, kept)
        n = self.terms.size
        moves = np.ones(n, bool)
        moves[: form.size] = G.lower < G.upper
        given = self.terms, moves, P
        at = kept.while_(is_same, Layout.key(*given), Layout, *given)
        self.size, self.signs, self.of_row = at.size, at.signs, at.of_row
        self.rows, self.columns, self.orthant, self.cones = (
            at.rows,
            at.columns,
            at.orthant,
            at.cones,
        )
        self.first = at.first
        """The nodes before it are free."""
        self.coupled = at.P_entries.size
        """The first entries are those of P."""

        c, curvature, lower, upper = np.empty((4, at.m))
        for part in self.terms.rows:
            span = part.span
            c[span], curvature[span] = part.c, part.curvature
            lower[span], upper[span] = part.lower, part.upper

        # Shift x to the anchor, and each interval to start at zero.
        self.origin, self.lower, (rows, columns, data) = form.anchor, lower, at.K
        origin, weight = np.zeros((2, n))
        origin[: form.size], weight[: form.size] = self.origin, G.weight + at.P_diagonal
        gradient, q = np.zeros(form.size), join(self.terms.costs)
        self.constant = G.add_gradient(self.origin, gradient)
        if origin.any():
            c += np.bincount(rows, data * origin[columns], at.m)
        if P:
            gradient += (product := P.apply(self.origin))
            self.constant += float(product @ self.origin) / 2
        q[: form.size] = gradient
        if at.intervals:
            q += np.bincount(columns, data * lower[rows], n)
            self.constant += float(lower @ (c - curvature * lower / 2))
            c -= curvature * lower

        of_row, of_column = at.row_scale, at.column_scale
        c, q, weight = c * of_row, q * of_column, weight * of_column**2
        curvature, costs = curvature * of_row**2, ((upper - lower) / of_row)[at.limited]
        pairs = zip(losses, self.terms.of_block, strict=False)
        fitted = [(loss, own[0].span) for loss, (own, _) in pairs if loss]
        x_unit, y_unit = _units(c, q, weight, curvature, costs)
        if not y_unit:
            slopes = [loss.gradient(-x_unit / of_row[span]) / of_row[span] for loss, span in fitted]
            y_unit = typical(join(slopes)) or 1.0
        needed = join([c[: at.free], np.maximum(c[at.free :], 0), origin / (of_column + at.fixed)])
        self.spread = largest(c) / (largest(needed) or np.abs(c[c != 0]).min(initial=np.inf))
        """How many times farther off some constraint lies than x is, or has to move."""
        self.x_scale, self.y_scale, self.unit = of_column * x_unit, of_row * y_unit, x_unit * y_unit

        self.h, self.diagonal = np.zeros((2, self.size))
        self.h[:n], self.h[at.of_row] = q / y_unit, c / x_unit
        self.h[at.multipliers] = costs / y_unit
        self.diagonal[:n] = weight * (x_unit / y_unit) + at.fixed
        self.diagonal[at.of_row] = curvature * (-y_unit / x_unit)
        self.data = np.concatenate([at.P_entries * (x_unit / y_unit), at.K_entries])

        self.scales = np.empty(self.size)
        """What one unit of each node stands for."""
        self.scales[:n], self.scales[at.of_row] = self.x_scale + at.fixed, self.y_scale
        self.scales[at.multipliers] = self.unit / self.y_scale[at.limited]

        self.secants, shift = [], at.first - at.free
        for loss, span in fitted:
            nodes = slice(shift + span.start, shift + span.stop)
            units = x_unit / of_row[span], self.y_scale[span]
            self.secants.append(one := Secants(loss, nodes, c[span] / x_unit, *units))
            self.diagonal[nodes] = -one.curvature

    def point(self, w: Array) -> Point:
        form, squares = self.form, self.terms.squares
        x = self.origin + (self.x_scale * w[: self.x_scale.size])[: form.size]
        y = self.y_scale * w[self.of_row] + self.lower
        duals = self.terms.block_duals(y)
        for j, block in enumerate(form.blocks):
            Y = block.set  # The equations that cut a set out of its cone are met only in the end.
            if Y.has_projection and (Y.is_bounded or Y.norm_cone):
                duals[j] = Y.project(duals[j], 0.0)
        return Point(x, duals, y[squares.span] if squares else None)


def _units(
    c: Array, q: Array, weight: Array, curvature: Array, costs: Array
) -> tuple[float, float]:
    """Typical sizes of x and of y. That of y is zero if nothing here suggests one."""
    x, cost, stiffness = typical(c), typical(join([q, costs])), typical(weight)
    if softness := typical(curvature):
        stiffness = max(stiffness, 1 / softness)
    x = x or (cost / stiffness if cost and stiffness else 1.0)
    return x, max(cost, stiffness * x)
