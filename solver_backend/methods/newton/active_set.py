"""Newton steps on a guess of the active set (Hintermueller, Ito and Kunisch, 2002).

Where all cones are scalar, to know which of w and s is zero leaves one linear system. Pairs that
come out negative are exchanged. Near a solution that ends in a round or two, if at all.
"""

import numpy as np

from ...arrays import ZERO, Array
from ...conic.kkt import KktSystem
from ...linalg.refinement import refine
from .directions import SHIFT

MOST_ROUNDS = 6
HELD = 1e30  # The pivot that keeps a node at zero.


def exchange(system: KktSystem, near: Array, most: int) -> tuple[Array | None, int]:
    """The w and s of a solution, from others that are `near`, and the rounds that were taken."""
    p, free = system.problem, system.problem.layout.free
    is_open, fewest = near[0] > near[1], np.inf
    is_open[:free] = True

    def times(v: Array) -> Array:
        return p.times(v) * is_open

    def inverse(right: Array) -> Array:
        return system.solve(right) * is_open

    for rounds in range(1, min(most, MOST_ROUNDS) + 1):
        w, h = near[0] * is_open, p.h * is_open
        system.factor(HELD * ~is_open, [], SHIFT)
        noise = ZERO / 10 * (1 + np.abs(w).max())
        w -= inverse(times(w) + h)
        refine(w, -times(w) - h, times, inverse, noise)
        w -= inverse(times(w) + h)  # This makes each row's error small beside its own terms.
        w[np.abs(w) < noise / 10] = 0.0
        s = p.signs * (p.times(w) + p.h)
        is_wrong = np.where(is_open, w, s) < -noise
        is_wrong[:free] = False
        if not (wrong := int(is_wrong.sum())):
            now = np.array([w, s * ~is_open])
            np.maximum(now[:, free:], 0.0, out=now[:, free:])
            return now if np.abs(s * is_open).max() <= noise else None, rounds
        if wrong > 2 * fewest:
            break
        is_open ^= is_wrong
        fewest = min(fewest, wrong)
    return None, rounds
