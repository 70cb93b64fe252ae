"""Newton's decrement r'M^-1 r of the slopes r that are left, which no change of basis alters.

Where columns nearly cancel, each slope can be small beside its own terms while their mixture
still leads far down. M = K'HK gives each row the curvature at which its multiplier would change
by a typical size for that row's share of the objective, and each bound that of a barrier.
"""

import numpy as np

from ..arrays import Array
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.normal_matrix import NormalMatrix

NULL = 1e-11  # Of a column's length: a mixture of columns that is shorter counts as a null space.
AT_KINKS = 0.01  # Past a kink the decrease is of first order, so the root counts with this weight.


def decrement(
    form: Form, point: Point, slopes: Array, scale: float, allowed: float, budget: float
) -> tuple[float, bool]:
    """Its share of the relative gap, and whether that was settled within the `budget` of work.

    Preconditioned conjugate gradients raise it step by step, until it is known to be below what
    is `allowed` or above. They take curvatures as |K p|^2, which keeps the digits that M loses.
    """
    G, x = form.G.separable, point.x
    if G is None or not slopes.any():
        return 0.0, True
    share = scale / (1 + sum(K.shape[0] for K in form.operators))
    above, below = x - G.lower, G.upper - x
    room = np.where(slopes == 0, np.minimum(above, below), np.where(slopes > 0, above, below))
    for region in G.regions:
        room[region.index] = np.where(slopes[region.index] == 0, 0.0, np.inf)
    index = np.flatnonzero(room > 1e-150)
    pairs = zip(form.blocks, point.y, strict=True)
    rows = [(block.K, _curvature(block, x, y, share)) for block, y in pairs]
    M = NormalMatrix(form.G.coupling, rows, G.weight[index] + share / room[index] ** 2, index)
    at_kinks = 0.0 if all(block.set.is_curved for block in form.blocks) else AT_KINKS
    total = of_rows = gap = 0.0
    for step in M.steps(slopes[index], NULL**2, budget):
        total, of_rows = total + step.gain / scale, of_rows + step.of_rows / scale
        gap = total + at_kinks * of_rows**0.5
        if not gap <= allowed or gap + step.left / scale <= allowed:
            return gap, True
    return gap, False


def _curvature(block: Block, x: Array, y: Array, share: float) -> Array:
    Y, K = block.set, block.K
    units = K.row_sums + 1e-100 if Y.is_constraint else np.ones(y.size)
    typical = np.sqrt(dot(units * y, units * y) / max(y.size, 1)) / units
    sizes = np.maximum(typical, share / (K.magnitude.apply(np.abs(x), np.abs(block.c)) + 1e-100))
    if Y.is_constraint and Y.box and not Y.box.lower.any():  # An inactive row is a barrier.
        sizes = np.minimum(sizes, share / np.maximum(-block.affine(x), 1e-100))
    return np.maximum(np.abs(y), sizes) ** 2 / share
