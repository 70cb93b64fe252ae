"""Sets that G holds because projecting onto them is exact and cheap."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from ...arrays import ROUNDING, Array, Index, Mask, csr, selection
from ...cones import Orthant, SecondOrder
from ...kernels.budget import project_budget
from ...kernels.jit import kernel
from ..block import Block
from ..operators import Operator, stored
from ..sets import Cone, Interval, Section
from ..sets.simplex import fill_greedily

INSIDE = 0.9  # Of a radius. A ball says little about a point that lies farther in.


class Region(ABC):
    """One bounded set for each row of x[index]. Arrays of entries have the shape of `index`."""

    index: Index
    lower: Array
    upper: Array
    ball: "BallRegion | None" = None
    """The 2-norm balls that the sets are, but for their bounds."""
    takes_any_curvature = True
    """Whether `project` allows the curvature to vary within a set."""
    rest: Array | None = None
    """Where most entries of a sparse point lie, if the sets favour such points."""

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

    @abstractmethod
    def is_far(self, u: Array) -> Mask:
        """The sets whose edge, but for `lower` and `upper`, is far from their point."""

    @abstractmethod
    def restricted(self, places: Index) -> list["Region"]:
        """The sets on an x that holds entry i at places[i], or leaves it at `rest` if that is -1.
        With a `rest` there is one region for each set, and without it no entry may be left out."""

    def slopes_at_rest(self, u: Array, normal: Array) -> tuple[Array, Array]:
        """The ends of the normals that an entry at `rest` would have, beside those of u."""
        raise NotImplementedError

    def reduced(self, u: Array, slope: Array) -> Array:
        """The slope, plus a normal of the plane that the sets lie in."""
        return slope

    def fall(self, u: Array, slope: Array, modulus: Array) -> Array:
        """How far a function with that slope at u and that curvature can fall in each set."""
        least = modulus.min()
        if np.abs(slope).max() >= 1e6 * least * np.abs(u).max():  # Projecting would lose digits.
            h, modulus = self.farthest(-slope) - u, np.zeros_like(u)
        else:
            modulus = modulus if self.takes_any_curvature else np.full_like(u, least)
            h = self.project(u - slope / modulus, modulus) - u
        return np.maximum(-np.einsum("ij,ij->i", h, self.reduced(u, slope) + modulus * h / 2), 0.0)


class BallRegion(Region):
    """|u - centre| <= radius. G's weight must be the same throughout each ball."""

    takes_any_curvature = False

    def __init__(self, index: Index, centre: Array, radius: Array) -> None:
        self.index, self.centre, self.radius, self.ball = index, centre, radius, self
        self.lower, self.upper = (np.broadcast_to(end, index.shape) for end in (-np.inf, np.inf))

    def is_far(self, u: Array) -> Mask:
        return _norms(u - self.centre) < INSIDE * self.radius

    def restricted(self, places: Index) -> list[Region]:
        return [BallRegion(places[self.index], self.centre, self.radius)]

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


class ShiftedRegion(Region):
    """A set within lower <= u <= upper whose projection turns on one multiplier, the shift."""

    extent: Array
    """The size of each set."""

    @abstractmethod
    def shifted(self, v: Array, softness: Array) -> tuple[Array, Array]:
        """The projection for the curvature 1 / softness, and the shift of each set."""

    def project(self, v: Array, curvature: Array) -> Array:
        return self.shifted(v, 1 / curvature)[0]

    def multiplier(self, u: Array, normal: Array) -> Array:
        """That of each set: the shift that projects a point along the normal back to u."""
        length = self.extent / (np.abs(normal).max(axis=1) + 1e-150)
        return self.shifted(u + length[:, None] * normal, np.ones_like(u))[1] / length

    def bounds(self, n: int) -> list[Block]:
        return bound_constraints(self.index.ravel(), self.lower.ravel(), self.upper.ravel(), n)


