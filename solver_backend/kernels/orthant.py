"""The steps of path following on the orthant, fused. `newton/pairs.py` states them for any cone."""

from ..arrays import Array
from .jit import kernel, summing_kernel


@kernel
def scale(u: Array, d: Array, ratio: Array, aim: Array, diagonal: Array) -> None:
    """ratio = d / u, which is added to `diagonal`. The aim returns to zero."""
    for i in range(u.size):
        ratio[i], aim[i] = d[i] / u[i], 0.0
        diagonal[i] += ratio[i]


@summing_kernel
def follow(
    u: Array, d: Array, ratio: Array, aim: Array, sign: float, dy: Array, dd: Array
) -> tuple[float, float]:
    """dd = aim - d - ratio du, for du = sign dy. Returns 1 / the longest step, and <du, dd>."""
    steepest, overlap = 0.0, 0.0
    for i in range(u.size):
        du = sign * dy[i]
        dd[i] = aim[i] - d[i] - ratio[i] * du
        overlap += du * dd[i]
        if -du > steepest * u[i]:  # Rare, so nearly all divisions are saved.
            steepest = -du / u[i]
        if -dd[i] > steepest * d[i]:
            steepest = -dd[i] / d[i]
    return steepest, overlap


@kernel
def correct(
    u: Array, sign: float, dy: Array, dd: Array, target: float, share: float,
    aim: Array, right: Array,
) -> None:  # fmt: skip
    """aim = (target - share du dd) / u, which leaves `right` as F' does."""
    for i in range(u.size):
        aim[i] = (target - share * sign * dy[i] * dd[i]) / u[i]
        right[i] -= sign * aim[i]
