"""A shorter primal step for each heavy column (Pock and Chambolle, 2011).

Without it, one hub of a graph or one feature in large units would set the step of all entries.
"""

import numpy as np

from ..arrays import Array
from ..block import Block
from ..operators import Operator
from ..primal import Quadratic
from ..sets import Ball, Interval

LEAST_SPREAD = 10  # Of the heaviest column over the lower quartile. Less does not pay.
MOST_SPREAD = 1e12  # Either side of the median, so that rounding in a column earns no long step.


def column_metric(G: Quadratic, dual: list[Block], absorbed: list[Block]) -> Array | None:
    """The factor on 1 / tau for each entry, about 1 for most. None if the columns are alike."""
    coupled = [part for part in (G.B, G.P) if part]
    operators = coupled + [block.K for block in dual]
    if not (operators and all(K.is_explicit for K in operators)):
        return None
    metric = np.zeros(G.size)
    if coupled:
        diagonals = [K.matrix.diagonal() if K is G.P else K.column_squares for K in coupled]
        metric = _relative(np.sum(diagonals, axis=0))
    if dual:
        shares = [_share(block.K) for block in dual]
        metric = np.maximum(metric, _relative(np.sum(shares, axis=0)))
    metric = np.clip(np.where(metric > 0, metric, 1.0), 1 / MOST_SPREAD, MOST_SPREAD)
    _level(metric, G, absorbed)
    return metric if metric.max() > LEAST_SPREAD * _quantile(metric, 0.25) else None


def _share(K: Operator) -> Array:
    """Each block's dual step suits its own size, so only the spread within it counts."""
    return K.column_squares / (K.column_squares.max() or 1.0)


def _relative(squares: Array) -> Array:
    return squares / _quantile(squares[squares > 0], 0.5) if squares.any() else squares


def _quantile(values: Array, share: float) -> float:
    place = int(share * values.size)
    return float(np.partition(values, place)[place])


def _level(metric: Array, G: Quadratic, absorbed: list[Block]) -> None:
    """Give one value to the entries of each set whose projection needs that."""
    for region in G.regions:
        if not region.takes_any_curvature:
            metric[region.index] = metric[region.index].max(axis=1, keepdims=True)
    for block in absorbed:
        assert block.selection is not None
        index = block.selection[0]
        if isinstance(block.set, Ball):
            norms = block.set.norms
            metric[index] = block.set.spread(norms(metric[index]) / norms(np.ones(index.size)))
        elif not isinstance(block.set, Interval):
            metric[index] = metric[index].max()
