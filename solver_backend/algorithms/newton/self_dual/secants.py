"""Losses whose gradient takes every value, as rows with a curvature that is fitted at each step.

Such a row asks that y be the gradient at s = K x + c. The iterate gives two points of that curve,
one at its s and one at its y, and the row becomes the line through them. Unlike a tangent, that
line is safe where the curvature is zero or infinite, as it is for a power at zero.
"""

import numpy as np

from ....arrays import Array
from ....problem.block import Block
from ....problem.form import Form
from ....problem.losses import Loss
from ....problem.sets import Interval


def with_free_rows(form: Form) -> Form | None:
    """The form with equalities in the place of its losses, if all of them can be fitted."""
    losses = [block.set.loss for block in form.blocks if block.set.loss]
    if not losses or not all(loss.has_inverse for loss in losses):
        return None
    blocks = [
        Block(one.K, Interval(one.set.size, -np.inf, np.inf), one.c) if one.set.loss else one
        for one in form.blocks
    ]
    return Form(form.G, blocks)


class Secants:
    """The rows of one loss. They read K x + h - curvature y = 0, in the units of the nodes."""

    def __init__(self, loss: Loss, nodes: slice, c: Array, s_unit: Array, y_unit: Array) -> None:
        self.loss, self.nodes, self._c, self._s_unit, self._y_unit = loss, nodes, c, s_unit, y_unit
        self.h, self.curvature = c, y_unit / loss.gradient(s_unit)
        self.gap = np.inf
        """At least what the loss adds to the duality gap."""

    def fit(self, residual: Array, y: Array) -> Array:
        """Move the lines, and return the residual of the new ones."""
        s = residual + self.curvature * y + (self._c - self.h)
        at_y = self.loss.inverse(self._y_unit * y) / self._s_unit
        run, rise = s - at_y, self.loss.gradient(self._s_unit * s) / self._y_unit - y
        is_apart = (run * rise > 0) & (np.abs(rise) > 1e-10 * np.abs(y))
        self.curvature = np.where(is_apart, run / (rise + ~is_apart), self.curvature)
        self.h, self.gap = self._c - at_y + self.curvature * y, float(run @ rise)
        return run
