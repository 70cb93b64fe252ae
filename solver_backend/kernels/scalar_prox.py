"""The proximal maps of terms on single entries, for the fused sweep.

With two parameters p and q for each entry, the term at u is

    KINK        max(p u, q u), for p <= q
    LOGARITHM   -p log(u)
    ENTROPY     p u (log(u) - 1) + q u

An entry without a term has p = q = 0.
"""

from math import copysign, exp, log, sqrt

from ..arrays import Array
from .jit import helper, kernel

NO_TERM, KINK, LOGARITHM, ENTROPY = range(4)
TERM_WORK = (0.0, 0.5, 1.5, 60.0)  # For an entry of each kind.


@helper
def _wright_omega(z: float) -> float:
    """The root of omega + log(omega) = z, by two steps of Fritsch, Shafer and Crowley (1973)."""
    if z < -36:
        return exp(z)
    omega = z - log(z) if z > 1 else 1 / (1 + exp(-z))
    for _ in range(2):
        r = z - omega - log(omega)
        ratio = r / (1 + omega)
        t = 2 * (1 + omega) + 4 / 3 * r
        omega *= 1 + ratio * (t - ratio) / (t - 2 * ratio)
    return omega


@kernel
def scalar_prox(
    kind: int, size: int, v: Array, rho: float, weight: Array, p: Array, q: Array
) -> None:
    """In place, v = argmin of (rho + weight) u^2 / 2 - v u + the term at u."""
    if kind == KINK:
        for i in range(size):
            v[i] = (v[i] - min(max(v[i], p[i]), q[i])) / (rho + weight[i])
    elif kind == LOGARITHM:  # The root of a quadratic, in the form that does not cancel.
        for i in range(size):
            curvature, is_direct = rho + weight[i], (v[i] > 0) | (p[i] == 0)
            larger = 0.5 * (abs(v[i]) + sqrt(v[i] * v[i] + 4 * curvature * p[i]))
            above = copysign(larger, v[i]) if is_direct else p[i]
            v[i] = above / (curvature if is_direct else larger)
    else:
        for i in range(size):
            unit = p[i] / (rho + weight[i])
            if unit > 0:
                v[i] = unit * _wright_omega((v[i] - q[i]) / p[i] - log(unit))
            else:
                v[i] /= rho + weight[i]
