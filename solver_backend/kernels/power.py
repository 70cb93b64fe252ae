"""The power cone: |t| <= p^alpha r^(1 - alpha), for p, r >= 0."""

import numpy as np

from ..arrays import Array
from .jit import helper, kernel
from .triples import Triple, load, scaled, store

WIDEST = 600.0  # The logarithm of a ratio that float64 holds with room to spare.


@helper
def height(alpha: float, p: float, r: float) -> Triple:
    """The weighted geometric mean, and its two slopes."""
    mean = p**alpha * r ** (1 - alpha)
    return mean, alpha * mean / p, (1 - alpha) * mean / r


@helper
def from_dual(alpha: float, u: Triple) -> Triple:
    """A linear map of the dual cone onto the cone."""
    return u[0] / alpha, u[1] / (1 - alpha), u[2]


@helper
def shadow(alpha: float, u: Triple) -> Triple:
    """The d with F'(d) = -u, for the barrier F. The unknown is q = (height^2 / t^2 - 1) / 2."""
    beta, (a, b, c) = 1 - alpha, from_dual(alpha, u)
    margin = min(2 * np.log(height(alpha, a, b)[0] / abs(c)), WIDEST)
    A, B, q = 1 + 1 / alpha, 1 + 1 / beta, np.expm1(margin) / 4.5
    for _ in range(50):  # Newton's method, from below on a concave function.
        value = 2 * alpha * np.log1p(A * q) + 2 * beta * np.log1p(B * q) - np.log1p(2 * q)
        slope = 2 * alpha * A / (1 + A * q) + 2 * beta * B / (1 + B * q) - 2 / (1 + 2 * q)
        step = (margin - value) / slope
        q += step
        if not step > 1e-9 * q:
            break
    p, r = (1 / q + A) / a, (1 / q + B) / b
    return p, r, -c * height(alpha, p, r)[0] ** 2 / (1 / q + 2)


@helper
def _is_member(alpha: float, p: float, r: float, t: float) -> bool:
    return p >= 0 and r >= 0 and abs(t) <= height(alpha, p, r)[0]


@helper
def _split(difference: float, root: float) -> tuple[float, float]:
    """The positive x and y with x - y = difference and x y = root^2, without cancellation."""
    larger = (abs(difference) + np.hypot(difference, 2 * root)) / 2
    smaller = root * (root / larger)
    return (larger, smaller) if difference > 0 else (smaller, larger)


@helper
def _normal(alpha: float, p: float, r: float, t: float) -> Triple:
    """Minus the part of a point that is normal to the curved face (Hien, 2015).

    |t| is s on the cone plus b on the normal. Either may be tiny, so log(b / s) is bisected.
    """
    low, high = -WIDEST, WIDEST
    for _ in range(64):
        middle = (low + high) / 2
        ratio = np.exp(middle)
        s = abs(t) / (1 + ratio)
        root = np.sqrt(ratio) * s
        x, normal_x = _split(p, np.sqrt(alpha) * root)
        y, normal_y = _split(r, np.sqrt(1 - alpha) * root)
        if middle in (low, high):
            break
        low, high = (low, middle) if height(alpha, x, y)[0] > s else (middle, high)
    most = height(alpha, normal_x / alpha, normal_y / (1 - alpha))[0]
    return normal_x, normal_y, -np.sign(t) * min(ratio * s, most)


@kernel
def project_dual(alphas: Array, v: Array, out: Array) -> None:
    """The nearest point of the dual cone: minus what -v has beyond its own nearest in the cone."""
    for k in range(alphas.size):
        alpha, u = alphas[k], load(v, k)
        p, r, t = scaled(-1.0, u)
        size = max(abs(p), abs(r), abs(t))
        if _is_member(alpha, p, r, t):
            u = (0.0, 0.0, 0.0)
        elif abs(t) <= 1e-150 * size:
            u = (max(-p, 0.0), max(-r, 0.0), 0.0)
        elif not _is_member(alpha, *from_dual(alpha, u)):
            u = scaled(size, _normal(alpha, p / size, r / size, t / size))
        store(out, k, u)
