"""The steps of path following on the orthant, where the scaling N is the ratio s / w."""

from ..arrays import Array
from .jit import kernel, summing_kernel


@summing_kernel
def follow(
    w: Array, s: Array, ratio: Array, aim: Array, dw: Array, ds: Array
) -> tuple[float, float]:
    """ds = aim - s - ratio dw. Returns 1 / the longest step, and <dw, ds>."""
    steepest, overlap = 0.0, 0.0
    for i in range(w.size):
        ds[i] = aim[i] - s[i] - ratio[i] * dw[i]
        overlap += dw[i] * ds[i]
        if -dw[i] > steepest * w[i]:  # Rare, so nearly all divisions are saved.
            steepest = -dw[i] / w[i]
        if -ds[i] > steepest * s[i]:
            steepest = -ds[i] / s[i]
    return steepest, overlap


@kernel
def correct(w: Array, dw: Array, ds: Array, target: float, share: float, aim: Array) -> None:
    """aim = (target - share dw ds) / w."""
    for i in range(w.size):
        aim[i] = (target - share * dw[i] * ds[i]) / w[i]
