"""Losses whose gradient has an inverse, as rows with a curvature that is fitted at each step.

Such a row asks that y be the gradient at s = K x + c. The iterate gives two points of that curve,
one at its s and one at its y, and the row becomes the line through them. Unlike a tangent, that
line is safe where the curvature is zero or infinite, as it is for a power at zero.
For a logarithm it is the primal-dual Newton step. A point that has left the domain stays behind.
"""

import numpy as np

from ..arrays import Array
from ..problem.block import Block
from ..problem.form import Form
from ..problem.losses import Loss
from ..problem.sets import Interval

UNEVEN = 1e-3  # Of the mean slope. If a row has less, all rows start where their slopes are equal.
RETREAT = 0.1  # The share of its distance from the edge that a point keeps, if a step crosses it.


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


class SecantRows:
    """The rows of one loss. They read K x + h - curvature y = 0, in the units of the nodes."""

    def __init__(self, loss: Loss, nodes: slice, h: Array, curvature: Array, scales: Array) -> None:
        """The entries of `h` and `curvature` at the nodes are overwritten, now and at each fit."""
        self.loss, self.nodes, self._h, self._curvature = loss, nodes, h[nodes], curvature[nodes]
        self._c, (self._y_unit, self._s_unit) = h[nodes].copy(), scales[:, nodes]
        self._s = np.full(loss.size, -1.0)
        slopes = self._gradient(self._s)
        if loss.falls_forever and slopes.min() < UNEVEN * slopes.mean():
            self._s = loss.inverse(self._y_unit * slopes.mean()) / self._s_unit
        self._y = self._gradient(self._s)
        """The last values inside the domain."""
        other = 2 * self._s if loss.domain else 0 * self._s
        self._curvature[:] = (self._s - other) / (self._y - self._gradient(other))
        self._h += self._curvature * self._y - self._s
        self.gap = np.inf
        """At least what the loss adds to the duality gap."""

    def _gradient(self, s: Array) -> Array:
        return self.loss.gradient(self._s_unit * s) / self._y_unit

    def fit(self, residual: Array, y: Array) -> Array:
        """Move the lines, and return the residual of the new ones."""
        s = residual + self._curvature * y + (self._c - self._h)
        s_in, y_in = s, y
        if self.loss.domain:
            s_in = self._s = np.where(s < 0, s, RETREAT * self._s)
        if self.loss.falls_forever:
            y_in = self._y = np.where(y > 0, y, RETREAT * self._y)
        at_y = self.loss.inverse(self._y_unit * y_in) / self._s_unit
        run, rise = s_in - at_y, self._gradient(s_in) - y_in
        is_apart = (run * rise > 0) & (np.abs(rise) > 1e-10 * np.abs(y_in))
        np.divide(run, rise, out=self._curvature, where=is_apart)
        self._h[:], self.gap = self._c - at_y + self._curvature * y_in, float(run @ rise)
        if not self.loss.domain:
            return run
        self.gap += float(np.abs(s - s_in) @ np.abs(y_in) + np.abs(y - y_in) @ np.abs(at_y))
        return s - at_y + self._curvature * (y_in - y)
