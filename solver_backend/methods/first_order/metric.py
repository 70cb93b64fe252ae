"""Diagonal preconditioning: a step for each row and column (Pock and Chambolle, 2011).

Without it, one hub of a graph or one constraint in large units would set the steps of all.
"""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...kernels.linear import dot
from ...problem.block import Block
from ...problem.functions import Separable
from .splitting import Splitting

LEAST_SPREAD = 10  # Of the largest squared norm over the lower quartile. Less does not pay.
MOST_SPREAD = 1e12  # Either side of the median, so that rounding errors get no long step.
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
    """Equilibrate the squared norms of the rows and of the columns, alternately."""
    G, dual, absorbed = splitting.G, splitting.dual, splitting.absorbed
    assert G is not None
    diagonal, required = splitting.coupling.diagonal(), _required_factors(splitting)
    columns = np.where(required > 0, required, 1.0)
    squares = {block: square for block in dual if (square := block.K.squares())}
    if diagonal is None or len(squares) < len(dual):
        return Metric(columns if required.any() else None)
    least = _relative(np.zeros(columns.size) + diagonal)
    if dual:  # A step beyond 1 / weight gains nothing, and shortens the steps of the rows.
        least = np.maximum(least, _relative(G.weight))
    rows: dict[Block, Array] = {}
    for _ in range(PASSES):
        shares = np.zeros(columns.size)
        for block in dual:
            Y, norms = block.set, _relative(squares[block].apply(1 / columns))
            # Scaling s gives a row its own step, unless the projection depends on that step.
            factors = np.ones(Y.size) if Y.is_curved else Y.level(norms)
            if block in rows or _is_uneven(factors):
                rows[block] = _bounded(factors)
            sums = squares[block].adjoint(1 / rows.get(block, np.ones(factors.size)))
            shares += sums / (sums.max() or 1.0)  # Each block has a step to suit its own size.
        columns = _bounded(np.maximum(least, _relative(shares)))
        _share_within_groups(columns, G, absorbed)
        columns = np.where(required > 0, required, columns)
        if not rows:
            break
    return Metric(columns if required.any() or _is_uneven(columns) else None, rows)


def _required_factors(splitting: Splitting) -> Array:
    """The factors that the prox of an absorbed loss requires, and zero for other entries."""
    required = np.zeros(splitting.form.size)
    for block in splitting.absorbed:
        if (loss := block.set.loss) and block.K.selection:
            index, scale = block.K.selection
            if (factors := loss.step_factors(block.affine(splitting.form.start().x))) is not None:
                required[index] = factors * scale**2
    return _relative(required)


def _relative(squares: Array) -> Array:
    return squares / quantile(squares[squares > 0], 0.5) if squares.any() else squares


def _bounded(factors: Array) -> Array:
    return np.clip(np.where(factors > 0, factors, 1.0), 1 / MOST_SPREAD, MOST_SPREAD)


def _is_uneven(factors: Array) -> bool:
    used = factors[factors > 0]
    return bool(used.size and used.max() > LEAST_SPREAD * quantile(used, 0.25))


def quantile(values: Array, share: float) -> float:
    place = int(share * values.size)
    return float(np.partition(values, place)[place])


def _share_within_groups(columns: Array, G: Separable, absorbed: list[Block]) -> None:
    """Give one step to the entries of each region or set whose prox needs that."""
    for region in G.regions:
        if not region.takes_any_curvature:
            columns[region.index] = columns[region.index].max(axis=1, keepdims=True)
    for block in absorbed:
        assert block.K.selection
        columns[block.K.selection[0]] = block.set.level(columns[block.K.selection[0]])
