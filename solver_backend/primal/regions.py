"""Sets that G holds because projecting onto them is exact and cheap."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Index, csr, selection
from ..block import Block
from ..cones import Orthant, SecondOrder
from ..kernels.budget import project_budget
from ..sets import Cone, Interval, Section
from ..sets.simplex import fill_greedily


class Region(ABC):
    """One bounded set for each row of x[index]. Arrays of entries have the shape of `index`."""

    index: Index
    takes_any_curvature = True
    """Whether `project` allows the curvature to vary within a set."""

    @abstractmethod
    def project(self, v: Array, curvature: Array) -> Array:
        """argmin over the set of the sum of curvature (u - v)^2."""

    @abstractmethod
    def farthest(self, direction: Array) -> Array:
        """A maximiser of <direction, u> over the set."""

    @abstractmethod
    def constraints(self, n: int) -> list[Block]:
        """The same set as blocks on an x of n entries."""

    @abstractmethod
    def describe(self) -> str:
        """The set in a few words."""


class BallRegion(Region):
    """|u - centre| <= radius. G's weight must be the same throughout each ball."""

    takes_any_curvature = False

    def __init__(self, index: Index, centre: Array, radius: Array) -> None:
        self.index, self.centre, self.radius = index, centre, radius

    def project(self, v: Array, curvature: Array) -> Array:
        offset = v - self.centre
        factor = self.radius / np.maximum(_norms(offset), self.radius)
        return v if factor.min() == 1 else self.centre + offset * factor[:, None]

    def farthest(self, direction: Array) -> Array:
        return self.centre + direction * (self.radius / (_norms(direction) + 1e-300))[:, None]

    def constraints(self, n: int) -> list[Block]:
        count, dim = self.index.shape
        lengths = np.tile(np.arange(dim + 1) > 0, count)
        K = csr(-np.ones(count * dim), self.index.ravel(), np.r_[0, lengths.cumsum()], n)
        c = np.column_stack([-self.radius, self.centre])
        return [Block(K, Cone(SecondOrder(dim + 1, count)), c)]

    def describe(self) -> str:
        return "{} x 2-norm ball in {} dimensions".format(*self.index.shape)


class L1Region(Region):
    """|u - centre|_1 <= radius."""

    def __init__(self, index: Index, centre: Array, radius: Array) -> None:
        self.index, self.centre, self.radius = index, centre, radius

    def project(self, v: Array, curvature: Array) -> Array:
        offset = v - self.centre
        sizes, out, shift = np.abs(offset), np.empty_like(v), np.zeros(len(v))
        project_budget(sizes, 1 / curvature, np.zeros_like(v), sizes, self.radius, out, shift)
        is_inside = sizes.sum(axis=1) <= self.radius
        return np.where(is_inside[:, None], v, self.centre + np.copysign(out, offset))

    def farthest(self, direction: Array) -> Array:
        mass = fill_greedily(np.abs(direction), np.full_like(direction, np.inf), self.radius)
        return self.centre + np.copysign(mass, direction)

    def constraints(self, n: int) -> list[Block]:
        """The dual variables p, q and t are nonnegative, with p + q = t in each entry."""
        count, dim = self.index.shape
        pick, same = selection(self.index, n), sp.eye_array(count * dim)
        K = sp.vstack([pick, -pick, sp.csr_array((count, n))])
        c = np.concatenate([-self.centre.ravel(), self.centre.ravel(), -self.radius])
        A = sp.hstack([same, same, -selection(np.repeat(np.arange(count), dim), count)])
        return [Block(K, Section(Orthant(c.size), A, 0.0), c)]

    def describe(self) -> str:
        return "{} x 1-norm ball in {} dimensions".format(*self.index.shape)


class BudgetRegion(Region):
    """lower <= u <= upper with sum(u) = total, and lower finite: a simplex, capped or not."""

    def __init__(self, index: Index, lower: Array, upper: Array, total: Array) -> None:
        self.index, self.lower, self.upper, self.total = index, lower, upper, total

    def project(self, v: Array, curvature: Array) -> Array:
        return self._project(v, 1 / curvature)[0]

    def _project(self, v: Array, softness: Array) -> tuple[Array, Array]:
        out, shift = np.empty_like(v), np.zeros(len(v))
        project_budget(v, softness, self.lower, self.upper, self.total, out, shift)
        return out, shift

    def farthest(self, direction: Array) -> Array:
        spare = self.total - self.lower.sum(axis=1)
        return self.lower + fill_greedily(direction, self.upper - self.lower, spare)

    def multiplier(self, u: Array, normal: Array) -> Array:
        """That of each sum: the shift that projects a point along the normal back to u."""
        spare = self.total - self.lower.sum(axis=1)
        length = spare / (np.abs(normal).max(axis=1) + 1e-150)
        return self._project(u + length[:, None] * normal, np.ones_like(u))[1] / length

    def constraints(self, n: int) -> list[Block]:
        count, dim = self.index.shape
        sums = csr(np.ones(count * dim), self.index.ravel(), dim * np.arange(count + 1), n)
        bounds = bound_constraints(self.index.ravel(), self.lower.ravel(), self.upper.ravel(), n)
        return [Block(sums, Interval(count, -np.inf, np.inf), -self.total), *bounds]

    def describe(self) -> str:
        return "{} x simplex of {} entries".format(*self.index.shape)


def bound_constraints(index: Index, lower: Array, upper: Array, n: int) -> list[Block]:
    """lower <= x[index] <= upper as a block, if any bound is finite."""
    below, above = np.isfinite(lower), np.isfinite(upper)
    c = np.concatenate([lower[below], -upper[above]])
    if not c.size:
        return []
    signs = np.repeat([-1.0, 1.0], [below.sum(), above.sum()])
    K = selection(np.concatenate([index[below], index[above]]), n, signs)
    return [Block(K, Interval(c.size, 0.0, np.inf), c)]


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
