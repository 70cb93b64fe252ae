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
    diagonal, beside, estimates = [], [0.0], [0.0] * 10
    for _ in range(LANCZOS_STEPS):
        w = multiply(v)
        diagonal.append(dot(w, v))
        w -= diagonal[-1] * v + beside[-1] * previous
        estimates.append(eigvalsh_tridiagonal(diagonal, beside[1:], check_finite=False)[-1])
        beside.append(np.sqrt(dot(w, w)))
        has_settled = beside[-1] <= 1e-10 * estimates[-1] or estimates[-1] < 1.005 * estimates[-10]
        if has_settled or estimates[-1] > enough:
            break
        previous, v = v, w / beside[-1]
    return estimates[-1]
