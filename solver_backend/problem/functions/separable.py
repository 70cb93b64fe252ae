"""The part of G whose prox is exact: a diagonal quadratic on a simple set."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Mask, over
from ...kernels import primal
from ...kernels.threads import over_range, sum_over_range
from .regions import Region


class Flat(NamedTuple):
    """The entries along which no curvature or set limits the fall of G + <K'y, .>."""

    mask: Mask
    slope: Array
    terms: Array
    """The sizes of G's own terms in the slope."""
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Separable:
    """sum(weight (x - centre)^2) / 2 + linear'x, for lower <= x <= upper and x in the regions."""

    weight: Array
    centre: Array
    linear: Array
    lower: Array
    upper: Array
    regions: Sequence[Region]

    @cached_property
    def is_boxed(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @cached_property
    def rhs(self) -> Array:
        """The gradient is weight x - rhs."""
        return self.weight * self.centre - self.linear

    @cached_property
    def whole_ball(self) -> tuple[Array, float] | None:
        """The centre and the radius, if the domain is one ball that holds all of x."""
        ball = self.regions[0].ball if self.regions else None
        if ball is None or ball is not self.regions[0] or ball.index.shape != (1, self.weight.size):
            return None
        centre = np.empty(self.weight.size)
        centre[ball.index] = ball.centre
        return centre, float(ball.radius[0])

    def add_gradient(self, x: Array, out: Array) -> float:
        """Add the gradient to `out`, and return the value."""
        parts = (x, self.weight, self.centre, self.linear, out)
        return sum_over_range(primal.diagonal_quadratic, x.size, *parts)

    def project(self, x: Array) -> Array:
        if not (self.is_boxed or self.regions):
            return x
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        for region in self.regions:
            x[region.index] = region.project(x[region.index], np.ones(region.index.shape))
        return x

    def start(self) -> Array:
        """The minimiser. Entries without a weight stay near their centre."""
        x = self.centre.copy()
        if self.linear.any():
            x -= over(self.linear, self.weight)
        return self.project(x)

    def step(self, x: Array, slope: Array, rho: float, out: Array) -> None:
        """The prox: out = argmin of this function + <slope, u> + rho |u - x|^2 / 2."""
        self.free_step(x, slope, rho, None, out)
        self.confine(out, rho)

    def free_step(
        self, x: Array, slope: Array, rho: float, columns: Array | None, out: Array
    ) -> None:
        """out = argmin of the quadratic + <slope, u> + rho columns (u - x)^2 / 2, over all u."""
        parts = (x, slope, self.rhs, self.weight, rho, columns, out)
        over_range(primal.free_step, x.size, x.size, *parts)

    def confine(self, x: Array, rho: float | Array) -> None:
        """Project x in place, in the metric of a step of length 1 / rho."""
        if self.is_boxed:
            np.minimum(np.maximum(x, self.lower, out=x), self.upper, out=x)
        if self.whole_ball:
            return primal.project_ball(x, *self.whole_ball)
        for region in self.regions:
            own = rho[region.index] if isinstance(rho, np.ndarray) else rho
            x[region.index] = region.project(x[region.index], own + self.weight[region.index])

    @cached_property
    def _in_box(self) -> Mask:
        """The entries that can move and belong to no region."""
        in_box = self.lower < self.upper
        for region in self.regions:
            in_box[region.index] = False
        return in_box

    def fall(self, x: Array, slope: Array, modulus: Array) -> tuple[float, Flat | None]:
        """How far a function with that slope at x and that curvature can fall on this domain.

        A region that is far away bounds little, so there its box stands in for it.
        """
        total, in_box, lower, upper = 0.0, self._in_box, self.lower, self.upper
        for region in self.regions:
            u, own = x[region.index], slope[region.index]
            is_far = region.is_far(u)
            total += region.fall(u, own, modulus[region.index])[~is_far].sum()
            if is_far.any():
                at = region.index[is_far]
                in_box, lower, upper, slope = in_box.copy(), lower.copy(), upper.copy(), +slope
                lower[at], upper[at] = region.lower[is_far], region.upper[is_far]
                in_box[at], slope[at] = True, region.reduced(u, own)[is_far]
        parts = (in_box, x, slope, modulus, lower, upper)
        total += sum_over_range(primal.box_fall, x.size, *parts)
        if modulus.all() or not (is_flat := in_box & (modulus == 0)).any():
            return total, None
        terms = np.abs(self.linear) + self.weight * np.abs(x - self.centre)
        return total, Flat(is_flat, slope, terms, lower, upper)
