"""Coordinate descent."""

from ..arrays import Array
from .jit import kernel


@kernel
def descend(
    H: Array, at: Array, left: Array, right: Array, lower: Array, upper: Array, sweeps: int,
    x: Array, gradient: Array,
) -> None:  # fmt: skip
    """Minimise, entry by entry, the quadratic with the Hessian H and that gradient at x, plus
    the slopes `left` and `right` on either side of `at`. x and the gradient change in place."""
    for _ in range(sweeps):
        for j in range(x.size):
            least = x[j] - (gradient[j] + right[j]) / H[j, j]
            most = x[j] - (gradient[j] + left[j]) / H[j, j]
            new = min(max(min(max(at[j], least), most), lower[j]), upper[j])
            move, x[j], row = new - x[j], new, H[j]
            if move != 0.0:
                for i in range(x.size):
                    gradient[i] += move * row[i]
