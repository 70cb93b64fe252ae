"""Projection onto a box cut by a plane: simplices, capped simplices and 1-norm balls."""

import numpy as np

from ..arrays import ROUNDING, Array
from .jit import summing_kernel


@summing_kernel
def project_budget(
    v: Array, softness: Array, lower: Array, upper: Array, total: Array, out: Array, shift: Array
) -> None:
    """Row by row, out = clip(v - shift softness, lower, upper) with the shift that sums to total.

    The sum falls piecewise linearly in the shift, so Newton's method, kept inside a bracket,
    ends exactly. The lower bounds are finite.
    """
    count, dim = v.shape
    for k in range(count):
        spare = total[k]
        for i in range(dim):
            spare -= lower[k, i]
        low, high = np.inf, -np.inf
        for i in range(dim):
            high = max(high, (v[k, i] - lower[k, i]) / softness[k, i])
            low = min(low, (v[k, i] - min(upper[k, i], lower[k, i] + spare)) / softness[k, i])
        nu = min(max(shift[k], low), high)
        for _ in range(200):
            excess, slope, mass = -total[k], 0.0, 0.0
            for i in range(dim):
                free = v[k, i] - nu * softness[k, i]
                out[k, i] = held = min(max(free, lower[k, i]), upper[k, i])
                excess, mass = excess + held, mass + abs(held)
                slope += softness[k, i] * (held == free)
            shift[k] = nu
            if excess > 0.0:
                low = nu
            else:
                high = nu
            step = excess / slope
            if abs(excess) <= ROUNDING * mass or nu + step == nu:
                break
            nu = nu + step if low < nu + step < high else 0.5 * (low + high)
            if not low < nu < high:
                break
