"""Minimising the quadratic model of one step."""

import numpy as np

from ...arrays import Array, Mask
from ...kernels.linear import dot
from .curvature import Curvature
from .pieces import Pieces

MOST_ROUNDS = 30
MOST_CUTS = 12


def minimise_model(H: Curvature, pieces: Pieces, x: Array, gradient: Array) -> tuple[Array, float]:
    """The minimiser of the pieces plus the quadratic with that gradient at x, and the decrease.

    Each round finds the pieces with cheap steps, and then takes Newton's step within them
    (Moré and Toraldo, 1991).
    """
    total = 0.0
    for _ in range(MOST_ROUNDS):
        u = H.descend(x, gradient, pieces)
        x, gradient, gain = _search(H, pieces, x, gradient, u, (pieces.lower, pieces.upper))
        least, most = pieces.slopes(x)
        if (is_free := least == most).any():
            x, gradient, more = _newton(H, pieces, x, gradient, is_free, -gradient - least)
            gain += more
        total += gain
        if not gain > H.accuracy * total:
            break
    return x, total


def _newton(
    H: Curvature, pieces: Pieces, x: Array, gradient: Array, is_free: Mask, b: Array
) -> tuple[Array, Array, float]:
    """Newton's step, clipped. If nearly dependent columns spoil that, go from bound to bound."""
    b, (low, high) = np.where(is_free, b, 0.0), pieces.ends(x)
    d = H.solve(is_free, b)
    clipped = _search(H, pieces, x, gradient, x + d, (low, high), 1)
    if clipped[2] >= dot(b, d) / 4:
        return clipped
    if (followed := H.follow_faces(is_free, b, low - x, high - x)) is None:
        return _search(H, pieces, x, gradient, x + d, (low, high))
    u = np.where(followed == low - x, low, np.where(followed == high - x, high, x + followed))
    return _search(H, pieces, x, gradient, u, (low, high))


def _search(
    H: Curvature, pieces: Pieces, x: Array, gradient: Array, u: Array, ends: tuple[Array, Array],
    cuts: int = MOST_CUTS,
) -> tuple[Array, Array, float]:  # fmt: skip
    """The first point from u back towards x that, clipped, lowers the model."""
    for _ in range(cuts):
        d = (v := np.clip(u, *ends)) - x
        product = H.times(d)
        if (gain := -dot(d, gradient + product / 2) - pieces.rise(x, v)) >= 0:
            return v, gradient + product, gain
        u = x + (u - x) / 4
    return x, gradient, 0.0
