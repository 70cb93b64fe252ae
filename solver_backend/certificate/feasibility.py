"""The primal residual: each violation over the terms of its own row (Oettli and Prager, 1964).

Small violations can add up along a chain. The gap sees that through the multipliers, so where
those are negligible the rows must hold to rounding, singly and summed.
"""

import numpy as np

from ..arrays import NOISE, ROUNDING, ZERO, Array, largest, over
from ..kernels.linear import dot
from ..problem.block import Block
from .scales import Scales

MIN_MULTIPLIER_SHARE = 1e-3  # Of the objective, below which a variable counts for less.
LEAST_COUNT = 1e-8  # Of its size, what an entry counts for without multipliers.
CANCELLATION = 1e6  # A row's terms count up to so many times its constant.
MAX_WIDTHS = 4  # A ball or a band counts for so many times its width, however far out it lies.


class Feasibility:
    """The test at one point, where |K|'|y| over the constraints is `multipliers`."""

    def __init__(self, scales: Scales, multipliers: Array, objective_scale: float) -> None:
        self.scales, components = scales, scales.components
        has_vanished = scales.floored > components.local(scales.entries)
        floor = scales.floored * has_vanished
        moved = np.minimum(scales.centred, np.abs(scales.x - scales.form.anchor)) + floor
        least = MIN_MULTIPLIER_SHARE * objective_scale / components.constrained_count
        share = components.local(multipliers * moved, np.add) / (least + 1e-300)
        self.sizes = (scales.centred + floor) * np.minimum(share, 1.0) ** 2

    def residual(self, block: Block, s: Array, excess: Array, y: Array) -> float:
        """The worst violation beyond rounding, relative to its own row or cone."""
        if block.set.groups is not None:
            return self._of_cones(block, s, excess)
        magnitude, scales = block.K.magnitude, self.scales
        if not (excess.any() or scales.beyond_cap):
            return 0.0
        exact, floored = magnitude.apply(scales.entries), magnitude.apply(scales.floored)
        # The rounding of an x beyond its cap must not swallow the constant of an active row.
        counts = (np.abs(s) <= 4 * NOISE * exact) & (np.abs(block.c) > NOISE * floored)
        lost = over(ROUNDING * (exact - floored) * counts, np.abs(block.c)).max(initial=0.0)
        misses, floors = np.abs(excess) - NOISE * exact, np.maximum(floored - exact, 0.0)
        most = np.where(np.abs(block.c) > NOISE * exact, CANCELLATION * np.abs(block.c), np.inf)
        digits = np.minimum(magnitude.apply(scales.centred), most)
        most = np.minimum(most, MAX_WIDTHS * _width(block, s, y))
        terms = np.minimum(magnitude.apply(self.sizes), most)
        if block.K.is_stored:  # The errors in a long row add up only as the root of its length.
            root = max(block.K.entries / s.size, 1.0) ** 0.5
            terms = np.minimum(terms, 3 * np.maximum(np.abs(block.c), terms / root))
        single = _worst(misses - 3 * NOISE * exact, terms + LEAST_COUNT * digits, digits + floors)
        # In the sum of the violated rows, the coefficients that cancel bring no rounding.
        signs = np.sign(excess) * (misses > 0)
        miss, term, floor = (dot(np.abs(signs), one) for one in (misses, terms, floors))
        floor += dot(np.abs(block.K.adjoint(signs)), scales.floored)
        return max(single, lost - LEAST_COUNT, _worst(miss, term + LEAST_COUNT * floor, floor))

    def _of_cones(self, block: Block, s: Array, excess: Array) -> float:
        """A cone is judged by the half-space that separates s from it. That is one row, in which
        whatever cancels between the cone's rows, however large, does not count."""
        Y, magnitude, scales = block.set, block.K.magnitude, self.scales
        factors: Array | float = 1.0
        if Y.balance:  # Large rows would hide the small ones from a projection.
            factors = Y.balance(magnitude.apply(scales.floored, np.abs(block.c)))
            excess = Y.project(factors * s)
        if block.c.any() and (inside := Y.interior()) is not None:
            # The rounding of constants may hide what x adds. It is forgiven only if x adds nothing.
            adds = Y.level(magnitude.apply(scales.entries)) > 0
            doubt = Y.level(factors * np.abs(block.c)) * np.where(adds, NOISE, -ZERO)
            excess = Y.project(factors * s + doubt * inside)
        if not (normal := factors * excess).any():
            return 0.0
        weights, left = np.abs(normal), np.abs(block.K.adjoint(normal))
        left /= np.maximum(magnitude.adjoint(weights), left) + 1e-300
        sizes = (self.sizes, scales.floored + NOISE / ZERO * scales.entries)
        terms, rounded = (Y.summed(weights * magnitude.apply(left * one)) for one in sizes)
        has_radius = Y.summed(np.abs(block.c) * (block.K.row_sums == 0)) > 0
        width = np.where(has_radius, Y.summed(weights * np.abs(s)), np.inf)
        terms = np.minimum(terms, MAX_WIDTHS * width) + LEAST_COUNT * rounded
        return _worst(Y.summed(excess * excess), terms, rounded)


def _width(block: Block, s: Array, y: Array) -> Array | float:
    """Half the width of a band, or the median slack of inequalities of which many are inactive."""
    if not block.set.box or block.set.box.lower.any():
        return np.inf
    sums = block.K.row_sums + 1e-100
    width = -np.mean(block.c / sums)
    if width > 0 and largest(block.K.adjoint(1 / sums)) <= ZERO * s.size:  # The rows come in pairs.
        return width * sums
    is_inactive = (s < 0) & (y * sums <= 1e-3 * (y * sums).max())
    if 4 * is_inactive.sum() < s.size:
        return np.inf
    return np.median(-s[is_inactive] / sums[is_inactive]) * sums


def _worst(misses: Array | float, terms: Array | float, rounded: Array | float) -> float:
    beyond = misses - ZERO * rounded
    return float(np.max(beyond / (np.maximum(terms, LEAST_COUNT * beyond) + 1e-300), initial=0.0))
