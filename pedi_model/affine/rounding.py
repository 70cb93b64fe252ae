"""A sum that is within the rounding of its terms is zero.

The certificate has no absolute tolerance, so what is left of 0.1 + 0.2 - 0.3 would count like any
other number. A coefficient keeps a bound on its error from one sum to the next, since the digits
may go in several steps. A constant is judged by its last sum alone, and more narrowly, since large
constants such as timestamps differ in their last few digits.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import ROUNDING, ZERO, Array, largest

OF_CONSTANTS = 2 * ROUNDING
MOST_KEPT = 1e-9  # Of a coefficient. Along a recurrence the bound grows, far beyond the error.
EXACT = 2.0**53  # Whole numbers up to here add without rounding.


def of_sum(count: Any) -> Any:
    """The rounding of a sum of `count` coefficients, as a share of their magnitudes.

    Each addition brings one, and the terms their own: more if they are many, as centred data are.
    """
    return count * ROUNDING + np.minimum(count * ROUNDING * count, ZERO)


def cleared(sums: Array, terms: Array) -> Array:
    """Sums of constants, with zero for each that is the rounding of the magnitudes `terms`."""
    is_rounding = np.abs(sums) < OF_CONSTANTS * terms
    if not is_rounding.any():
        return sums
    is_exact = (terms <= EXACT) & (sums == np.rint(sums))
    return np.where(is_rounding & ~is_exact, 0.0, sums)


def plus(a: Array, b: Array) -> Array:
    """a + b, for constants."""
    return cleared(a + b, np.abs(a) + np.abs(b)) if a.any() and b.any() else a + b


def times(A: Any, B: Any) -> Array:
    """A @ B, for constants of which one is dense. They are copied only if a sum is very small."""
    sums = np.asarray(A @ B)
    least = np.abs(sums).min(initial=np.inf, where=sums != 0)
    if least == np.inf:
        return sums
    a, b = (largest(one.data if sp.issparse(one) else one) for one in (A, B))
    is_doubtful = least < OF_CONSTANTS * A.shape[-1] * a * b
    return cleared(sums, abs(A) @ abs(B)) if is_doubtful else sums
