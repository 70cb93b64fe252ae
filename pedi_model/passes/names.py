"""Eliminating variables that only name an expression, as d does in `d == D @ x`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from solver_backend.arrays import Array, Index, Mask, join

from ..affine import Affine, Explicit
from ..terms import Duals, Equalities, Model, Term
from .bounds import single_entry_rows, tightened
from .interface import Pass, Point, Removal

NOTE = "a variable that only names an expression was eliminated"
MOST_GROWTH = 2  # Of the entries in the rows that a substitution touches.


class Name(NamedTuple):
    """The rows `at` of some equalities, solved for the unknowns `columns`."""

    term: Term
    at: Index
    columns: Index
    coefficients: Array
    definition: Affine


@dataclass(frozen=True, eq=False)
class Names(Pass):
    """It also drops the unknowns that no term holds any more."""

    before: Model
    names: list[Name]
    removal: Removal
    substitution: Affine
    """The unknowns before, in terms of those after."""

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        names = list(_find_names(model))
        if not (names or model.unused.size):
            return None
        taken: dict[Term, Mask] = {}
        for name in names:
            taken.setdefault(name.term, np.zeros(name.term.rows.size, bool))[name.at] = True
        removal = Removal(model.terms, taken)
        substitution, kept = _substitution(model.size, names, model.unused)
        after = replace(
            model,
            terms=[term.substituted(substitution) for term in removal.terms],
            lower=model.lower[kept],
            upper=model.upper[kept],
            starts=kept.searchsorted(model.starts),
            unused=kept[:0],
        )
        notes = [(NOTE, term.sources_of(is_taken)) for term, is_taken in taken.items()]
        return cls(after, model, names, removal, substitution, notes=notes)

    def invert(self, point: Point) -> Point:
        """Bounds on a name hold exactly, although they became rows of a block."""
        x, duals = self.substitution.at(point.x), super().invert(point).duals
        if not self.names:
            return Point(x, duals)
        lower, upper = tightened(self.before, single_entry_rows(self.before))
        clipped = np.where(lower <= upper, np.clip(x, lower, upper), x)
        return Point(clipped, duals, None if np.array_equal(clipped, x) else x)

    def duals(self, x: Array, duals: Duals) -> Duals:
        """Those of the definitions follow from stationarity in the names."""
        pairs = zip(self.removal.terms, self.after.terms, strict=True)
        duals = self.removal.duals({term: duals[later] for term, later in pairs})
        normal = self.before.normal(duals) if self.names else np.zeros(0)
        for name in self.names:
            duals[name.term][name.at] = normal[name.columns] / name.coefficients
        return duals


def _candidates(model: Model) -> Iterator[tuple[Term, Index, list[slice]]]:
    for term in model.terms:
        if isinstance(term, Equalities) and any(term.summands) and not term.rows.is_lazy:
            owners = np.zeros(term.rows.size, int) if term.owners is None else term.owners
            ends = owners.searchsorted(np.arange(len(term.summands) + 1))
            for k, spans in enumerate(term.summands):
                if spans:
                    yield term, np.arange(ends[k], ends[k + 1]), list(spans)


def _find_names(model: Model) -> Iterator[Name]:
    """Equalities with a variable, or a slice of one, as a summand, if substituting stays sparse.

    A name is never defined through another: unrolling dynamics would be dense and unstable.
    """
    if not (candidates := list(_candidates(model))):
        return
    columns = join([term.rows.indices for term in model.terms if not term.rows.is_lazy], int)
    uses = np.bincount(columns, minlength=model.size)
    is_named, is_needed = np.zeros((2, model.size), bool)
    for term, at, spans in candidates:
        rows = term.rows.take(at)
        for span in spans if not is_named[rows.indices].any() else []:
            is_own = (rows.indices >= span.start) & (rows.indices < span.stop)
            own, rest = rows.only(is_own), rows.only(~is_own)
            if rest.is_constant or not own.is_selection or is_needed[own.indices].any():
                continue
            entries = rows.data.size + uses[own.indices].sum()
            is_dense = (uses[own.indices] - 1) @ rest.lengths > MOST_GROWTH * entries
            if not is_dense and np.unique(own.indices).size == own.size:
                is_named[own.indices] = is_needed[rest.indices] = True
                yield Name(term, at, own.indices, own.data, rest.scale(-1 / own.data))
                break


def _substitution(size: int, names: list[Name], dropped: Index) -> tuple[Affine, Index]:
    """All `size` unknowns in terms of those that are kept, and which those are.

    The `dropped` unknowns are zero.
    """
    named = join([name.columns for name in names], int)
    is_kept = np.ones(size, bool)
    is_kept[named] = is_kept[dropped] = False
    kept = np.flatnonzero(is_kept)
    renumbered = Explicit(
        np.concatenate([[0], is_kept.cumsum()]).astype(np.int32),
        np.arange(kept.size, dtype=np.int32),
        np.ones(kept.size),
        np.zeros(size),
    )
    definitions = [name.definition.compose(renumbered) for name in names]
    source = np.arange(size)
    source[named] = size + np.arange(named.size)
    return Affine.stack([renumbered, *definitions]).take(source), kept
