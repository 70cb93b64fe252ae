"""Choosing what joins a working set."""

import numpy as np

from ..arrays import Array, Index


def most_wanted(scores: Array, count: int, least: float = -np.inf) -> Index:
    """The places of up to `count` high scores above `least`.

    Neighbouring columns of a signal or a spectrum are nearly alike, and one does the work of
    all. So positive scores that are local peaks go first.
    """
    wanted = np.flatnonzero(scores > least)
    if wanted.size <= count:
        return wanted
    around, own = np.pad(scores, 1), scores[wanted]
    is_peak = (own > 0) & (own >= around[wanted]) & (own >= around[wanted + 2])
    return wanted[np.argpartition(-own - is_peak * own.max(), count)[:count]]
