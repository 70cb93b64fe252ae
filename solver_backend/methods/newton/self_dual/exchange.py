"""A re-solve from the last answer's active set (Hintermueller, Ito and Kunisch, 2002).

Where all cones are scalar, to know which of w and s is zero leaves one linear system. Pairs that
come out negative are exchanged. After a small change that ends in a round or two, if at all.
"""

import numpy as np

from ....arrays import ZERO, Array
from .conditions import Conditions
from .system import System

MOST_ROUNDS = 6
HELD = 1e30  # The pivot that keeps a node at zero.


def exchanged(c: Conditions, system: System, warm: Array, most: int) -> tuple[Array | None, int]:
    """The w and s of a solution, from those of a like problem, and the rounds that were taken."""
    is_held, fewest = warm[0] <= warm[1], np.inf
    is_held[: c.first] = False
    for rounds in range(1, min(most, MOST_ROUNDS) + 1):
        is_open = ~is_held
        w = warm[0] * is_open
        system.scaling[:] = HELD * is_held
        system.factor()
        noise = ZERO / 10 * (1 + np.abs(w).max())
        w -= system.solve((system.times(w) + c.h) * is_open, noise / 10) * is_open
        s = c.signs * (system.times(w) + c.h)
        is_wrong = np.where(is_held, s, w) < -noise
        is_wrong[: c.first] = False
        if not (wrong := int(is_wrong.sum())):
            now = np.array([w, s * is_held])
            np.maximum(now[:, c.first :], 0.0, out=now[:, c.first :])
            return now if np.abs(s * is_open).max() <= noise else None, rounds
        if wrong > 2 * fewest:
            break
        is_held, fewest = is_held ^ is_wrong, min(fewest, wrong)
    return None, rounds