class L1Region(ShiftedRegion):
    """|u - centre|_1 <= radius, within bounds that admit the centre."""

    def __init__(
        self, index: Index, centre: Array, radius: Array, lower: Array, upper: Array
    ) -> None:
        self.index, self.centre, self.extent = index, centre, radius
        self.lower, self.upper, self.rest = lower, upper, centre

    def restricted(self, places: Index) -> list[Region]:
        return [
            L1Region(index, self.centre[at], self.extent[[k]], self.lower[at], self.upper[at])
            for k, index, at in _kept(places[self.index])
        ]

    def slopes_at_rest(self, u: Array, normal: Array) -> tuple[Array, Array]:
        return -(multiplier := self.multiplier(u, normal)), multiplier

    def is_far(self, u: Array) -> Mask:
        return np.abs(u - self.centre).sum(axis=1) < INSIDE * self.extent

    def _room(self, direction: Array) -> Array:
        return np.where(direction > 0, self.upper - self.centre, self.centre - self.lower)

    def _moved(self, distance: Array, direction: Array) -> Array:
        return np.clip(self.centre + np.copysign(distance, direction), self.lower, self.upper)

    def shifted(self, v: Array, softness: Array) -> tuple[Array, Array]:
        offset = v - self.centre
        sizes, out, shift = np.abs(offset), np.empty_like(v), np.zeros(len(v))
        most = np.minimum(sizes, self._room(offset))
        project_budget(sizes, softness, np.zeros_like(v), most, self.extent, out, shift)
        is_inside = most.sum(axis=1) <= self.extent
        boxed = np.clip(v, self.lower, self.upper)
        return np.where(is_inside[:, None], boxed, self._moved(out, offset)), shift * ~is_inside

    def farthest(self, direction: Array) -> Array:
        distance = fill_greedily(np.abs(direction), self._room(direction), self.extent)
        return self._moved(distance, direction)

    def constraints(self, n: int) -> list[Block]:
        K, Y = _one_norm_rows(self.index.astype(np.intp).tobytes(), len(self.index), n)
        c = np.concatenate([-self.centre.ravel(), self.centre.ravel(), -self.extent])
        return [Block(K, Y, c), *self.bounds(n)]

    def describe(self) -> str:
        return "{} x 1-norm ball in {} dimensions".format(*self.index.shape)


