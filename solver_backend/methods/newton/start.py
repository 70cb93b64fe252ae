"""The first iterate of path following, chosen so that the units of the data do not matter."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, largest
from ...kernels import nonsymmetric
from ...problem.guesses import typical, without_noise
from .blocks import SecantBlocks
from .nesterov_todd import Scaling
from .program import NARROWEST, Program
from .system import System

FAR = 1e4  # A constraint with this many times the typical slack is kept out of the averages.


@dataclass
class Iterate:
    """A point of the program, or a step from one."""

    x: Array
    y: Array
    u: Array
    d: Array


def units(program: Program) -> tuple[float, float]:
    """Typical sizes of x and of y."""
    p = program
    is_slack = p.slacks(p.c) > 0
    curvature = typical(p.weight) or (typical(p.P.matrix.diagonal()) if p.P else 0.0)
    if p.is_curved:
        curvature = max(curvature, 1 / typical(p.curvature))
    cost, width = typical(p.q), typical(p.upper - p.lower)
    c = without_noise(p.c * ~p.is_rounding)
    x_size = typical(c[~is_slack])
    if not x_size:
        guesses = (typical(c), cost / curvature if curvature else 0.0)
        x_size = min(filter(None, guesses), default=1.0)
    return x_size, max(cost, curvature * x_size) or width or 1.0


def first_iterate(
    program: Program, system: System, x_size: float, y_size: float, depth: float
) -> Iterate:
    """Mehrotra's (1992) start for the constraints, and the centre of each bounded set."""
    p, e = program, program.e
    intervals, balls = slice(p.nonnegative_end, p.scalar_end), slice(p.scalar_end, p.ball_end)
    radius = np.zeros(p.m)
    radius[intervals], radius[balls] = (p.upper - p.lower)[intervals] / 2, p.upper[balls]
    radius[intervals.start : balls.stop] += NARROWEST * y_size
    reach = np.abs(p.F(radius))
    is_bounded = reach > 0
    middle = np.zeros(p.m)
    middle[intervals] = (p.upper + p.lower)[intervals] / 2

    x, y, s = np.zeros(p.n), middle, p.c
    slack = np.maximum(-p.F(p.c), 0.0)
    is_far = ~is_bounded & (slack > FAR * x_size)
    is_far[p.orthant_size :] = False
    if p.free_end or not is_bounded.all() or p.q.any():
        # Least squares, with each set or constraint as a spring of a fitting stiffness.
        softness = np.where(is_bounded, x_size / np.maximum(reach, 1e-300), x_size / y_size)
        softness[is_far] *= (slack[is_far] / x_size) ** 2
        system.factor(_springs(p, softness), y_size / x_size)
        x, y = system.solve(-p.K.add_adjoint(middle, p.q.copy()), -p.c)
        s = p.K.apply(x, p.c)

    u, d = p.F(y), -p.F(s - p.curvature * y * (radius == 0))
    is_open = ~is_bounded & ~is_far
    products = []
    if is_open.any():
        unit = e * is_open
        u, d = u * is_open, d * is_open + slack * is_far
        u += unit * max(1.5 * _shortfall(p, u, True), 1e-3 * y_size)
        d += unit * max(1.5 * _shortfall(p, d * is_open, False), 1e-3 * x_size)
        overlap = (u * is_open) @ d
        u, d = u + unit * overlap / (2 * unit @ d), d + unit * overlap / (2 * unit @ u)
        if depth:
            u, d = (v + unit * depth * largest(v * is_open) for v in (u, d))
        products.append((u * is_open) @ d / (unit @ unit))
    if is_bounded.any():
        products.append(np.abs(radius * s).sum() / (e @ is_bounded) or typical(radius) * x_size)
    mu = max(products, default=x_size * y_size)

    d[is_far] = slack[is_far]
    u[is_far] = mu / d[is_far]
    u[is_bounded] = (e * reach)[is_bounded]
    if is_bounded.any():  # With d = mu / u plus the part of -s in the cone, the rows hold exactly.
        push = -p.F(s) * is_bounded
        push[: p.orthant_size] = np.maximum(push[: p.orthant_size], 0.0)
        if p.ball_heads.size:
            heads = p.ball_heads - p.scalar_end
            push[p.orthant_size + heads] = np.sqrt(np.add.reduceat(s[balls] ** 2, heads))
        d[is_bounded] = (push + e * mu / np.maximum(reach, 1e-300))[is_bounded]
    y = np.where(np.arange(p.m) < p.free_end, y, middle + p.gather(u * ~is_bounded))
    return Iterate(x, y, u, d)


def _springs(p: Program, softness: Array) -> Scaling:
    """N where u and d are multiples of e, and d is `softness` times u."""
    d, end = p.e * np.sqrt(softness), p.symmetric.size
    others = [SecantBlocks(p.exponents, (d / softness)[end:], d[end:])] if p.exponents.size else []
    return Scaling(p, p.gather(softness, upper_sign=1.0), d[p.orthant_size : end], [*others])


def _shortfall(p: Program, v: Array, is_dual: bool) -> float:
    """The least multiple of e, if any is needed, that takes v into the cones or their duals."""
    end = p.symmetric.size
    shortfall = -p.symmetric.eigenvalues(v[:end]).min(initial=0.0)
    if p.exponents.size:
        e, enough = p.e[end:], 10 * largest(v[end:])
        spare = nonsymmetric.longest_step(p.exponents, v[end:] + enough * e, -e, is_dual, enough)
        shortfall = max(shortfall, enough - spare)
    return shortfall
