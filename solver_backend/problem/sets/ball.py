"""Balls: the dual sets of the 2-norm and of the nuclear norm."""

from collections.abc import Callable
from functools import cached_property
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Index, Mask, compact, distinct, expanded, selection
from ...cones import SecondOrder, Semidefinite
from ...kernels import dual
from ...kernels.linear import dot
from ...kernels.threads import over_range, sum_over_range
from ..operators import Operator
from .dual_set import DualSet, Lifting, Radii
from .interval import Interval, nearer_kink

MOST_SPREAD = 1e5  # Of squared singular values over the squared radius: the digits lost.


def lift_ball(dim: int, radius: ArrayLike) -> Lifting:
    """Example 2.1 of the paper: |y| <= radius as (u_0, y) in a second-order cone, u_0 = radius.

    Several radii give a product of cones, with y laid out as in `Ball`.
    """
    radii = np.atleast_1d(np.asarray(radius, dtype=float))
    cone = SecondOrder(dim + 1, radii.size)
    tails = cone.heads + 1 + np.arange(dim)[:, None]
    return Lifting(cone, selection(cone.heads, cone.size), radii, selection(tails, cone.size))


def nonnegative(values: ArrayLike, count: int, name: str) -> Array:
    return expanded(_compact_nonnegative(values, count, name))


def _compact_nonnegative(values: ArrayLike, count: int, name: str) -> Array:
    checked = compact(values, count, name)
    if distinct(checked).min(initial=0.0) < 0:
        raise ValueError(f"{name} is negative, so the set is empty. Use a value of at least 0.")
    return checked


class Ball(DualSet):
    """`count` Euclidean balls in `dim` dimensions. The term is the sum of radius_i |s_i|.

    Rows come component by component: s_i is column i of `s.reshape(dim, count)`.
    """

    is_norm = True
    balls: Radii

    def __init__(self, dim: int, count: int, radius: ArrayLike) -> None:
        self.dim, self.count, self.size = int(dim), int(count), int(dim * count)
        self.balls = Radii(_compact_nonnegative(radius, count, "The radius"), self.dim)

    @cached_property
    def radius(self) -> Array:
        return expanded(self.balls.radius)

    @cached_property
    def _scratch(self) -> Array:
        return np.empty(self.count)

    def step(self, y: Array, s: Array, sigma: float, mu: float) -> None:
        shape = (self.dim, self.count)
        steps = (sigma, mu / 2)  # The barrier is -log(radius^2 - |y|^2) / 2.
        if self.count == 1:
            return dual.ragged_step(np.array([0, self.dim]), y, s, self.radius, *steps)
        arrays = (y.reshape(shape), s.reshape(shape), self.radius, self._scratch)
        over_range(dual.ball_step, self.count, self.size, *arrays, *steps)

    def barrier_step(self, s: Array, mu: float) -> Array:
        y = np.zeros(self.size)
        self.step(y, s, 1.0, mu)
        return y

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        y = v.copy()
        self.step(y, v, 0.0, 0.0)
        return y

    def support(self, s: Array) -> float:
        if self.count == 1:
            return float(self.radius[0] * np.sqrt(dot(s, s)))
        columns = s.reshape(self.dim, self.count)
        return sum_over_range(dual.ball_support, self.count, columns, self.radius, self._scratch)

    def norms(self, v: Array) -> Array:
        return np.sqrt(np.square(v.reshape(self.dim, self.count)).sum(axis=0))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """One value for each ball, repeated on its rows."""
        return np.tile(values, self.dim)

    def restricted(self, is_kept: Mask) -> "Ball":
        radius = self.radius[is_kept[: self.count]]
        return Ball(self.dim, radius.size, radius)

    @cached_property
    def groups(self) -> Index:
        return self.spread(np.arange(self.count))

    def at_kink(self, s: Array, y: Array, scale: float) -> Mask:
        return self.spread(
            nearer_kink(self.radius, self.norms(s), self.radius - self.norms(y), scale)
        )

    def single_cone_norm(self, K: Operator, c: Array) -> Callable[[Array], float] | None:
        return (lambda s: sqrt(dot(s, s))) if self.count == 1 else None

    @property
    def b0(self) -> float:
        return 2 * float(self.radius.max())

    def lifting(self) -> Lifting:
        return lift_ball(self.dim, self.radius)

    def describe(self) -> str:
        return f"{self.count} x ball in {self.dim} dimensions"


