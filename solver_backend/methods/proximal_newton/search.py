"""The starting point and the line search of Newton's steps."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...problem.form import Form

LONGEST = 1e4  # The step along a direction without curvature, relative to x.
MOST_CUTS = 100


def inner_point(form: Form) -> Array:
    """The start, or if that is outside a domain, the start with ones in place of its zeros."""
    x = form.start().x
    return x if np.isfinite(form.objective(x)) else form.G.project(np.where(x == 0, 1.0, x))


def step_length(change: Callable[[float], float], rounding: float, predicted: float) -> float:
    """Halve a step that gains too little. Double one that gains more than its model predicted,
    as on the steep side of an exponential."""
    length, gain = 1.0, -change(1.0)
    if gain > 1.15 * predicted + rounding:
        while length < LONGEST and (more := -change(2 * length)) > gain:
            length, gain = 2 * length, more
        return length
    for _ in range(MOST_CUTS):
        if gain >= 1e-2 * length * predicted - rounding:
            return length
        length /= 2
        gain = -change(length)
    return 0.0
