"""G as a convex quadratic on a simple set."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, largest, vector
from ...kernels import primal
from ...kernels.linear import dot
from ...kernels.threads import over_range, sum_over_range
from ..operators import Operator, as_operator
from .modulus import curvature_floor
from .regions import BallRegion, Region

MOST_INNER_STEPS = 10_000


class Quadratic:
    """G(x) = sum(weight (x - centre)^2) / 2 + |B x + d|^2 / 2 + x'P x / 2 + linear'x + constant,
    for lower <= x <= upper, on vectors of `size` entries.

    `P` must be symmetric and positive semidefinite. `regions` is for the canonicaliser: further
    sets, on entries that have no bounds and that no other region holds.
    """

    def __init__(
        self,
        size: int,
        *,
        weight: ArrayLike = 0.0,
        centre: ArrayLike = 0.0,
        linear: ArrayLike = 0.0,
        constant: float = 0.0,
        B: Any = None,
        d: ArrayLike = 0.0,
        P: Any = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        regions: Sequence[Region] = (),
    ) -> None:
        self.size, self.constant, self.regions = int(size), float(constant), list(regions)
        self.weight = vector(weight, size, "weight")
        self.centre = vector(centre, size, "centre")
        self.linear = vector(linear, size, "linear")
        self.lower = vector(lower, size, "lower", infinite=True)
        self.upper = vector(upper, size, "upper", infinite=True)
        self.B: Operator | None = None if B is None else as_operator(B, "B")
        self.P: Operator | None = None if P is None else as_operator(P, "P")
        self.d = vector(d, self.B.shape[0] if self.B else 0, "d")
        self.is_coupled = self.B is not None or self.P is not None
        self.is_boxed = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        if (self.B and self.B.shape[1] != size) or (self.P and self.P.shape != (size, size)):
            raise ValueError(f"B must have {size} columns and P must be {size} by {size}.")
        if self.weight.min(initial=0.0) < 0:
            raise ValueError("A weight is negative, so G is not convex. Use weights of at least 0.")
        if self.is_boxed and not (self.upper - self.lower >= 0).all():
            raise ValueError("No x lies within the bounds. Each entry needs lower <= upper.")

    @cached_property
    def modulus(self) -> Array:
        """For each entry, a proved curvature: G - sum(modulus x^2) / 2 is convex."""
        return curvature_floor(self.weight, self.B, self.P)

    @cached_property
    def gamma(self) -> float:
        """The proved modulus of strong convexity. Fixed entries need no curvature."""
        moving = self.modulus[self.lower < self.upper] if self.is_boxed else self.modulus
        return float(moving.min()) if moving.size else 1.0

    @cached_property
    def pull(self) -> Array:
        """Minus the gradient at zero of the part that is not coupled."""
        return self.weight * self.centre - self.linear

    @cached_property
    def whole_ball(self) -> tuple[Array, float] | None:
        """The centre and the radius, if the domain is one ball that holds all of x."""
        ball = self.regions[0] if self.regions else None
        if not isinstance(ball, BallRegion) or ball.index.shape != (1, self.size):
            return None
        centre = np.empty(self.size)
        centre[ball.index] = ball.centre
        return centre, float(ball.radius[0])

    def lipschitz(self, metric: Array | None = None) -> float:
        """A bound on the curvature of the coupled part, relative to diag(metric)."""
        from_B = self.B.scaled_norm(None, metric) ** 2 if self.B else 0.0
        return from_B + (self.P.scaled_norm(metric, metric) if self.P else 0.0)

    def value(self, x: Array) -> float:
        return self.add_gradient(x, np.zeros(self.size)) + self.constant

    def add_gradient(self, x: Array, out: Array) -> float:
        """Add the gradient to `out`, and return the value without the constant."""
        parts = (x, self.weight, self.centre, self.linear, out)
        value = sum_over_range(primal.diagonal_quadratic, self.size, *parts)
        return value + self.add_coupled_gradient(x, out)

    def add_coupled_gradient(self, x: Array, out: Array) -> float:
        """The same for the terms in B and P alone."""
        value = 0.0
        if self.B:
            value += self.B.add_normal(x, self.d, out) / 2
        if self.P:
            product = self.P.apply(x)
            out += product
            value += dot(x, product) / 2
        return value

    def project(self, x: Array) -> Array:
        """The nearest point where G is finite."""
        if not (self.is_boxed or self.regions):
            return x
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        for region in self.regions:
            x[region.index] = region.project(x[region.index], np.ones(region.index.shape))
        return x

    def start(self) -> Array:
        """The minimiser of the part that is not coupled. Flat entries stay near their centre."""
        x = self.centre.copy()
        if self.linear.any():
            x -= np.divide(self.linear, self.weight, out=np.zeros(self.size), where=self.weight > 0)
        return self.project(x)

    def separable_step(self, x: Array, force: Array, rho: float, out: Array) -> None:
        """`minimise`, with the coupled part left out."""
        parts = (x, force, self.pull, self.weight, self.lower, self.upper)
        over_range(primal.primal_step, self.size, self.size, *parts, rho, out)
        self.project_regions(out, rho)

    def project_regions(self, x: Array, rho: float | Array) -> None:
        """Project x in place, in the metric of a step of length 1 / rho."""
        if self.whole_ball:
            return primal.project_ball(x, *self.whole_ball)
        for region in self.regions:
            own = rho[region.index] if isinstance(rho, np.ndarray) else rho
            x[region.index] = region.project(x[region.index], own + self.weight[region.index])

    def minimise(self, x: Array, force: Array, rho: float) -> Array:
        """argmin of G(u) + <force, u> + rho |u - x|^2 / 2.

        With a coupled part this is Nesterov's method, run until rounding stops it.
        """
        u = np.empty(self.size)
        if not self.is_coupled:
            self.separable_step(x, force, rho, u)
            return u
        curvature = rho + self.lipschitz()
        ratio = np.sqrt((rho + self.gamma) / (curvature + self.weight.max()))
        previous = ahead = x
        for _ in range(MOST_INNER_STEPS):
            gradient = force + rho * (ahead - x)
            self.add_coupled_gradient(ahead, gradient)
            self.separable_step(ahead, gradient, curvature, u)
            if largest(u - ahead) <= 1e-14 * largest(u):
                break
            ahead, previous = u + (1 - ratio) / (1 + ratio) * (u - previous), u.copy()
        return u
