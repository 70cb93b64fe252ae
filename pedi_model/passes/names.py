"""Eliminating variables that only name an expression, as d does in `d == D @ x`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from solver_backend.arrays import Array, Index, Mask, join, row_of_entries

from ..affine import Affine, Explicit
from ..terms import Duals, Equalities, Model, Term
from .bounds import single_entry_rows, tightened
from .interface import Pass, Point, Removal, worst_row

NOTE = "a variable that only names an expression was eliminated"
MOST_GROWTH = 2  # Of the entries in the rows that a substitution touches.


class Name(NamedTuple):
    """The rows `at` of some equalities, solved for the unknowns `columns`."""

    term: Term
    at: Mask
    columns: Index
    coefficients: Array
    definition: Affine


class Pattern(NamedTuple):
    """Where the entries of some equalities are, which alone decides the names."""

    indptr: Index
    indices: Index
    owners: Index | None
    summands: Sequence[Sequence[slice]]

    def sources(self) -> Iterator[tuple[Index, Sequence[slice]]]:
        """For each constraint with a lone variable, its part of `indptr` and their columns."""
        owners = np.zeros(self.indptr.size - 1, int) if self.owners is None else self.owners
        ends = owners.searchsorted(np.arange(len(self.summands) + 1))
        for k, spans in enumerate(self.summands):
            if spans:
                yield self.indptr[ends[k] : ends[k + 1] + 1], spans


@dataclass(frozen=True, eq=False)
class Names(Pass):
    """It also drops the unknowns that no term holds any more. A round halves a chain of names."""

    rounds, is_audited = 4, True

    before: Model
    names: list[Name]
    removal: Removal
    substitution: Affine
    """The unknowns before, in terms of those after."""

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        names = _find_names(model)
        if not (names or model.unused.size):
            return None
        taken = {name.term: name.at for name in names}
        removal = Removal(model, taken)
        substitution, kept = model.kept(_substitution, model.size, names, model.unused)
        after = replace(
            model,
            terms=[model.kept(_renumbered, term, substitution, kept) for term in removal.terms],
            lower=model.lower[kept],
            upper=model.upper[kept],
            starts=kept.searchsorted(model.starts),
            unused=kept[:0],
        )
        notes = [(NOTE, term.sources_of(is_taken)) for term, is_taken in taken.items()]
        return cls(after, model, names, removal, substitution, notes=notes)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return tightened(self.before, single_entry_rows(self.before))

    def unknowns(self, x: Array) -> Array:
        return self.substitution.at(x)

    def invert(self, point: Point) -> Point:
        """Clip to the bounds on the names, which became rows of a block and so may be missed."""
        point = super().invert(point)
        if not self.names:
            return point
        lower, upper = self._bounds
        x = np.where(lower <= upper, np.clip(point.x, lower, upper), point.x)
        if np.array_equal(x, point.x):
            return point
        errors = list(point.errors or ())
        for term in self.before.terms:
            if isinstance(term, Equalities) and not term.rows.is_lazy:
                A = term.rows.to_sparse(x.size)
                sizes = abs(A) @ np.maximum(np.abs(x), np.abs(point.x)) + np.abs(term.rows.offset)
                errors.append(worst_row(term, np.abs(A @ (x - point.x)), sizes))
        return point._replace(x=x, errors=errors)

    def duals(self, x: Array, duals: Duals) -> Duals:
        """Those of the definitions follow from stationarity in the names."""
        pairs = zip(self.removal.terms, self.after.terms, strict=True)
        duals = self.removal.duals({term: duals[later] for term, later in pairs})
        normal = self.before.normal(duals) if self.names else np.zeros(0)
        for name in self.names:
            duals[name.term][name.at] = normal[name.columns] / name.coefficients
        return duals


def _renumbered(term: Term, substitution: Affine, kept: Index) -> Term:
    """A variable that lost some entries is a recurrence, so it names nothing in a later round."""
    term = term.substituted(substitution)
    if not isinstance(term, Equalities):
        return term

    def whole(spans: Sequence[slice]) -> list[slice]:
        moved = [slice(*kept.searchsorted([span.start, span.stop]).tolist()) for span in spans]
        pairs = zip(spans, moved, strict=True)
        return [new for old, new in pairs if new.stop - new.start == old.stop - old.start]

    return replace(term, summands=[whole(spans) for spans in term.summands])


def _find_names(model: Model) -> list[Name]:
    stored = [term for term in model.terms if not term.rows.is_lazy]
    if not (terms := [one for one in stored if isinstance(one, Equalities) and any(one.summands)]):
        return []
    patterns = [Pattern(*one.rows.arrays[:2], one.owners, one.summands) for one in terms]
    choices = model.kept(_choose, patterns, [term.rows.indices for term in stored], model.size)
    pairs = zip(terms, choices, strict=True)
    return [model.kept(_name, term, is_own) for term, is_own in pairs if is_own.any()]


def _name(term: Term, is_own: Mask) -> Name:
    own, rest = term.rows.only(is_own), term.rows.only(~is_own)
    at = own.lengths > 0
    return Name(term, at, own.indices, own.data, rest.where(at).scale(-1 / own.data))


def _choose(patterns: list[Pattern], columns: list[Index], size: int) -> list[Mask]:
    """Mark the entries of variables, or slices, that are a summand, if substituting stays sparse.

    In one round no name is defined through another: unrolling dynamics would be dense and unstable.
    """
    uses = np.bincount(join(columns, int), minlength=size)
    is_named, is_needed = np.zeros((2, size), bool)
    choices = [np.zeros(pattern.indices.size, bool) for pattern in patterns]
    for pattern, choice in zip(patterns, choices, strict=True):
        for indptr, spans in pattern.sources():
            entries, lengths = slice(indptr[0], indptr[-1]), np.diff(indptr) - 1
            indices = pattern.indices[entries]
            for span in spans if lengths.any() and not is_named[indices].any() else []:
                is_own = (indices >= span.start) & (indices < span.stop)
                own, rows = indices[is_own], row_of_entries(indptr)[is_own]
                if not np.array_equal(rows, np.arange(lengths.size)) or is_needed[own].any():
                    continue
                is_dense = (uses[own] - 1) @ lengths > MOST_GROWTH * (
                    indices.size + uses[own].sum()
                )
                if not is_dense and np.unique(own).size == own.size:
                    is_named[own] = is_needed[indices[~is_own]] = True
                    choice[entries] = is_own
                    break
    return choices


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
