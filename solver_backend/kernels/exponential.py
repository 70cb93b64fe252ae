"""The exponential cone: the closure of t <= p log(r / p), for p, r > 0."""

import numpy as np

from ..arrays import Array
from .jit import helper, kernel
from .triples import Triple, load, scaled, store

TINY = 1e-300
UNDERFLOW = 750.0  # exp(-UNDERFLOW) is zero.


@helper
def height(p: float, r: float) -> Triple:
    """p log(r / p), and its two slopes."""
    rho = np.log(r / p)
    return p * rho, rho - 1.0, p / r


@helper
def from_dual(u: Triple) -> Triple:
    """A linear map of the dual cone onto the cone."""
    return -u[2], u[1], u[2] - u[0]


@helper
def shadow(u: Triple) -> Triple:
    """The d with F'(d) = -u, for the barrier F. The unknown is q = (height - t) / p."""
    margin = 1.0 - u[0] / u[2] + np.log(-u[1] / u[2])
    q = margin / 2
    for _ in range(50):  # Newton's method, from below on a concave function.
        step = (margin - q - np.log1p(q)) * (1 + q) / (2 + q)
        q += step
        if not step > 1e-9 * q:
            break
    p, r = -1 / (u[2] * q), (1 + 1 / q) / u[1]
    return p, r, p * np.log(r / p) + 1 / u[2]


@helper
def _is_member(p: float, r: float, t: float) -> bool:
    if p > 0 and r > 0:
        return t <= p * (np.log(r / p) if TINY < r / p < 1 / TINY else np.log(r) - np.log(p))
    return p == 0 and r >= 0 and t <= 0


@helper
def _normal(p: float, r: float, t: float) -> Triple:
    """The part of a point that is normal to the curved face (Friberg, 2023).

    The point is a (1, e^rho, rho) + b (1 - rho, -e^-rho, 1) with a, b > 0. Its p and t give a and
    b for each rho, and the r that they make rises with rho.
    """
    low = min(1 - p / t, 1e150) if t > 0 else -np.inf
    high = max(t / p, -1e150) if p > 0 else np.inf
    low, high = min(max(low, -UNDERFLOW), high), max(min(high, UNDERFLOW), low)
    for _ in range(66):
        rho = (low + high) / 2
        small, determinant = np.exp(-abs(rho)), rho * (rho - 1) + 1
        a, b = (p + (rho - 1) * t) / determinant, (t - rho * p) / determinant
        miss = a - (b * small + r) * small if rho > 0 else (a * small - r) * small - b
        if rho in (low, high):
            break
        low, high = (low, rho) if miss > 0 else (rho, high)
    if rho > 0:
        return scaled(max(b, 0.0), (1 - rho, -small, 1.0))
    return scaled(max(a * small - r, 0.0), (small * (1 - rho), -1.0, small))  # b has lost digits.


@kernel
def project_dual(v: Array, out: Array) -> None:
    """The nearest point of the dual cone: minus what -v has beyond its own nearest in the cone."""
    for k in range(v.size // 3):
        u = load(v, k)
        p, r, t = scaled(-1.0, u)
        if _is_member(p, r, t):
            u = (0.0, 0.0, 0.0)
        elif p <= 0 and t <= 0:
            u = (-p, max(-r, 0.0), 0.0)
        elif not _is_member(*from_dual(u)):
            size = max(abs(p), abs(r), abs(t))
            u = scaled(-size, _normal(p / size, r / size, t / size))
            u = (u[0], max(u[1], TINY), u[2])  # Underflow would leave the cone, and fake a ray.
        store(out, k, u)
