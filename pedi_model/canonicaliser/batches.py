"""Merging terms of one kind, so that thousands from a Python loop become a few."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from solver_backend.arrays import Array, Index, Mask

from . import errors
from .affine import Affine
from .terms import Duals, Kind, Term

MOST_BALL_SHAPES = 2  # With more, the small batches of balls merge into one ragged batch.
SMALL_BATCH = 20_000  # Rows.


@dataclass(eq=False)
class Batch:
    """Terms with their rows and parameters joined."""

    kind: Kind
    rows: Affine
    parameters: tuple[Any, ...]
    shape: tuple[int, ...]
    members: list[Term]
    order: Index | None = None
    """For each row, its place among the members' rows in turn, unless that is its own place."""
    dims: Index | None = None
    """The size of each ball in a ragged batch, whose rows come ball by ball."""

    def distribute(self, y: Array, duals: Duals) -> None:
        """Give each member its part of the batch's dual."""
        if self.order is not None:
            y, stacked = np.empty_like(y), y
            y[self.order] = stacked
        ends = accumulate(member.rows.size for member in self.members)
        for member, end in zip(self.members, ends, strict=True):
            duals[member] = y[end - member.rows.size : end]

    def sources(self, is_chosen: Mask | None = None) -> list[Any]:
        """The atoms or constraints behind the chosen rows, by default all."""
        if is_chosen is None:
            return [member.source for member in self.members]
        chosen: Duals = {}
        self.distribute(is_chosen.astype(float), chosen)
        return [member.source for member, rows in chosen.items() if rows.any()]


def merge(terms: list[Term], size: int) -> list[Batch]:
    """The batches, checked for numbers that are not finite. There are `size` unknowns."""
    grouped: dict[Hashable, list[Term]] = defaultdict(list)
    claimed: dict[Kind, np.ndarray] = defaultdict(lambda: np.zeros(size, bool))
    for term in terms:
        grouped[term.kind, term.shape, _variety(term, claimed)].append(term)
    small_balls = [
        key
        for key, members in grouped.items()
        if members[0].kind == Kind.BALL and sum(term.rows.size for term in members) < SMALL_BATCH
    ]
    if len(small_balls) > MOST_BALL_SHAPES:
        for key in small_balls:
            grouped[Kind.BALL, "ragged", key[2]] += grouped.pop(key)  # type: ignore[index]
    return [_checked(_join(members)) for members in grouped.values()]


def _variety(term: Term, claimed: dict[Kind, np.ndarray]) -> Hashable:
    """What, beyond their kind and shape, keeps terms apart.

    Terms on plain, distinct entries stay together, so that they can go into the prox of G.
    """
    rows, flavour = term.rows, None
    if term.kind == Kind.SECOND_ORDER:
        count = rows.size // term.shape[0]
        return rows.data.size == rows.size - count and not rows.lengths[:: term.shape[0]].any()
    if term.kind == Kind.SQUARES:
        return rows.is_selection
    if term.kind == Kind.INTERVAL:
        _, upper, curvature = term.parameters
        flavour = (bool(upper[0] == np.inf), bool(curvature[0] > 0))
    elif term.kind == Kind.SIMPLEX:
        return bool((term.parameters[1] < term.parameters[0]).any())
    elif term.kind not in (Kind.BALL, Kind.L1_BALL):
        return None
    if not rows.is_selection:
        return flavour, "general"
    taken, (columns, _) = claimed[term.kind], rows.selection
    if taken[columns].any():
        return flavour, "overlapping"
    taken[columns] = True
    return flavour, "distinct"


def _join(members: list[Term]) -> Batch:
    first = members[0]
    if len(members) == 1 and first.kind != Kind.QUADRATIC:
        return Batch(first.kind, first.rows, first.parameters, first.shape, members)
    columns = list(zip(*(member.parameters for member in members), strict=True))
    parameters = tuple(columns[0] if first.kind == Kind.QUADRATIC else map(np.concatenate, columns))
    batch = Batch(
        first.kind, Affine.stack([m.rows for m in members]), parameters, first.shape, members
    )
    if first.kind == Kind.BALL:
        ends = accumulate(member.rows.size for member in members)
        places = [
            np.arange(end - member.rows.size, end).reshape(member.shape[0], -1)
            for member, end in zip(members, ends, strict=True)
        ]
        if all(member.shape == first.shape for member in members):
            batch.order = np.concatenate(places, axis=1).ravel()
        else:
            batch.order = np.concatenate([place.T.ravel() for place in places])
            batch.dims = np.repeat(*np.transpose([place.shape for place in places]))
        batch.rows = batch.rows.take(batch.order)
    return batch


def _checked(batch: Batch) -> Batch:
    if _fault(batch.kind, batch.rows):
        member = next(member for member in batch.members if _fault(member.kind, member.rows))
        raise errors.bad_number(_fault(member.kind, member.rows), member.source)
    return batch


def _fault(kind: Kind, rows: Affine) -> str:
    """The word for what is not finite. Constants were checked for NaN as they were read."""
    if not np.isfinite(rows.selection[1] if rows.is_selection else rows.data).all():
        return "inf"
    is_bad = np.isnan(rows.offset) if kind == Kind.INEQUALITY else ~np.isfinite(rows.offset)
    return "inf" if is_bad.any() else ""
