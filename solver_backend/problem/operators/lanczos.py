"""The largest eigenvalue of a symmetric map."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ...arrays import Array
from ...kernels.linear import dot

LANCZOS_STEPS = 100


def lanczos(multiply: Callable[[Array], Array], size: int, enough: float = np.inf) -> float:
    """The largest eigenvalue of a symmetric map, from below. Stops early beyond `enough`."""
    v = np.random.default_rng(0).uniform(-1, 1, size)
    v, previous = v / np.sqrt(dot(v, v)), np.zeros(size)
    diagonal, off_diagonal, estimates = [], [0.0], [0.0] * 10
    for _ in range(LANCZOS_STEPS):
        w = multiply(v)
        diagonal.append(dot(w, v))
        w -= diagonal[-1] * v + off_diagonal[-1] * previous
        estimates.append(eigvalsh_tridiagonal(diagonal, off_diagonal[1:], check_finite=False)[-1])
        off_diagonal.append(np.sqrt(dot(w, w)))
        is_exact = off_diagonal[-1] <= 1e-10 * estimates[-1]
        if is_exact or estimates[-1] < 1.005 * estimates[-10] or estimates[-1] > enough:
            break
        previous, v = v, w / off_diagonal[-1]
    return estimates[-1]
