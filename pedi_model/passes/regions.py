"""Moving simplices and balls on single unknowns into G, so that the answer meets them exactly.

Their duals come from the model's normal vector, and what they leave of it falls to the bounds.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from solver_backend.arrays import Array, Index, Mask
from solver_backend.problem.functions.regions import (
    BallRegion,
    BoxedBallRegion,
    BudgetRegion,
    L1Region,
    Region,
)

from ..terms import Duals, Equalities, Model, OneNormBalls, SecondOrderCones, Term
from .interface import Note, Pass, Removal


class Entries(NamedTuple):
    """The bounds and the curvature of each unknown."""

    lower: Array
    upper: Array
    curvature: Array


class Found(NamedTuple):
    """The rows `at` of a term, as a region."""

    term: Term
    at: Index | slice
    region: Region
    dual: Callable[[Array, Array], Array]
    """The dual of the rows, from x and the normal vector on the region's entries."""


@dataclass(frozen=True, eq=False)
class Regions(Pass):
    found: list[Found]
    removal: Removal
    takes: ClassVar[tuple[type[Term], ...]]

    @staticmethod
    @abstractmethod
    def find(term: Term, entries: Entries, is_held: Mask) -> Iterator[Found]:
        """The regions in `term`, on entries that are not yet held. It marks those as held."""

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        if not (terms := [t for t in model.terms if type(t) in cls.takes and not t.rows.is_lazy]):
            return None
        entries = Entries(model.lower, model.upper, model.curvature)
        found, taken, notes, is_held = model.kept(_found, cls, terms, entries, model.regions)
        if not found:
            return None
        removal = Removal(model, taken)
        after = replace(
            model,
            terms=removal.terms,
            lower=np.where(is_held, -np.inf, model.lower),
            upper=np.where(is_held, np.inf, model.upper),
            regions=[*model.regions, *(one.region for one in found)],
        )
        return cls(after, found, removal, notes=notes)

    def duals(self, x: Array, duals: Duals) -> Duals:
        normal, duals = self.after.normal(duals), self.removal.duals(duals)
        for term, at, region, dual in self.found:
            duals[term][at] = dual(x[region.index], normal[region.index]).ravel()
        return duals


def _found(
    kind: type[Regions], terms: list[Term], entries: Entries, regions: Sequence[Region]
) -> tuple[list[Found], dict[Term, Mask], list[Note], Mask]:
    """The regions, the rows that they take, notes on them, and the entries in any region."""
    is_held = np.zeros(entries.lower.size, bool)
    for region in regions:
        is_held[region.index] = True
    found = [one for term in terms for one in kind.find(term, entries, is_held)]
    taken: dict[Term, Mask] = {}
    notes = []
    for term, at, region, _ in found:
        is_taken = np.zeros(term.rows.size, bool)
        is_taken[at] = True
        taken[term] = taken.get(term, False) | is_taken
        notes.append((f"{region.describe()} became a projection in G", term.sources_of(is_taken)))
    return found, taken, notes, is_held


class Simplices(Regions):
    """sum(x[index]) = total, on entries with lower bounds."""

    takes = (Equalities,)

    @staticmethod
    def find(term: Term, entries: Entries, is_held: Mask) -> Iterator[Found]:
        lower, upper = entries.lower, entries.upper
        has_room = np.isfinite(lower) & (lower < upper)
        candidates = np.flatnonzero(term.rows.lengths > 1)
        if not (candidates.size and has_room.any()):
            return
        part = term.rows.take(candidates)
        starts, slope = part.indptr[:-1], part.data[part.indptr[:-1]]
        is_even = (part.data == np.repeat(slope, part.lengths)) & has_room[part.indices]
        total = -part.offset / slope
        is_budget = np.logical_and.reduceat(is_even, starts)
        is_budget &= np.add.reduceat(lower[part.indices], starts) < total
        is_budget &= np.add.reduceat(upper[part.indices], starts) > total
        by_length: dict[int, list[int]] = {}
        for k in np.flatnonzero(is_budget).tolist():
            columns = part.indices[starts[k] : part.indptr[k + 1]]
            if not is_held[columns].any():
                is_held[columns] = True
                by_length.setdefault(columns.size, []).append(k)
        for length, chosen in by_length.items():
            index = part.indices[starts[chosen][:, None] + np.arange(length)].astype(np.intp)
            region = BudgetRegion(index, lower[index], upper[index], total[chosen])
            dual = partial(_budget_dual, region, slope[chosen])
            yield Found(term, candidates[chosen], region, dual)


