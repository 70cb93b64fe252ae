"""A shorter step for each heavy row and column (Pock and Chambolle, 2011).

Without it, one hub of a graph or one constraint in large units would set the steps of all.
"""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...kernels.linear import dot
from ...problem.block import Block
from ...problem.functions import Separable
from ...problem.sets import DualSet
from .splitting import Splitting

LEAST_SPREAD = 10  # Of the heaviest over the lower quartile, in squares. Less does not pay.
MOST_SPREAD = 1e12  # Either side of the median, so that mere rounding earns no long step.
PASSES = 4


@dataclass(frozen=True)
class Metric:
    """Factors that divide the steps: about 1 for most entries, and absent where all are alike."""

    columns: Array | None = None
    rows: dict[Block, Array] = field(default_factory=dict)

    def inner(self, a: Array, b: Array, block: Block | None = None) -> float:
        """<a, b> for two moves of x, or of one block's y."""
        factors = self.columns if block is None else self.rows.get(block)
        return dot(a, b if factors is None else factors * b)


def balance(splitting: Splitting) -> Metric:
    """Even out the squared norms of rows and of columns, by turns."""
    G, dual, absorbed = splitting.G, splitting.dual, splitting.absorbed
    assert G is not None
    diagonal, n, pinned = splitting.coupling.diagonal(), G.weight.size, _pinned(splitting)
    columns = np.where(pinned > 0, pinned, 1.0)
    squares = {block: square for block in dual if (square := block.K.squares())}
    if diagonal is None or len(squares) < len(dual):
        return Metric(columns if pinned.any() else None)
    least = _relative(np.zeros(n) + diagonal)
    if dual:  # An entry cannot use a step longer than its square allows, and would starve its rows.
        least = np.maximum(least, _relative(G.weight))
    rows: dict[Block, Array] = {}
    for _ in range(PASSES):
        shares = np.zeros(n)
        for block in dual:
            factors = _level_rows(block.set, _relative(squares[block].apply(1 / columns)))
            if block in rows or _is_uneven(factors):
                rows[block] = _bounded(factors)
            sums = squares[block].adjoint(1 / rows.get(block, np.ones(factors.size)))
            shares += sums / (sums.max() or 1.0)  # Each block has a step to suit its own size.
        columns = _bounded(np.maximum(least, _relative(shares)))
        _level_columns(columns, G, absorbed)
        columns = np.where(pinned > 0, pinned, columns)
        if not rows:
            break
    return Metric(columns if pinned.any() or _is_uneven(columns) else None, rows)


def _pinned(splitting: Splitting) -> Array:
    """The factors that the prox of an absorbed loss insists on, and zero for other entries."""
    pinned = np.zeros(splitting.form.size)
    for block in splitting.absorbed:
        if (loss := block.set.loss) and block.K.selection:
            index, scale = block.K.selection
            if (factors := loss.step_factors(block.affine(splitting.form.start().x))) is not None:
                pinned[index] = factors * scale**2
    return _relative(pinned)


def _relative(squares: Array) -> Array:
    return squares / _quantile(squares[squares > 0], 0.5) if squares.any() else squares


def _bounded(factors: Array) -> Array:
    return np.clip(np.where(factors > 0, factors, 1.0), 1 / MOST_SPREAD, MOST_SPREAD)


def _is_uneven(factors: Array) -> bool:
    used = factors[factors > 0]
    return bool(used.size and used.max() > LEAST_SPREAD * _quantile(used, 0.25))


def _quantile(values: Array, share: float) -> float:
    place = int(share * values.size)
    return float(np.partition(values, place)[place])


def _level_rows(Y: DualSet, factors: Array) -> Array:
    """Scaling s gives a row its own step, except where the projection depends on that step."""
    return np.ones(Y.size) if Y.is_curved else Y.level(factors)


def _level_columns(columns: Array, G: Separable, absorbed: list[Block]) -> None:
    for region in G.regions:
        if not region.takes_any_curvature:
            columns[region.index] = columns[region.index].max(axis=1, keepdims=True)
    for block in absorbed:
        assert block.K.selection
        columns[block.K.selection[0]] = block.set.level(columns[block.K.selection[0]])