@lru_cache(maxsize=4)  # A ball that moves between solves keeps them.
def _one_norm_rows(entries: bytes, count: int, n: int) -> tuple[Operator, Section]:
    """The dual variables p, q and t are nonnegative, with p + q = t in each entry."""
    index = np.frombuffer(entries, np.intp)
    size, rows = index.size, np.arange(index.size)
    ends = np.minimum(np.arange(2 * size + count + 1), 2 * size)
    K = csr(np.repeat([1.0, -1.0], size), np.tile(index, 2), ends, n)
    columns = np.column_stack([rows, size + rows, 2 * size + rows // (size // count)]).ravel()
    A = csr(np.tile([1.0, 1.0, -1.0], size), columns, 3 * np.arange(size + 1), ends.size - 1)
    return stored(K), Section(Orthant(ends.size - 1), A, 0.0)


class BoxedBallRegion(ShiftedRegion):
    """|u - centre| <= radius, within bounds that reach inside the ball."""

    ball: BallRegion
    takes_any_curvature = False

    def __init__(self, ball: BallRegion, lower: Array, upper: Array) -> None:
        self.ball, self.index, self.extent = ball, ball.index, ball.radius
        self.lower, self.upper = lower, upper

    def is_far(self, u: Array) -> Mask:
        return self.ball.is_far(u)

    def restricted(self, places: Index) -> list[Region]:
        ball = BallRegion(places[self.index], self.ball.centre, self.extent)
        return [BoxedBallRegion(ball, self.lower, self.upper)]

    def shifted(self, v: Array, softness: Array) -> tuple[Array, Array]:
        """The shift is the multiplier of |u - centre|^2 / 2."""
        out, share = np.empty_like(v), np.empty(len(v))
        _shrink_into_ball(v, self.ball.centre, self.lower, self.upper, self.extent, out, share)
        return out, (1 / share - 1) / softness[:, 0]

    def farthest(self, direction: Array) -> Array:
        far = (
            self.ball.centre
            + 1e14 * direction * (self.extent / (_norms(direction) + 1e-290))[:, None]
        )
        return self.project(far, np.ones_like(far))

    def constraints(self, n: int) -> list[Block]:
        return self.ball.constraints(n) + self.bounds(n)

    def describe(self) -> str:
        return f"{self.ball.describe()}, with bounds"


@kernel
def _shrink_into_ball(
    v: Array, centre: Array, lower: Array, upper: Array, radius: Array, out: Array, share: Array
) -> None:
    """Row by row, out = clip(centre + share (v - centre)) with the largest share <= 1 in the ball.

    The squared distance is piecewise linear in share^2, so bracketed Newton steps end exactly.
    """
    for k in range(v.shape[0]):
        low, high, square = 0.0, 1.0, 1.0
        for _ in range(300):
            share[k], held, slope = np.sqrt(square), 0.0, 0.0
            for i in range(v.shape[1]):
                offset = v[k, i] - centre[k, i]
                free = centre[k, i] + share[k] * offset
                out[k, i] = min(max(free, lower[k, i]), upper[k, i])
                is_free = out[k, i] == free
                slope += offset**2 if is_free else 0.0
                held += 0.0 if is_free else (out[k, i] - centre[k, i]) ** 2
            low, high = (square, high) if held + square * slope <= radius[k] ** 2 else (low, square)
            root = (radius[k] ** 2 - held) / slope
            if high - low <= 1e-15 * high or abs(root - square) <= 1e-14 * square:
                break
            square = root if low < root < high else 0.5 * (low + high)


class BudgetRegion(ShiftedRegion):
    """lower <= u <= upper with sum(u) = total, and lower finite: a simplex, capped or not."""

    def __init__(self, index: Index, lower: Array, upper: Array, total: Array) -> None:
        self.index, self.lower, self.upper, self.total = index, lower, upper, total
        self.extent, self.rest = total - lower.sum(axis=1), lower

    def restricted(self, places: Index) -> list[Region]:
        return [
            BudgetRegion(index, lower, self.upper[at], self.extent[[k]] + lower.sum())
            for k, index, at in _kept(places[self.index])
            for lower in [self.lower[at]]
        ]

    def slopes_at_rest(self, u: Array, normal: Array) -> tuple[Array, Array]:
        return (multiplier := self.multiplier(u, normal)), multiplier

    def is_far(self, u: Array) -> Mask:
        return 1e3 * np.abs(u).sum(axis=1) < self.extent

    def reduced(self, u: Array, slope: Array) -> Array:
        freest = np.minimum(u - self.lower, self.upper - u).argmax(axis=1)
        return slope - np.take_along_axis(slope, freest[:, None], axis=1)

    def fall(self, u: Array, slope: Array, modulus: Array) -> Array:
        """A huge common slope rounds away the differences, which are all that counts."""
        common = np.abs(slope).min(axis=1)
        return super().fall(u, slope, modulus) + ROUNDING * common * self.extent

    def shifted(self, v: Array, softness: Array) -> tuple[Array, Array]:
        out, shift = np.empty_like(v), np.zeros(len(v))
        project_budget(v, softness, self.lower, self.upper, self.total, out, shift)
        return out, shift

    def farthest(self, direction: Array) -> Array:
        return self.lower + fill_greedily(direction, self.upper - self.lower, self.extent)

    def constraints(self, n: int) -> list[Block]:
        count, dim = self.index.shape
        sums = csr(np.ones(count * dim), self.index.ravel(), dim * np.arange(count + 1), n)
        return [Block(sums, Interval(count, -np.inf, np.inf), -self.total), *self.bounds(n)]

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


def _kept(places: Index) -> list[tuple[int, Index, tuple[int, Index]]]:
    """For each set: its number, its new places, and what picks their values as a single row."""
    kept = [np.flatnonzero(row >= 0)[None] for row in places]
    return [(k, places[k, at], (k, at)) for k, at in enumerate(kept)]


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
