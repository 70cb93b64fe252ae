"""Least squares over many small balls, solved as the problem that it is the dual of.

    min over p in the balls of |B p + d|^2 / 2 + q'p
      = |d|^2 / 2 - min over u of |u - d|^2 / 2 + max over p in the balls of <-B'u - q, p>

The second form is strongly convex, and its dual variable is p.
"""

import numpy as np

from ..arrays import Array, join, largest
from .block import Block
from .form import Form, Point
from .functions import BallRegion, Quadratic
from .operators import Operator, picking
from .sets import Ball, Interval


class Dualisation:
    """The strongly convex form, and the ways between its points and the original's."""

    def __init__(self, original: Form, B: Operator, balls: list[BallRegion]) -> None:
        G = original.G.separable
        assert G is not None
        self.G, self.B, self.d, self.middle = G, B, original.G.coupling.d, np.zeros(original.size)
        boxed = np.flatnonzero(np.isfinite(G.lower))
        self.indices = [ball.index.T.ravel() for ball in balls]
        sets: list[Ball | Interval] = [
            Ball(ball.index.shape[1], len(ball.index), ball.radius) for ball in balls
        ]
        for ball in balls:
            self.middle[ball.index] = ball.centre
        if boxed.size:
            self.indices.append(boxed)
            sets.append(Interval(boxed.size, G.lower[boxed], G.upper[boxed]))
        K, d = B.T, B.apply(self.middle, self.d)
        constant = -float(d @ d / 2 + G.linear @ self.middle + original.G.constant)
        blocks = [
            Block(picking(at, original.size, -1.0) @ K, Y, -G.linear[at])
            for at, Y in zip(self.indices, sets, strict=True)
        ]
        self.form = Form(Quadratic(d.size, weight=1.0, centre=d, constant=constant), blocks)

    def invert(self, point: Point) -> Array:
        """The p of a point of `form`."""
        p = self.middle.copy()
        for index, y in zip(self.indices, point.y, strict=True):
            p[index] += y
        return self.G.project(p)

    def apply(self, p: Array) -> Point:
        """The point of `form` for a p."""
        p = self.G.project(p)
        return Point(self.B.apply(p, self.d), [(p - self.middle)[at] for at in self.indices])


def dualise(form: Form) -> Dualisation | None:
    """The dual of a form of that kind, if it is the better one to solve."""
    G, B = form.G.separable, form.G.coupling.B
    if form.blocks or not G or not B or form.G.coupling.P:
        return None
    balls = [ball for region in G.regions if (ball := region.ball) is region]
    held = sum(ball.index.size for ball in balls) + np.isfinite(G.upper - G.lower).sum()
    is_sparse_and_wide = B.shape[0] < form.size and B.entries <= 8 * form.size
    if held < form.size or G.weight.any() or not is_sparse_and_wide:
        return None
    # A set far wider than the data acts as no set, which would leave the dual a constraint.
    widths = join([(G.upper - G.lower)[np.isfinite(G.lower)], *(ball.radius for ball in balls)])
    if largest(widths) * largest(B.row_sums) > 1e4 * largest(
        B.apply(form.anchor, form.G.coupling.d)
    ):
        return None
    return Dualisation(form, B, balls)
