"""Exact zeros for the norms of plain entries, on paths whose iterates only approach them."""

import numpy as np

from ..problem.form import Form, Point
from ..problem.functions import Quadratic
from ..problem.sets import Ball, Interval
from .certificate import Certificate


def snap(form: Form, certificate: Certificate) -> Point | None:
    """The point with each term that sits at its kink moved onto it, or None if none moves.

    At the optimum either the term is zero or its y is on the boundary. Whichever is relatively
    nearer is taken to hold. The caller certifies the result afresh.
    """
    (x, ys), G = certificate.point, form.G
    if not isinstance(G, Quadratic):
        return None
    snapped = x.copy()
    for block, y in zip(form.blocks, ys, strict=True):
        Y = block.set
        if not isinstance(Y, Ball | Interval) or not Y.is_bounded or block.selection is None:
            continue
        s = block.affine(x)
        if isinstance(Y, Ball):
            radius, inside, size = Y.radius, Y.radius - Y.norms(y), Y.norms(s)
        elif Y.is_curved:
            continue
        else:
            radius, size = (Y.upper - Y.lower) / 2, np.abs(s)
            inside = np.minimum(Y.upper - y, y - Y.lower)
        at_kink = radius**2 * size * radius.size < inside * certificate.scale
        at_kink = Y.spread(at_kink) if isinstance(Y, Ball) else at_kink
        index, scale = block.selection
        snapped[index[at_kink]] = 0.0 - (block.c / scale)[at_kink]
    if np.array_equal(snapped, x):
        return None
    # Projecting onto a region would shift the zeros, so the other entries make up for them.
    is_moved = snapped != x
    for region in G.regions:
        if region.takes_any_curvature:
            stiffness = np.where(is_moved[region.index], 1e200, 1.0)
            snapped[region.index] = region.project(snapped[region.index], stiffness)
    return Point(snapped, ys)
