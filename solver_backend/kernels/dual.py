"""The dual step on balls and intervals.

With mu = 0 it projects v = y + sigma s. With mu > 0 it is the paper's barrier step at v = sigma s,

    y = radius^2 v / (mu + sqrt(mu^2 + radius^2 |v|^2)).
"""

import numpy as np

from ..arrays import Array, Index
from .jit import kernel, summing_kernel

TILE = 512  # Entries of a vector that are worked on at once, so that all stay in the L1 cache.
TINY = 1e-300


@kernel
def shrinkage(square: float, radius: float, mu: float) -> float:
    """The factor that takes a trial point with |v|^2 = square into the ball."""
    area = radius * radius
    return area / max((mu == 0) * area + TINY, mu + np.sqrt(mu * mu + area * square))


@kernel
def ball_step(
    start: int, stop: int, y: Array, s: Array, radius: Array, scratch: Array,
    sigma: float, mu: float,
) -> None:  # fmt: skip
    """The dual step on the columns start to stop of y, each of which lies in a ball."""
    dim, keep = y.shape[0], mu == 0
    for first in range(start, stop, TILE):
        tile = range(np.uint64(first), np.uint64(min(first + TILE, stop)))
        for j in tile:
            scratch[j] = 0.0
        for d in range(dim):
            for j in tile:
                y[d, j] = keep * y[d, j] + sigma * s[d, j]
                scratch[j] += y[d, j] * y[d, j]
        for j in tile:
            scratch[j] = shrinkage(scratch[j], radius[j], mu)
        for d in range(dim):
            for j in tile:
                y[d, j] *= scratch[j]


@summing_kernel
def ragged_step(starts: Index, y: Array, s: Array, radius: Array, sigma: float, mu: float) -> None:
    """The dual step on balls whose entries are adjacent: starts[k] to starts[k + 1]."""
    for k in range(radius.size):
        ball, square = range(np.uint64(starts[k]), np.uint64(starts[k + 1])), 0.0
        for j in ball:
            y[j] = (mu == 0) * y[j] + sigma * s[j]
            square += y[j] * y[j]
        factor = shrinkage(square, radius[k], mu)
        for j in ball:
            y[j] *= factor


@kernel
def interval_step(
    start: int, stop: int, y: Array, s: Array, lower: Array, upper: Array, sigma: float, mu: float
) -> None:
    """The dual step on bounded intervals, each a ball around its middle."""
    for i in range(np.uint64(start), np.uint64(stop)):
        middle, radius = 0.5 * (upper[i] + lower[i]), 0.5 * (upper[i] - lower[i])
        v = (mu == 0) * (y[i] - middle) + sigma * s[i]
        y[i] = middle + v * shrinkage(v * v, radius, mu)


@summing_kernel
def ball_support(start: int, stop: int, s: Array, radius: Array, scratch: Array) -> float:
    """The sum of radius |s| over the columns start to stop."""
    total = 0.0
    for first in range(start, stop, TILE):
        tile = range(np.uint64(first), np.uint64(min(first + TILE, stop)))
        for j in tile:
            scratch[j] = 0.0
        for d in range(s.shape[0]):
            for j in tile:
                scratch[j] += s[d, j] * s[d, j]
        for j in tile:
            total += radius[j] * np.sqrt(scratch[j])
    return total


@summing_kernel
def interval_support(start: int, stop: int, s: Array, lower: Array, upper: Array) -> float:
    """The sum of max(lower s, upper s)."""
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += max(lower[i] * s[i], upper[i] * s[i])
    return total
