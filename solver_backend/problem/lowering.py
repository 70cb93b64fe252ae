"""A form with its losses written as cones."""

import numpy as np

from ..arrays import Array, Sparse, csr, join, selection
from ..cones import Semidefinite
from .block import Block
from .form import Form, Point
from .functions import Quadratic
from .guesses import data_size, typical
from .operators import Operator, picking, stored


class Lowering:
    """The form with cones, whose extra unknowns come last, and the way back from its points."""

    def __init__(self, original: Form, has_units: bool = True) -> None:
        self.original = self.form = original
        epigraphs = {
            block: block.set.loss.epigraph(_unit(original, block) if has_units else 1.0)
            for block in original.blocks
            if block.set.loss
        }
        self._parts: dict[Block, list[Operator]] = {}
        """For each loss, the map from its s to the rows of each of its cones."""
        if not epigraphs:
            return
        costs = join([epigraph.cost for epigraph in epigraphs.values()])
        first, size = original.size, original.size + costs.size
        own, blocks = picking(np.arange(first), size), []
        for block in original.blocks:
            K = block.K @ own
            if not (epigraph := epigraphs.get(block)):
                blocks.append(Block(K, block.set, block.c))
                continue
            parts, end = self._parts.setdefault(block, []), 1 + block.c.size
            cone = block.set.loss and block.set.loss.matrices
            for rows, Y in epigraph.constraints:
                S = _negated_columns(rows, 1, end, 0, block.c.size)
                S = S @ _congruence(block, cone) if has_units and cone else S
                U = _negated_columns(rows, end, rows.shape[1], first, size)
                c = S.apply(block.c) - rows @ np.eye(1, rows.shape[1])[0]
                blocks.append(Block(S @ K + U, Y, c))
                parts.append(S)
            first += epigraph.cost.size
        self.form = Form(_extended(original, costs, own), blocks)

    def apply(self, x: Array) -> Array:
        """An x of `form`, whose extra unknowns are zero."""
        return np.pad(x, (0, self.form.size - x.size))

    def invert(self, point: Point) -> list[Point]:
        """A loss takes its y from the multipliers of its cones, or else from its gradient.

        The first balances the other terms, and the second leaves no gap of its own.
        """
        if not self._parts:
            return [point]
        x, ys = point.x[: self.original.size], iter(point.y)
        multipliers, gradients = [], []
        for block in self.original.blocks:
            if loss := block.set.loss:
                y = sum((S.adjoint(next(ys)) for S in self._parts[block]), np.zeros(loss.size))
                multipliers.append(loss.project(y, 0.0))
                gradients.append(loss.gradient(block.affine(x)))
            else:
                multipliers.append(y := next(ys))
                gradients.append(y)
        return [Point(x, multipliers, point.w), Point(x, gradients, point.w)]


def _unit(form: Form, block: Block) -> float:
    """A guess of the size of a loss's rows: from the data, or where it balances a linear cost."""
    G, K, loss = form.G.separable, block.K, block.set.loss
    assert G and loss
    guesses = [data_size(form, 0.0) * typical(K.row_sums)]
    if slope := typical(G.linear / K.magnitude.adjoint(np.ones(loss.size))):
        guesses.append(typical(loss.guess(np.zeros(loss.size), np.full(loss.size, slope))))
    return max(typical(block.c), min(filter(None, guesses), default=0.0)) or 1.0


def _congruence(block: Block, cone: Semidefinite) -> Operator:
    """S to D S D, with diagonal rows of about one. That changes log det S by a constant."""
    constants = np.minimum(np.abs(block.c), 1.0)  # Larger ones may be only a shift of x.
    factors = cone.balance(np.maximum(block.K.row_sums, constants))
    return stored(selection(np.arange(cone.size), cone.size, factors))


def _negated_columns(rows: Sparse, start: int, stop: int, place: int, width: int) -> Operator:
    """-rows[:, start:stop], from column `place` on in an operator of that width."""
    kept = np.flatnonzero((rows.indices >= start) & (rows.indices < stop))
    columns = rows.indices[kept] + (place - start)
    return stored(csr(-rows.data[kept], columns, kept.searchsorted(rows.indptr), width))


def _extended(form: Form, costs: Array, own: Operator) -> Quadratic:
    """G on the entries that `own` picks, and the costs on the others."""
    G, coupling, after = form.G.separable, form.G.coupling, (0, costs.size)
    assert G is not None
    return Quadratic(
        form.size + costs.size,
        weight=np.pad(G.weight, after),
        centre=np.pad(G.centre, after),
        linear=join([G.linear, costs]),
        B=coupling.B and coupling.B @ own,
        d=coupling.d,
        P=coupling.P and own.T @ coupling.P @ own,
        lower=np.pad(G.lower, after, constant_values=-np.inf),
        upper=np.pad(G.upper, after, constant_values=np.inf),
        regions=G.regions,
    )
