"""The terms of the objective that are a maximum of <s, y> over a set."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from math import ceil, log2
from typing import Any, ClassVar, Self

import numpy as np

from solver_backend import Ball, Interval, Simplex
from solver_backend.arrays import Array, Index, distinct, repeated
from solver_backend.problem.sets import CurvedBall, DualSet, RaggedBall

from ..affine import Affine, Explicit
from .builder import Builder
from .term import Claim, Cost, DualMap, Term, is_plain


@dataclass(eq=False)
class Weighted(Cost):
    """A weight times a function of some degree, for each cone."""

    weight: Array
    degree = 1.0
    per_cone: ClassVar[tuple[str, ...]] = ("weight",)

    def growth(self) -> tuple[Array, float]:
        return self.weight, self.degree


@dataclass(eq=False)
class Norms(Weighted):
    """weight |s|. Only these rows come component by component, and only if there are no `dims`."""

    def variety(self, claim: Claim) -> Hashable:
        return is_plain(self.rows, claim)

    def mixed(self, variety: Hashable) -> tuple[Self, Hashable]:
        return self, None

    @classmethod
    def joined(cls, terms: Sequence[Self]) -> tuple[Self, Index | None]:
        whole, _ = super().joined(terms)
        ends = accumulate(term.rows.size for term in terms)
        places = [
            np.arange(end - term.rows.size, end).reshape(term.shape[0], -1)
            for term, end in zip(terms, ends, strict=True)
        ]
        if whole.dims is None:
            order = np.concatenate(places, axis=1).ravel()
        else:
            order = np.concatenate([place.T.ravel() for place in places])
        assert whole.owners is not None
        return replace(whole, rows=whole.rows.take(order), owners=whole.owners[order]), order

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(self.rows, self.ball)

    @property
    def ball(self) -> Ball:
        if self.dims is not None:
            return RaggedBall(self.dims, self.weight)
        return Ball(self.shape[0], self.weight.size, self.weight)


@dataclass(eq=False)
class HuberNorms(Norms):
    """The maximum of <y, s> - curvature |y|^2 / 2 over |y| <= weight."""

    curvature: Array
    per_cone = ("weight", "curvature")

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(self.rows, CurvedBall(self.ball, self.curvature))


@dataclass(eq=False)
class Intervals(Cost):
    """The maximum of y s - curvature y^2 / 2 over lower <= y <= upper, for each row."""

    lower: Array
    upper: Array
    curvature: Array
    per_cone = ("lower", "upper", "curvature")

    def growth(self) -> tuple[Array, float]:
        return (1 / self.curvature, 2.0) if self.upper[0] == np.inf else (self.upper, 1.0)

    def variety(self, claim: Claim) -> Hashable:
        return is_plain(self.rows, claim), self.upper[0] == np.inf, self.curvature[0] > 0

    def add_to(self, builder: Builder) -> DualMap:
        """Weights inside an absolute value move outside, where they leave a stencil whole."""
        rows, lower, upper = self.rows, self.lower, self.upper
        is_whole = self.curvature.any() or rows.is_lazy or rows.entries > 2 * rows.size
        if is_whole or rows.is_stencil or (np.abs(rows.data) == 1).all():
            return builder.add_block(rows, Interval(rows.size, lower, upper, self.curvature))
        size, is_filled = np.ones(rows.size), rows.lengths > 0
        size[is_filled] = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1][is_filled])
        data = rows.data / np.repeat(size, rows.lengths)
        unit = Explicit(rows.indptr, rows.indices, data, rows.offset / size)
        Y = Interval(rows.size, lower * size, upper * size)
        return builder.add_block(unit, Y, lambda y: y / size)


@dataclass(eq=False)
class Maxima(Weighted):
    """The maximum of <s, y> over 0 <= y <= cap with sum(y) = weight."""

    cap: Array
    per_cone = ("weight", "cap")

    def variety(self, claim: Claim) -> Hashable:
        return bool((self.cap < self.weight).any())

    def mixed(self, variety: Hashable) -> tuple[Self, Hashable]:
        """Without a cap, pieces can be repeated up to a power of four."""
        (dim,) = self.shape
        padded = dim if variety else 4 ** ceil(log2(dim) / 2)
        rows = np.arange(0, self.rows.size, dim)[:, None] + np.arange(padded) % dim
        return replace(self, rows=self.rows.take(rows), shape=(padded,)), (padded,)

    def add_to(self, builder: Builder) -> DualMap:
        Y = Simplex(self.shape[0], self.weight.size, self.weight, self.cap)
        return builder.add_block(self.rows, Y)


@dataclass(eq=False)
class Functions(Weighted):
    """weight f(s) for each cone, where `kind(*shape, count, weight)` is the backend's set for f."""

    kind: Callable[..., DualSet]
    degree: float = 1.0

    def variety(self, claim: Claim) -> Hashable:
        return self.kind, is_plain(self.rows, claim)

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(self.rows, self.kind(*self.shape, self.weight.size, self.weight))


def interval(rows: Affine, lower: Any, upper: Any, curvature: Any = 0.0) -> Term:
    return Intervals(rows, *(repeated(end, rows.size) for end in (lower, upper, curvature)))


def norms(rows: Affine, weight: Array) -> Term:
    if (dim := rows.size // weight.size) == 1:
        return interval(rows, -distinct(weight), weight)
    return Norms(rows, weight, shape=(dim,))