class RaggedBall(Ball):
    """Balls of different dimensions. Rows come ball by ball."""

    def __init__(self, dims: Index, radius: ArrayLike) -> None:
        self.dims, self.count, self.size = dims, dims.size, int(dims.sum())
        self.radius = nonnegative(radius, self.count, "The radius")
        self.balls, self._starts = Radii(self.radius, None), np.concatenate([[0], dims.cumsum()])

    def step(self, y: Array, s: Array, sigma: float, mu: float) -> None:
        dual.ragged_step(self._starts, y, s, self.radius, sigma, mu / 2)

    def support(self, s: Array) -> float:
        return dot(self.radius, self.norms(s))

    def norms(self, v: Array) -> Array:
        return np.sqrt(np.add.reduceat(v * v, self._starts[:-1]))

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.dims)

    def restricted(self, is_kept: Mask) -> "RaggedBall":
        chosen = is_kept[self._starts[:-1]]
        return RaggedBall(self.dims[chosen], self.radius[chosen])

    def lifting(self) -> Lifting:
        cone = SecondOrder(self.dims + 1)
        tails = selection(np.flatnonzero(cone.identity() == 0), cone.size)
        return Lifting(cone, selection(cone.heads, cone.size), self.radius, tails)

    def describe(self) -> str:
        return f"{self.count} x ball in {self.dims.min()} to {self.dims.max()} dimensions"


class SpectralBall(DualSet):
    """Matrices whose singular values are at most `radius`. The term is radius |S|_nuclear.

    Rows come matrix by matrix, each in row-major order.
    """

    is_norm = True

    def __init__(self, shape: tuple[int, int], count: int, radius: ArrayLike) -> None:
        self.shape, self.size = (count, *shape), count * shape[0] * shape[1]
        self.semidefinite_orders = [(sum(shape), count)]
        self.radius = nonnegative(radius, count, "The radius")
        bound = np.repeat(self.radius, min(shape))
        self._singular_values = Interval(bound.size, -bound, bound)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        """By the eigenvalues of V'V, which is twice as fast where squaring loses few digits."""
        V, radius = v.reshape(self.shape), self.radius[:, None]
        if (np.einsum("kij,kij->k", V, V) > MOST_SPREAD * self.radius**2).any():
            return self._map_singular_values(self._singular_values.project, v)
        is_wide = self.shape[1] < self.shape[2]
        V = V.mT if is_wide else V
        squares, W = np.linalg.eigh(V.mT @ V)
        excess = 1 - radius / np.sqrt(np.maximum(squares, radius**2) + 1e-300)
        first = (squares <= radius**2).sum(axis=1).min()
        W, excess = W[:, :, first:], excess[:, None, first:]
        Y = V - (V @ W * excess) @ W.mT
        return (Y.mT if is_wide else Y).ravel()

    def barrier_step(self, s: Array, mu: float) -> Array:
        return self._map_singular_values(lambda v: self._singular_values.barrier_step(v, mu), s)

    def _map_singular_values(self, function: Callable[[Array], Array], v: Array) -> Array:
        U, values, Vt = np.linalg.svd(v.reshape(self.shape), full_matrices=False)
        return (U * function(values.ravel()).reshape(len(U), 1, -1) @ Vt).ravel()

    def support(self, s: Array) -> float:
        return float(self.radius @ np.linalg.svdvals(s.reshape(self.shape)).sum(axis=1))

    @property
    def work(self) -> float:
        return 3e4 + self.size * (50 + min(self.shape[1:]))

    @property
    def b0(self) -> float:
        return self._singular_values.b0

    def lifting(self) -> Lifting:
        """[[radius I, Y], [Y', radius I]] is positive semidefinite."""
        count, m, n = self.shape
        cone = Semidefinite(m + n, count)
        first = cone.dim * np.arange(count)[:, None]
        fixed = np.flatnonzero((cone.rows < m) == (cone.columns < m))
        b = np.outer(self.radius, (cone.rows == cone.columns)[fixed]).ravel()
        E = selection(first + cone.place[:m, m:].ravel(), cone.size, np.sqrt(0.5))
        return Lifting(cone, selection(first + fixed, cone.size), b, E)

    def describe(self) -> str:
        return "{} x spectral ball of {} by {} matrices".format(*self.shape)
