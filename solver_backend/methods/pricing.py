"""Choosing what joins a working set."""

import numpy as np

from ..arrays import Array, Index

FEW_PEAKS = 0.25  # Of unrelated scores, a third or more are peaks.


def most_wanted(scores: Array, count: int, least: float = -np.inf) -> Index:
    """The places of up to `count` high scores above `least`.

    Neighbouring columns of a signal or a spectrum are nearly alike, and one can stand for
    all. So where the scores vary smoothly, positive local peaks go first.
    """
    wanted = np.flatnonzero(scores > least)
    if wanted.size <= count:
        return wanted
    around, own = np.pad(scores, 1), scores[wanted]
    is_peak = (own > 0) & (own >= around[wanted]) & (own >= around[wanted + 2])
    if is_peak.sum() < FEW_PEAKS * (own > 0).sum():
        own = own + is_peak * own.max()
    return wanted[np.argpartition(-own, count)[:count]]
