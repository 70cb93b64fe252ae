"""Repairing a dual point whose residual lags behind its gap."""

import numpy as np

from ...arrays import row_of_entries
from ...problem.form import Point
from .splitting import Splitting


def repaired(splitting: Splitting, point: Point) -> Point | None:
    """The point with the slopes of flat entries moved into rows of their own, if most have one.

    Each vector field of TGV has such a row in the first norm. The slope moves on to the image,
    where curvature makes it count only by its square.
    """
    form, G, (x, ys, _) = splitting.form, splitting.G, point
    if G is None or splitting.coupling or G.regions:
        return None
    is_flat = (G.weight == 0) & (G.lower < x) & (x < G.upper)
    for j, block in enumerate(form.blocks):
        if block not in splitting.dual or (K := block.K.differences) is None:
            continue
        is_single = is_flat & (np.bincount(K.indices, minlength=x.size) == 1)
        own = np.flatnonzero(is_single[K.indices] & (K.data != 0))
        rows, columns = row_of_entries(K.indptr)[own], K.indices[own]
        if 2 * own.size > is_flat.sum() and np.diff(rows).all():
            y = ys[j].copy()
            y[rows] -= (form.adjoint(ys) + G.linear)[columns] / K.data[own]
            return Point(x, [*ys[:j], block.set.project(y, 0.0), *ys[j + 1 :]])
    return None
