"""Merging like terms, so that thousands from a Python loop become a few."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any, Self

import numpy as np

from solver_backend.arrays import Array, Index, Mask
from solver_backend.kept import is_same

from ..terms import Duals, LinearConstraints, Model, Squares, Term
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
        """Merge, and refuse numbers that are not finite, which is cheapest once terms are few."""
        kept = model.kept
        varieties = kept.while_(_are_alike, model.terms, _varieties, model.terms, model.size)
        members = list(_groups(model.terms, varieties))
        joined = [kept(_joined, some) for some in members]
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


def _joined(terms: list[Term]) -> tuple[Term, Index | None]:
    whole, order = terms[0].joined(terms) if terms[1:] else (terms[0], None)
    if not _is_finite(whole):  # Constants were checked for NaN, so any here came from inf.
        culprit = next(term for term in terms if not _is_finite(term))
        raise errors.bad_number("inf", culprit.sources[0])
    return whole, order


def _varieties(terms: Sequence[Term], size: int) -> list[Hashable]:
    claimed: dict[type, Mask] = defaultdict(lambda: np.zeros(size, bool))
    return [term.variety(partial(_claim, claimed[type(term)])) for term in terms]


def _are_alike(terms: Sequence[Term], others: Sequence[Term]) -> bool:
    """Whether they have the same varieties."""

    def traits(term: Term) -> tuple[Any, list[Index]]:
        claims: list[Index] = []

        def claim(columns: Index) -> bool:
            claims.append(columns)
            return True

        return (type(term), term.variety(claim)), claims

    pairs = [
        map(traits, pair) for pair in zip(terms, others, strict=False) if pair[0] is not pair[1]
    ]
    return len(terms) == len(others) and all(a[0] == b[0] and is_same(a[1], b[1]) for a, b in pairs)


def _groups(terms: Sequence[Term], varieties: list[Hashable]) -> Iterator[list[Term]]:
    grouped: dict[tuple[type, bool, Hashable], dict[Hashable, list[Term]]] = defaultdict(dict)
    for term, variety in zip(terms, varieties, strict=True):
        if _stands_alone(term):
            yield [term]
            continue
        grouped[type(term), term.rows.is_lazy, variety].setdefault(term.shape, []).append(term)
    for (*_, variety), by_shape in grouped.items():
        small = [k for k, some in by_shape.items() if sum(t.rows.size for t in some) < FEW_ROWS]
        if len(small) > MOST_SHAPES:
            for term in [term for shape in small for term in by_shape.pop(shape)]:
                equal, shape = term.mixed(variety)
                by_shape.setdefault(shape, []).append(equal)
        yield from by_shape.values()


def _stands_alone(term: Term) -> bool:
    """Merging large slices would cost arrays for each row. Penalties on plain entries still do."""
    is_large = term.rows.is_sliced and term.rows.size >= FEW_ROWS
    return is_large and (isinstance(term, Squares | LinearConstraints) or term.rows.is_stencil)


def _claim(is_taken: Mask, columns: Index) -> bool:
    if is_taken[columns].any():
        return False
    is_taken[columns] = True
    return True


def _is_finite(term: Term) -> bool:
    return bool(term.has_valid_offset().all()) and term.rows.has_finite_matrix
