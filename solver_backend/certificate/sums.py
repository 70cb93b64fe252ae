"""The certificate of a form on a grid, from sums that add up over its tiles.

The gap has the parts that `certificate` sums. Both points are in their sets by projection, and
the optimum lies in a proved box, so there are no residuals and the gap is always a bound.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..arrays import ZERO
from ..problem.form import Point
from .certificate import Certificate, relative_gap, rounding_floor

IN_TILES = Point(np.zeros(0), [])
"""Stands for the iterates, which stay where they are."""


class Sums(NamedTuple):
    value: float
    """G(x), without its constant."""
    fall: float
    """How far G + <K'y, .> can fall from x."""
    norms: float
    """The sum of radius |s| over the balls, for s = K x."""
    squares: float
    """|s|^2."""
    inner: float
    """<s, y>."""
    excess: float
    """Positive if a difference or an offset from a centre exceeds the rounding of its terms."""


def certify_sums(sums: Sums, constant: float, joint: float | None, target: float) -> Certificate:
    """`joint` is the radius of the ball, if one holds all the differences."""
    term = sums.norms if joint is None else joint * sqrt(sums.squares)
    value = sums.value + term
    gap, scale = sums.fall + max(term - sums.inner, 0.0), min(value, abs(value + constant))
    if not sums.excess:  # No term is negative, so y = 0 proves a gap of `value`.
        gap, scale = min(gap, value), max(scale, rounding_floor(value, target))
    elif scale <= ZERO * value:
        scale = rounding_floor(ZERO * value, target)
    gap = relative_gap(gap, scale) if np.isfinite(value) else np.inf
    return Certificate(IN_TILES, value + constant, scale, gap, 0.0, 0.0)
