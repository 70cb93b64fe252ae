"""Least squares over many small balls, solved as the problem that it is the dual of.

    min over p in the balls of |B p + d|^2 / 2 + q'p
      = |d|^2 / 2 - min over u of |u - d|^2 / 2 + max over p in the balls of <-B'u - q, p>

The second form is strongly convex, and its dual variable is p.
"""

import numpy as np

from ..arrays import Array, as_sparse
from .block import Block
from .form import Form, Point
from .functions import BallRegion, Quadratic
from .sets import Ball, Interval


class Dualisation:
    """The strongly convex form, and the ways between its points and the original's."""

    def __init__(self, G: Quadratic, balls: list[BallRegion]) -> None:
        assert G.B is not None
        self.G, self.B, self.middle = G, G.B, np.zeros(G.size)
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
        K, d = as_sparse(-G.B.matrix.T), G.B.apply(self.middle, G.d)
        constant = -float(d @ d / 2 + G.linear @ self.middle + G.constant)
        self.form = Form(
            Quadratic(d.size, weight=1.0, centre=d, constant=constant),
            [Block(K[at], Y, -G.linear[at]) for at, Y in zip(self.indices, sets, strict=True)],
        )

    def original(self, point: Point) -> Array:
        """The p of a point of `form`."""
        p = self.middle.copy()
        for index, y in zip(self.indices, point.y, strict=True):
            p[index] += y
        return self.G.project(p)

    def dual(self, p: Array) -> Point:
        """The point of `form` for a p."""
        offset = self.G.project(p) - self.middle
        return Point(
            self.B.apply(offset + self.middle, self.G.d), [offset[at] for at in self.indices]
        )


def dualise(form: Form) -> Dualisation | None:
    """The dual of a form of that kind, if it is the better one to solve."""
    G = form.G
    if form.blocks or not isinstance(G, Quadratic) or G.P or not G.B or not G.B.is_explicit:
        return None
    balls = [region for region in G.regions if isinstance(region, BallRegion)]
    held = sum(ball.index.size for ball in balls) + np.isfinite(G.upper - G.lower).sum()
    is_sparse_and_wide = G.B.shape[0] < G.size and G.B.matrix.nnz <= 8 * G.size
    if held < G.size or G.weight.any() or not is_sparse_and_wide:
        return None
    return Dualisation(G, balls)
