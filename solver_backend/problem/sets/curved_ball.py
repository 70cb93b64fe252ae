"""Balls with curvature: the dual set of the huber of a 2-norm."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Index
from ...kernels.linear import dot
from .ball import Ball, nonnegative
from .dual_set import DualSet, Lifting


class CurvedBall(DualSet):
    """y in `ball`, with h(y) = the sum of curvature_i |y_i|^2 / 2.

    The term of one ball is |s|^2 / (2 curvature) near zero, and has the slope `radius` far out.
    """

    is_norm = is_curved = True

    def __init__(self, ball: Ball, curvature: ArrayLike) -> None:
        self.ball, self.size = ball, ball.size
        self.curvature = ball.spread(nonnegative(curvature, ball.count, "The curvature"))
        if not self.curvature.all():
            raise ValueError("A curvature is zero. Use a Ball for those rows.")

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        return self.ball.project(v / (1 + sigma * self.curvature))

    def support(self, s: Array) -> float:
        y = self.ball.project(s / self.curvature)
        return dot(s, y) - self.h(y)

    def h(self, y: Array) -> float:
        return dot(self.curvature * y, y) / 2

    def without_curvature(self) -> Ball:
        return self.ball

    def barrier_step(self, s: Array, mu: float) -> Array:
        """y is the ball's step at s - curvature y, a multiple of s that bisection finds."""
        ball, low, high = self.ball, np.zeros(self.ball.count), np.ones(self.ball.count)
        for _ in range(53):
            share = (low + high) / 2
            y = ball.barrier_step(ball.spread(share) * s, mu)
            is_low = ball.norms(self.curvature * y) < (1 - share) * ball.norms(s)
            low, high = np.where(is_low, share, low), np.where(is_low, high, share)
        return y

    @cached_property
    def groups(self) -> Index:
        return self.ball.groups

    @property
    def b0(self) -> float:
        return self.ball.b0

    def lifting(self) -> Lifting:
        return self.ball.lifting()

    def describe(self) -> str:
        return f"{self.ball.describe()} with curvature"
