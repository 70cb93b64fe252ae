"""An inequality that does no work must not lend one variable the sizes of another."""

import numpy as np

from ..arrays import Array, Mask
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.operators import Operator

IDLE = 1e-2  # The share of its terms that such a row has to spare.


def without_idle_ties(form: Form, point: Point) -> tuple[Form, Point] | None:
    """The form and the point without the idle rows that alone tie variables together, if any do.

    A solution is still one without them.
    """
    if form.starts.size < 2:
        return None
    pairs = zip(form.blocks, point.y, strict=True)
    idle = {block: _idle_rows(block, point.x, y) for block, y in pairs}
    if not any(rows.any() for rows in idle.values()):
        return None
    ties = [_kept(block, rows).K for block, rows in idle.items() if not rows.all()]
    if not (groups := _groups(form, ties + form.G.coupling.operators)).any():
        return None
    blocks, ys = [], []
    for (block, is_idle), y in zip(idle.items(), point.y, strict=True):
        K, sums = block.K.magnitude, block.K.row_sums
        spread = K.apply(groups * groups) * sums - np.square(K.apply(groups))
        if not (is_tie := is_idle & (spread > 1e-12 * (groups.max() * sums) ** 2)).all():
            blocks.append(_kept(block, is_tie))
            ys.append(y[~is_tie])
    apart = Form(form.G, blocks, starts=form.starts)
    return (apart, Point(point.x, ys, point.w)) if apart.rows < form.rows else None


def _idle_rows(block: Block, x: Array, y: Array) -> Mask:
    if not (block.set.is_constraint and block.set.box and block.K.entries < np.inf):
        return np.zeros(block.set.size, bool)
    terms = block.K.magnitude.apply(np.abs(x), np.abs(block.c))
    return (block.set.box.lower == 0) & ((y == 0) | (block.affine(x) < -IDLE * terms))


def _kept(block: Block, is_dropped: Mask) -> Block:
    if not is_dropped.any():
        return block
    at = np.flatnonzero(~is_dropped)
    return Block(block.K.rows(at), block.set.restricted(~is_dropped), block.c[at])


def _groups(form: Form, operators: list[Operator]) -> Array:
    """For each entry, the first that those operators and the variables tie it to."""
    parent = np.repeat(form.starts, np.diff(form.starts, append=form.size)).astype(np.int32)
    for K in operators:
        K.link(parent)
    return parent.astype(float)
