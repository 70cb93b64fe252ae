"""The primal-dual sweep that all first-order algorithms share.

y <- dual step from y along sigma (K x_bar + c)
x+ = argmin G(u) + <K'y, u> + rho |u - x|^2 / 2,   where rho = 1 / tau
x_bar = x+ + theta (x+ - x)

With over-relaxation, y and x each move `relax` times as far, and so may leave their sets.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...kernels.primal import extrapolate
from ...kernels.threads import over_range
from ...problem.form import Point
from .metric import Metric, balance
from .splitting import Splitting, term_work


class Step(NamedTuple):
    """The parameters of one iteration."""

    sigma: float
    mu: float
    """The weight of the barrier. With zero, the dual step is a projection."""
    rho: float
    theta: float
    relax: float = 1.0


class Sweep(ABC):
    """The iterates, and the loop over them."""

    name: str
    work: float
    splitting: Splitting
    metric: Metric
    lipschitz: float
    """A bound, in that metric, on the curvature of the part of G that is taken by its gradient."""
    norm: float
    """A bound on the norm of K, with block j scaled by the root of `shares[j]`."""
    shares: list[float]
    """The dual step of block j has the length sigma shares[j]."""

    @abstractmethod
    def run(self, steps: list[Step]) -> None:
        """One iteration for each of `steps`."""

    @abstractmethod
    def linearise(self, slope: Array, damping: float) -> None:
        """Until the next call, add <slope, u> + damping |u - x|^2 / 2 to G, for the present x."""

    @abstractmethod
    def primal(self) -> Array:
        """A copy of x."""

    @abstractmethod
    def state(self) -> Point:
        """Copies of x and of y on the blocks that are not absorbed."""

    @abstractmethod
    def restart(self, state: Point) -> None:
        """Continue from `state`, without momentum."""


class GeneralSweep(Sweep):
    """Any operators and sets. Unless the splitting is literal, each row has its own step."""

    def __init__(self, splitting: Splitting) -> None:
        self.splitting, self.blocks = splitting, splitting.dual
        self.name = "exact chain prox" if splitting.chain else "general sweep"
        self.work = splitting.work + sum(term_work(block) for block in self.blocks)
        is_balanced, self.metric = not splitting.is_literal, Metric()
        if is_balanced and splitting.G and not splitting.chain:
            self.metric = balance(splitting)
        rows, columns = self.metric.rows, self.metric.columns
        self.lipschitz = splitting.coupling.lipschitz(columns)
        squares = [block.K.scaled_norm(rows.get(block), columns) ** 2 for block in self.blocks]
        self.shares = [max(squares) / own if is_balanced and own else 1.0 for own in squares]
        self.norm = float(np.sqrt(np.dot(self.shares, squares))) or 1.0
        self.x, self.x_bar, self._Kty, self._new = np.zeros((4, splitting.form.size))
        self._slope: Array | float = 0.0
        self._damping = 0.0
        self.y = [np.zeros(block.set.size) for block in self.blocks]
        self.s = [np.zeros(block.set.size) for block in self.blocks]

    def run(self, steps: list[Step]) -> None:
        for step in steps:
            if step.relax != 1:
                for y, old in zip(self.y, self._old_y, strict=True):
                    old[:] = y
            self.dual_step(step.sigma, step.mu)
            if step.relax != 1:
                for y, old in zip(self.y, self._old_y, strict=True):
                    over_range(extrapolate, y.size, y.size, old, y, step.relax - 1, 1.0, y)
            self.primal_step(step.rho, step.theta, step.relax)

    @cached_property
    def _old_y(self) -> list[Array]:
        return [np.empty_like(y) for y in self.y]

    def dual_step(self, sigma: float, mu: float) -> None:
        for block, y, s, share in zip(self.blocks, self.y, self.s, self.shares, strict=True):
            block.affine(self.x_bar, s)
            if block in self.metric.rows:
                s /= self.metric.rows[block]
            block.set.step(y, s, sigma * share, mu)

    def primal_step(self, rho: float, theta: float, relax: float = 1.0) -> None:
        self._Kty[:] = self._slope + self._damped() if self._damping else self._slope
        for block, y in zip(self.blocks, self.y, strict=True):
            block.K.add_adjoint(y, self._Kty)
        # With no dual variables, extrapolation serves as Nesterov's momentum.
        x = self.x if self.blocks else self.x_bar
        self.splitting.step(x, self._Kty, rho + self._damping, self.metric.columns, self._new)
        size = self.x.size
        over_range(extrapolate, size, size, self.x, self._new, theta, relax, self.x_bar)

    def linearise(self, slope: Array, damping: float) -> None:
        self._damping = damping
        self._slope = slope - self._damped()

    def _damped(self) -> Array:
        columns = self.metric.columns
        return self._damping * (self.x if columns is None else columns * self.x)

    def primal(self) -> Array:
        return self.x.copy()

    def state(self) -> Point:
        return Point(self.primal(), [y.copy() for y in self.y])

    def restart(self, state: Point) -> None:
        self.x[:] = self.x_bar[:] = state.x
        self.y = [np.array(y, dtype=float) for y in state.y]
