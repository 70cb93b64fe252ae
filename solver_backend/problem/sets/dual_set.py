"""The interface of a dual set."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Sparse
from ...cones import Algebra
from .barrier import BarrierSolver, barrier_solver


class Lifting(NamedTuple):
    """A set in the paper's terms: all y = E u with u in the cone and A u = b."""

    cone: Algebra
    A: Sparse
    b: Array
    E: Sparse


class DualMap(NamedTuple):
    """Which dual step to take. `kernels.dual` gives the formula."""

    keep: float
    least: float
    floor: float = 0.0


BARRIER = DualMap(keep=0.0, least=0.0)
PROJECTION = DualMap(keep=1.0, least=1.0)


class DualSet(ABC):
    """A batch of convex sets Y. A block's term is the maximum over y in Y of <s, y> - h(y).

    h is zero, except on an interval with curvature, and outside a `Section`, where it is inf.
    """

    size: int
    is_bounded = True
    is_constraint = False
    """Whether Y is a cone, so that the term is the indicator of a constraint on s."""
    has_projection = True
    is_norm = False
    """Whether 0 is inside Y, so that the term is least at s = 0 alone."""
    holds_zero = True
    """Whether 0 is in Y, so that the term is never negative."""

    @abstractmethod
    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        """argmin over y in Y of sigma h(y) + |y - v|^2 / 2."""

    @abstractmethod
    def support(self, s: Array) -> float:
        """The value of the term at s. A constraint counts as zero."""

    @abstractmethod
    def lifting(self) -> Lifting:
        """Y as a slice of a symmetric cone."""

    @abstractmethod
    def describe(self) -> str:
        """Y in a few words."""

    @property
    def work(self) -> float:
        """The cost of one projection, in operations of about a nanosecond."""
        return 1.5 * self.size

    def h(self, y: Array) -> float:
        return 0.0

    def without_curvature(self) -> "DualSet":
        return self

    def pool(self, sizes: Array) -> Array:
        """Give each row the total of `sizes` over the rows that a projection mixes it with."""
        return sizes

    @property
    def b0(self) -> float:
        """The paper's b_0 for a bounded Y: the largest trace that one cone's variable has."""
        return self._barrier[0].b0

    def barrier_step(self, s: Array, mu: float) -> Array:
        """The paper's dual step: the y = E u with A u = b, A'z - E's = d and u o d = mu e."""
        solver, E = self._barrier
        return E @ solver.solve(E.T @ s, mu).y

    def step(self, y: Array, s: Array, sigma: float, mu: float, dual_map: DualMap) -> None:
        """Take one dual step in place."""
        if dual_map.keep:
            y[:] = self.project(y + sigma * s, sigma)
        else:
            y[:] = self.barrier_step(s, mu / sigma)

    def start(self) -> Array:
        """A point of Y."""
        return np.zeros(self.size) if self.holds_zero else self.project(np.zeros(self.size))

    @cached_property
    def _barrier(self) -> tuple[BarrierSolver, Sparse]:
        cone, A, b, E = self.lifting()
        return barrier_solver(cone, A, b), E