def _budget_dual(region: BudgetRegion, slope: Array, u: Array, normal: Array) -> Array:
    return region.multiplier(u, normal) / slope


class Balls(Regions):
    """Disjoint 1-norm and 2-norm balls of constant radius, with the bounds of their entries."""

    takes = (OneNormBalls, SecondOrderCones)

    @staticmethod
    def find(term: Term, entries: Entries, is_held: Mask) -> Iterator[Found]:
        rows, is_round = term.rows, isinstance(term, SecondOrderCones)
        if isinstance(term, OneNormBalls):
            radius = term.radius
        elif term.dims is None and not rows.lengths[:: term.shape[0]].any():
            radius = -rows.offset[:: term.shape[0]]
            rows = rows.where(np.arange(rows.size) % term.shape[0] > 0)
        else:
            return
        if not rows.is_selection or radius.min() <= 0:
            return
        index = rows.indices.reshape(radius.size, -1).astype(np.intp)
        slope = rows.data.reshape(index.shape)
        size, centre = np.abs(slope[:, 0]), 0.0 - rows.offset.reshape(index.shape) / slope
        is_even = (np.abs(slope) == size[:, None]).all()
        if not is_even or is_held[index].any() or np.bincount(rows.indices).max() > 1:
            return
        ball = (_round_ball if is_round else _one_norm_ball)(entries, index, centre, radius / size)
        if ball is None:
            return

        def dual(u: Array, normal: Array) -> Array:
            """With curvature, a normal too short to carry u to the edge is noise."""
            norm = partial(np.linalg.norm, ord=2 if is_round else 1, axis=1, keepdims=True)
            slack = (radius / size)[:, None] - norm(u - centre)
            reaches = norm(normal) >= entries.curvature[index].min(axis=1, keepdims=True) * slack
            y = ball[1](u, normal * reaches) / slope
            return np.hstack([norm(y), y]) if is_round else y

        is_held[index] = True
        yield Found(term, slice(None), ball[0], dual)


Ball = tuple[Region, Callable[[Array, Array], Array]]
"""A region whose projection is exact, and the ball's share of a normal vector at a point."""


def _one_norm_ball(entries: Entries, index: Index, centre: Array, radius: Array) -> Ball | None:
    lower, upper = entries.lower[index], entries.upper[index]
    if (centre < lower).any() or (centre > upper).any():
        return None
    region = L1Region(index, centre, radius, lower, upper)

    def share(u: Array, normal: Array) -> Array:
        multiplier = region.multiplier(u, normal)[:, None]
        return np.clip(normal, -multiplier, multiplier)

    return region, share


def _round_ball(entries: Entries, index: Index, centre: Array, radius: Array) -> Ball | None:
    lower, upper = entries.lower[index], entries.upper[index]
    if np.ptp(entries.curvature[index], axis=1).any():
        return None
    ball = BallRegion(index, centre, radius)
    if np.isinf(lower).all() and np.isinf(upper).all():
        return ball, lambda u, normal: normal
    if (np.linalg.norm(centre.clip(lower, upper) - centre, axis=1) >= 0.999 * radius).any():
        return None
    boxed = BoxedBallRegion(ball, lower, upper)
    return boxed, lambda u, normal: boxed.multiplier(u, normal)[:, None] * (u - centre)
