"""Path following on exponential and power cones (Dahl and Andersen, 2022).

Each cone holds the triples d = (p, r, t) whose t is under a concave height of p and r. A power cone
has 0 < alpha < 1, and bounds -t too. The exponential cone is their limit, and has alpha = 1.
The barrier F, of degree 3, is minus the logarithms of height -+ t, and weighted ones of p and r.
"""

import numpy as np

from ..arrays import Array
from . import exponential, power
from .jit import helper, kernel
from .triples import (
    Matrix,
    Triple,
    combination,
    cross,
    dot,
    inverse_transpose,
    load,
    load_matrix,
    plus,
    product,
    scaled,
    store,
    store_matrix,
    times,
    with_length,
    with_row,
)  # fmt: skip

CENTRAL = 1e-5  # Nearer the central path than this, the second secant is mostly rounding.


@helper
def _height(alpha: float, d: Triple) -> Triple:
    return exponential.height(d[0], d[1]) if alpha == 1 else power.height(alpha, d[0], d[1])


@helper
def _from_dual(alpha: float, u: Triple) -> Triple:
    return exponential.from_dual(u) if alpha == 1 else power.from_dual(alpha, u)


@helper
def _shadow(alpha: float, u: Triple) -> Triple:
    return exponential.shadow(u) if alpha == 1 else power.shadow(alpha, u)


@helper
def _shape(alpha: float) -> tuple[int, float, float]:
    """The number of curved faces, and the weights of log p and log r in the barrier."""
    return (1, 1.0, 1.0) if alpha == 1 else (2, 1 - alpha, alpha)


@helper
def _face(alpha: float, d: Triple, face: int) -> tuple[Triple, float]:
    """For psi = height -+ t: psi' / psi, and k in psi'' / psi = -k e e', e = (1/p, -1/r, 0)."""
    (height, slope_p, slope_r), sign = _height(alpha, d), 2.0 * face - 1.0
    psi, bend = height + sign * d[2], d[0] if alpha == 1 else alpha * (1 - alpha) * height
    return scaled(1 / psi, (slope_p, slope_r, sign)), bend / psi


@helper
def _hessian_root(alpha: float, d: Triple) -> Matrix:
    """The triangular R with R'R = F''(d)."""
    faces, weight_p, weight_r = _shape(alpha)
    R = (np.sqrt(weight_p) / d[0], 0.0, 0.0), (0.0, np.sqrt(weight_r) / d[1], 0.0), (0.0, 0.0, 0.0)
    for face in range(faces):
        g, k = _face(alpha, d, face)
        R = with_row(with_row(R, scaled(np.sqrt(k), (1 / d[0], -1 / d[1], 0.0))), g)
    return R


@helper
def _third(alpha: float, d: Triple, a: Triple, b: Triple) -> Triple:
    """F'''(d)[a, b]."""
    (faces, weight_p, weight_r), p, r = _shape(alpha), d[0], d[1]
    total = (-2 * weight_p * a[0] * b[0] / p**3, -2 * weight_r * a[1] * b[1] / r**3, 0.0)
    e = (1 / p, -1 / r, 0.0)
    ea, eb = dot(e, a), dot(e, b)
    change = (  # Of k psi <e, a> <e, b>, over k psi.
        (alpha * ea * eb - (a[0] * eb + b[0] * ea) / p) / p,
        ((1 - alpha) * ea * eb + (a[1] * eb + b[1] * ea) / r) / r,
        0.0,
    )
    for face in range(faces):
        g, k = _face(alpha, d, face)
        ga, gb = dot(g, a), dot(g, b)
        total = plus(plus(total, -2 * ga * gb - k * ea * eb, g), -k * (ea * gb + eb * ga), e)
        total = plus(total, k, change)
    return total


@helper
def _is_inside(alpha: float, d: Triple) -> bool:
    return d[0] > 0 and d[1] > 0 and _height(alpha, d)[0] > (d[2] if alpha == 1 else abs(d[2]))


@kernel
def longest_step(alphas: Array, v: Array, h: Array, is_dual: bool, most: float) -> float:
    """Nearly the largest step up to `most` that keeps v + step h in the cones, or their duals."""
    for k in range(alphas.size):
        alpha, d, move = alphas[k], load(v, k), load(h, k)
        if is_dual:
            d, move = _from_dual(alpha, d), _from_dual(alpha, move)
        if _is_inside(alpha, plus(d, most, move)):
            continue
        low, high = 0.0, most
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if _is_inside(alpha, plus(d, middle, move)) else (low, middle)
            )
            if high - low < 1e-4 * low:
                break
        most = low
    return most


@kernel
def scale(alphas: Array, u: Array, d: Array, roots: Array, V: Array) -> None:
    """N = V'V takes u to d, and -F'(d) to -F*'(u). `roots` receives those of F''(d).

    It is the BFGS update of mu F''(d), made in the frame where F''(d) = I and so -F'(d) = d.
    """
    for k in range(alphas.size):
        R = _hessian_root(alphas[k], load(d, k))
        inverse = inverse_transpose(R)
        x, s = times(R, load(d, k)), times(inverse, load(u, k))
        mu = dot(x, s) / 3
        dx, ds = plus(x, -mu, times(R, _shadow(alphas[k], load(u, k)))), plus(s, -mu, x)
        if not dot(dx, ds) > CENTRAL * mu:
            dx = cross(x, (1.0, 0.0, 0.0) if abs(x[0]) < 1 else (0.0, 1.0, 0.0))
            ds = scaled(mu, dx)
        local = (
            scaled(1 / np.sqrt(3 * mu), s),
            scaled(1 / np.sqrt(dot(dx, ds)), ds),
            with_length(np.sqrt(mu), cross(x, dx)),
        )
        store_matrix(roots, k, R)
        store_matrix(V, k, product(inverse_transpose(local), inverse))


@kernel
def aim(
    alphas: Array, d: Array, du: Array, dd: Array, roots: Array, V: Array,
    target: float, share: float, out: Array,
) -> None:  # fmt: skip
    """out = N (-target F'(d) + share F'''(d)[dd, F''(d)^-1 du] / 2)."""
    for k in range(alphas.size):
        R, root = load_matrix(roots, k), load_matrix(V, k)
        inverse = inverse_transpose(R)
        back = combination(times(inverse, load(du, k)), inverse)
        third = _third(alphas[k], load(d, k), load(dd, k), back)
        wanted = plus(scaled(target, combination(times(R, load(d, k)), R)), share / 2, third)
        store(out, k, combination(times(root, wanted), root))


@kernel
def multiply(V: Array, v: Array, out: Array) -> None:
    """out = V'V v, for the matrix V of each cone."""
    for k in range(V.size // 9):
        root = load_matrix(V, k)
        store(out, k, combination(times(root, load(v, k)), root))
