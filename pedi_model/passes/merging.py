"""Merging like terms, so that thousands from a Python loop become a few."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Self

import numpy as np

from solver_backend.arrays import Array, Index, Mask

from ..terms import Duals, Model, Term
from ..tree import errors
from .interface import Pass

MOST_SHAPES = 2  # With more, the small terms of a type merge whatever their shapes.
FEW_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Merging(Pass):
    members: list[list[Term]]
    orders: list[Index | None]

    @classmethod
    def apply(cls, model: Model) -> Self:
        """It also refuses numbers that are not finite, which is cheapest once terms are few."""
        members = list(_groups(model.terms, model.size))
        joined = [some[0].joined(some) if some[1:] else (some[0], None) for some in members]
        for (whole, _), some in zip(joined, members, strict=True):
            if not _is_finite(whole):  # Constants were checked for NaN, so any here came from inf.
                spoilt = next(term for term in some if not _is_finite(term))
                raise errors.bad_number("inf", spoilt.sources[0])
        after = replace(model, terms=[whole for whole, _ in joined])
        return cls(after, members, [order for _, order in joined])

    def duals(self, x: Array, duals: Duals) -> Duals:
        parts = {}
        for whole, some, order in zip(self.after.terms, self.members, self.orders, strict=True):
            y = duals[whole]
            if order is not None:
                y = np.empty_like(y)
                y[order] = duals[whole]
            for term, end in zip(some, accumulate(term.rows.size for term in some), strict=True):
                parts[term] = y[end - term.rows.size : end]
        return parts


def _groups(terms: Sequence[Term], size: int) -> Iterator[list[Term]]:
    grouped: dict[tuple[type, bool, Hashable], dict[Hashable, list[Term]]] = defaultdict(dict)
    claimed: dict[type, Mask] = defaultdict(lambda: np.zeros(size, bool))
    for term in terms:
        variety = term.variety(partial(_claim, claimed[type(term)]))
        grouped[type(term), term.rows.is_lazy, variety].setdefault(term.shape, []).append(term)
    for (*_, variety), by_shape in grouped.items():
        small = [k for k, some in by_shape.items() if sum(t.rows.size for t in some) < FEW_ROWS]
        if len(small) > MOST_SHAPES:
            for term in [term for shape in small for term in by_shape.pop(shape)]:
                equal, shape = term.mixed(variety)
                by_shape.setdefault(shape, []).append(equal)
        yield from by_shape.values()


def _claim(is_taken: Mask, columns: Index) -> bool:
    if is_taken[columns].any():
        return False
    is_taken[columns] = True
    return True


def _is_finite(term: Term) -> bool:
    return bool(term.is_sound().all()) and term.rows.has_finite_matrix
