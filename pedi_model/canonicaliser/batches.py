"""Merging terms of one kind, so that thousands from a Python loop become a few."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import accumulate
from math import ceil, log2
from typing import Any

import numpy as np

from solver_backend.arrays import Array, Index, Mask

from . import errors
from .affine import Affine
from .terms import Duals, Kind, Term

MOST_SHAPES = 2  # With more, the small batches of a kind merge whatever their shapes.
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
    """The size of each cone in a ragged batch, whose rows come cone by cone."""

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
    grouped: dict[tuple[Kind, Hashable], dict[Hashable, list[Term]]] = defaultdict(dict)
    claimed: dict[Kind, Mask] = defaultdict(lambda: np.zeros(size, bool))
    for term in terms:
        grouped[term.kind, _variety(term, claimed)].setdefault(term.shape, []).append(term)
    for (kind, variety), by_shape in grouped.items():
        small = [k for k, some in by_shape.items() if sum(t.rows.size for t in some) < SMALL_BATCH]
        may_mix = kind == Kind.BALL or (kind in (Kind.SECOND_ORDER, Kind.SIMPLEX) and not variety)
        if may_mix and len(small) > MOST_SHAPES:
            for term in [term for shape in small for term in by_shape.pop(shape)]:
                term = _padded(term) if kind == Kind.SIMPLEX else term
                by_shape.setdefault(term.shape if kind == Kind.SIMPLEX else None, []).append(term)
    return [_checked(_join(some)) for by_shape in grouped.values() for some in by_shape.values()]


def _padded(maximum: Term) -> Term:
    """The same maxima with a power of four of pieces each, some of them repeated."""
    (dim,) = maximum.shape
    padded = 4 ** ceil(log2(dim) / 2)
    rows = np.arange(0, maximum.rows.size, dim)[:, None] + np.arange(padded) % dim
    return replace(maximum, rows=maximum.rows.take(rows), shape=(padded,))


def _variety(term: Term, claimed: dict[Kind, Mask]) -> Hashable:
    """What, beyond their kind and shape, keeps terms apart.

    Terms on plain, distinct entries stay together, so that they can go into G or its prox.
    """
    rows = term.rows
    match term.kind:
        case Kind.SQUARES:
            return rows.is_selection
        case Kind.SIMPLEX:  # Whether it is capped.
            return bool((term.parameters[1] < term.parameters[0]).any())
        case Kind.SECOND_ORDER:
            is_ball = not rows.lengths[:: term.shape[0]].any()
            is_plain = is_ball and rows.data.size == rows.size - rows.size // term.shape[0]
            return is_plain and _claim(rows.indices, claimed[term.kind])
        case Kind.BALL | Kind.L1_BALL | Kind.INTERVAL:
            is_own = _claim(rows.selection[0], claimed[term.kind]) if rows.is_selection else None
            if term.kind != Kind.INTERVAL:
                return is_own
            _, upper, curvature = term.parameters
            return is_own, bool(upper[0] == np.inf), bool(curvature[0] > 0)
    return None


def _claim(columns: Index, is_taken: Mask) -> bool:
    """Take the columns, if all are free."""
    if is_taken[columns].any():
        return False
    is_taken[columns] = True
    return True


def _join(members: list[Term]) -> Batch:
    first = members[0]
    if len(members) == 1 and first.kind != Kind.QUADRATIC:
        return Batch(first.kind, first.rows, first.parameters, first.shape, members)
    columns = list(zip(*(member.parameters for member in members), strict=True))
    parameters = tuple(columns[0] if first.kind == Kind.QUADRATIC else map(np.concatenate, columns))
    batch = Batch(
        first.kind, Affine.stack([m.rows for m in members]), parameters, first.shape, members
    )
    is_ragged = any(member.shape != first.shape for member in members)
    if is_ragged:
        dims = [member.shape[0] for member in members]
        batch.dims = np.repeat(dims, [member.rows.size // member.shape[0] for member in members])
    if first.kind == Kind.BALL:
        ends = accumulate(member.rows.size for member in members)
        places = [
            np.arange(end - member.rows.size, end).reshape(member.shape[0], -1)
            for member, end in zip(members, ends, strict=True)
        ]
        if is_ragged:
            batch.order = np.concatenate([place.T.ravel() for place in places])
        else:
            batch.order = np.concatenate(places, axis=1).ravel()
        batch.rows = batch.rows.take(batch.order)
    return batch


def _checked(batch: Batch) -> Batch:
    if not _is_finite(batch.kind, batch.rows):
        require_finite(batch.members)
    return batch


def require_finite(terms: list[Term]) -> None:
    """Constants were checked for NaN as they were read, so any NaN here came from inf."""
    for term in terms:
        if not _is_finite(term.kind, term.rows):
            raise errors.bad_number("inf", term.source)


def _is_finite(kind: Kind, rows: Affine) -> bool:
    is_sound = ~np.isnan(rows.offset) if kind == Kind.INEQUALITY else np.isfinite(rows.offset)
    coefficients = rows.selection[1] if rows.is_selection else rows.data
    return bool(is_sound.all() and np.isfinite(coefficients).all())
