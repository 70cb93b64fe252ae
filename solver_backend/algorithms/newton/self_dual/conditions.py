"""The form's optimality conditions as one scaled complementarity problem in w = (x, y).

    H w + h = signs * s,   H = [[P, K'], [K, -C]],   h = (q, c)

The signs are 1 on x and -1 on y. On the free nodes s = 0, and on the others w and s lie in a cone
and are orthogonal. A bounded set is its cone with one more x, the multiplier of its bound.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array, Index, join, largest, row_of_entries
from ....cones import SecondOrder
from ....kept import Kept
from ....kernels.assembly import equilibrate
from ....problem.form import Form, Point
from ....problem.guesses import typical
from ....problem.losses import Loss
from ..rows import Kind, Terms
from .pairs import BlockPairs, MatrixPairs, RoundPairs, TriplePairs
from .secants import Secants

RUIZ_PASSES = 3


class Batch(NamedTuple):
    """Cones of one kind, which are not scalar."""

    kind: Callable[..., BlockPairs]
    cone: Any
    span: slice
    inside: Array
    """A point inside them and their duals, on the central path."""
    dims: Index


def _batches(terms: Terms) -> Iterator[Batch]:
    if parts := terms.of_kind(Kind.BALL, Kind.SECOND_ORDER):
        cone = SecondOrder(join([part.cone.dims for part in parts])) if parts[1:] else parts[0].cone
        yield Batch(
            RoundPairs, cone, slice(parts[0].start, parts[-1].span.stop), cone.identity(), cone.dims
        )
    for part in terms.of_kind(Kind.SEMIDEFINITE):
        yield Batch(MatrixPairs, part.cone, part.span, part.cone.identity(), part.cone.layout()[0])
    if parts := terms.of_kind(Kind.NONSYMMETRIC):
        exponents = join([part.cone.exponents for part in parts])
        inside, span = (
            join([part.cone.interior() for part in parts]),
            slice(parts[0].start, parts[-1].span.stop),
        )
        yield Batch(TriplePairs, exponents, span, inside, np.full(exponents.size, 3))


class Conditions:
    """The nodes are x, the balls' multipliers, the free rows, the intervals' multipliers, and the
    other rows in the order of `Kind`. x is measured from the form's anchor."""

    def __init__(self, form: Form, kept: Kept, losses: Sequence[Loss | None] = ()) -> None:
        """A block that has one of the `losses` beside it holds that loss's rows as equalities."""
        G, P = form.G.separable, form.G.coupling.P
        assert G is not None
        self.form, self.terms = form, Terms(form, G, kept)
        parts, n = self.terms.rows, self.terms.size
        counts = [0] * len(Kind)
        for part in parts:
            counts[part.kind] += part.c.size
        free, nonnegative, intervals = counts[:3]
        m, scalars = sum(counts), free + nonnegative + intervals
        bounded = slice(free + nonnegative, scalars)
        cones = list(_batches(self.terms))
        sizes = join([batch.dims for batch in cones], int)
        groups = np.concatenate([np.arange(scalars + 1), scalars + sizes.cumsum()])
        balls = sum(part.cone.dims.size for part in self.terms.of_kind(Kind.BALL))
        heads = groups[scalars : scalars + balls]

        c, curvature, lower, upper = table = np.empty((4, m))
        for part in parts:
            for row, values in zip(
                table, (part.c, part.curvature, part.lower, part.upper), strict=True
            ):
                row[part.span] = values
        lengths = join([[0], *(part.K.indptr[1:] - part.K.indptr[:-1] for part in parts)], np.int32)
        indptr, rows = lengths.cumsum(dtype=np.int32), np.repeat(np.arange(m), lengths[1:])
        columns = join([part.K.indices for part in parts], np.int32)
        data = join([part.K.data for part in parts])

        # Shift x to the anchor, and each interval to start at zero.
        self.origin, self.lower = form.anchor, lower
        origin, weight, moves = own = np.zeros((3, n))
        own[:, : form.size], moves[form.size :] = (self.origin, G.weight, G.lower < G.upper), 1.0
        gradient, q = np.zeros(form.size), join(self.terms.costs)
        self.constant = G.add_gradient(self.origin, gradient)
        if origin.any():
            c += np.bincount(rows, data * origin[columns], m)
        if P:
            gradient += (product := P.apply(self.origin))
            self.constant += float(product @ self.origin) / 2
            weight[: form.size] += P.matrix.diagonal()
        q[: form.size] = gradient
        if intervals:
            q += np.bincount(columns, data * lower[rows], n)
            self.constant += float(lower @ (c - curvature * lower / 2))
            c -= curvature * lower
        if not moves.all():
            data *= moves[columns]

        of_row, of_column = np.ones(m), np.ones(n)
        equilibrate(indptr, columns, data, groups, RUIZ_PASSES, of_row, of_column, np.empty(n))
        of_column *= moves
        c, q, weight = c * of_row, q * of_column, weight * of_column**2
        curvature, widths = curvature * of_row**2, (upper - lower) / of_row
        costs = np.concatenate([widths[heads], widths[bounded]])
        pairs = zip(losses, self.terms.of_block, strict=False)
        fitted = [(loss, own[0].span) for loss, (own, _) in pairs if loss]
        x_unit, y_unit = _units(c, q, weight, curvature, costs)
        slopes = [loss.gradient(x_unit / of_row[at]) / of_row[at] for loss, at in fitted]
        y_unit = y_unit or typical(join(slopes)) or 1.0
        needed = join([c[:free], c[free:][c[free:] > 0], origin / (of_column + 1 - moves)])
        self.spread = largest(c) / (largest(needed) or np.abs(c[c != 0]).min(initial=np.inf))
        """How many times farther off some constraint lies than x is, or has to move."""
        self.x_scale, self.y_scale, self.unit = of_column * x_unit, of_row * y_unit, x_unit * y_unit

        self.first = first = n + balls + free
        """The nodes before it are free."""
        self.size, shift = first + intervals + m - free, first + intervals - free
        self.of_row = np.arange(shift, m + shift, dtype=np.int32)
        self.of_row[:free] -= intervals
        multipliers = join([np.arange(n, n + balls), np.arange(first, first + intervals)], int)
        self.signs, self.h, self.diagonal = np.ones(self.size), *np.zeros((2, self.size))
        self.signs[self.of_row], self.diagonal[self.of_row] = -1.0, curvature * (-y_unit / x_unit)
        self.h[:n], self.h[self.of_row], self.h[multipliers] = (
            q / y_unit,
            c / x_unit,
            costs / y_unit,
        )
        self.diagonal[:n] = weight * (x_unit / y_unit) + (1 - moves)

        self.scales = np.ones(self.size)
        """What one unit of each node stands for."""
        self.scales[:n], self.scales[self.of_row] = self.x_scale + (1 - moves), self.y_scale
        limited = join([self.of_row[heads], self.of_row[bounded]], int)
        self.scales[multipliers] = self.unit / self.scales[limited]

        above = _above_diagonal(form)
        self.coupled = above[2].size
        """The first entries are those of P."""
        self.rows = join([above[0], self.of_row[rows], limited], np.int32)
        self.columns = join([above[1], columns, multipliers], np.int32)
        scaled = above[2] * of_column[above[0]] * of_column[above[1]] * (x_unit / y_unit)
        self.data = np.concatenate([scaled, data, np.full(limited.size, -1.0)])

        self.secants = []
        for loss, at in fitted:
            nodes = slice(n + balls + at.start, n + balls + at.stop)
            units = x_unit / of_row[at], self.y_scale[at]
            self.secants.append(one := Secants(loss, nodes, c[at] / x_unit, *units))
            self.diagonal[nodes] = -one.curvature
        self.orthant = slice(first, shift + scalars)
        self.cones = [
            batch._replace(span=slice(batch.span.start + shift, batch.span.stop + shift))
            for batch in cones
        ]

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


def _above_diagonal(form: Form) -> tuple[Index, Index, Array]:
    if not (P := form.G.coupling.P):
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    rows = row_of_entries(P.matrix.indptr)
    is_above = rows < P.matrix.indices
    return rows[is_above], P.matrix.indices[is_above], P.matrix.data[is_above]


def _units(
    c: Array, q: Array, weight: Array, curvature: Array, costs: Array
) -> tuple[float, float]:
    """Typical sizes of x and of y. That of y is zero if nothing here suggests one."""
    x, cost, stiffness = typical(c), typical(join([q, costs])), typical(weight)
    if softness := typical(curvature):
        stiffness = max(stiffness, 1 / softness)
    x = x or (cost / stiffness if cost and stiffness else 1.0)
    return x, max(cost, stiffness * x)
