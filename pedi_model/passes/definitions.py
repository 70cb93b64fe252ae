"""Eliminating variables that an equation defines, as `d == D @ x` does d."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from solver_backend.arrays import Array, Index, Mask, join, row_of_entries

from ..affine import Affine, Gather
from ..terms import Duals, Equalities, Model, Term
from .bounds import single_entry_rows, tightened
from .interface import ModelPoint, Pass, Removal, worst_row

NOTE = "a variable that only names an expression was eliminated"
MOST_GROWTH = 2  # Of the entries in the rows that a substitution touches.


class Definition(NamedTuple):
    """The rows `at` of some equalities, solved for the unknowns `columns`."""

    term: Term
    at: Mask
    columns: Index
    coefficients: Array
    value: Affine


class Pattern(NamedTuple):
    """Where the entries of some equalities are, which alone decides what is eliminated."""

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
class Definitions(Pass):
    """Substitutes for them, and drops unused unknowns. Each round halves a chain of definitions."""

    rounds, is_audited = 4, True

    before: Model
    found: list[Definition]
    removal: Removal
    substitution: Affine
    """The unknowns before, in terms of those after."""

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        found = _find(model)
        if not (found or model.unused.size):
            return None
        taken = {one.term: one.at for one in found}
        removal = Removal(model, taken)
        substitution, kept = model.kept(_substitution, model.size, found, model.unused)
        after = replace(
            model,
            terms=[model.kept(_renumbered, term, substitution, kept) for term in removal.terms],
            lower=model.lower[kept],
            upper=model.upper[kept],
            starts=kept.searchsorted(model.starts),
            unused=kept[:0],
        )
        notes = [(NOTE, term.sources_of(is_taken)) for term, is_taken in taken.items()]
        return cls(after, model, found, removal, substitution, notes=notes)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return tightened(self.before, single_entry_rows(self.before))

    def unknowns(self, x: Array) -> Array:
        return self.substitution.at(x)

    def invert(self, point: ModelPoint) -> ModelPoint:
        """Clip to the bounds on eliminated unknowns, which became rows and so may be missed."""
        point = super().invert(point)
        if not self.found:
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
        """The duals of the definitions follow from stationarity in the eliminated unknowns."""
        pairs = zip(self.removal.terms, self.after.terms, strict=True)
        duals = self.removal.duals({term: duals[later] for term, later in pairs})
        normal = self.before.normal(duals) if self.found else np.zeros(0)
        for one in self.found:
            duals[one.term][one.at] = normal[one.columns] / one.coefficients
        return duals


def _renumbered(term: Term, substitution: Affine, kept: Index) -> Term:
    """A variable that lost some entries is a recurrence, so later rounds leave it alone."""
    term = term.substituted(substitution)
    if not isinstance(term, Equalities):
        return term

    def whole(spans: Sequence[slice]) -> list[slice]:
        moved = [slice(*kept.searchsorted([span.start, span.stop]).tolist()) for span in spans]
        pairs = zip(spans, moved, strict=True)
        return [new for old, new in pairs if new.stop - new.start == old.stop - old.start]

    return replace(term, summands=[whole(spans) for spans in term.summands])


def _find(model: Model) -> list[Definition]:
    stored = [term for term in model.terms if not term.rows.is_lazy]
    if not (terms := [one for one in stored if isinstance(one, Equalities) and any(one.summands)]):
        return []
    patterns = [Pattern(*one.rows.arrays[:2], one.owners, one.summands) for one in terms]
    choices = model.kept(_choose, patterns, [term.rows.indices for term in stored], model.size)
    pairs = zip(terms, choices, strict=True)
    return [model.kept(_solved, term, is_own) for term, is_own in pairs if is_own.any()]


def _solved(term: Term, is_own: Mask) -> Definition:
    own, rest = term.rows.only(is_own), term.rows.only(~is_own)
    at = own.lengths > 0
    return Definition(term, at, own.indices, own.data, rest.where(at).scale(-1 / own.data))


def _choose(patterns: list[Pattern], columns: list[Index], size: int) -> list[Mask]:
    """Mark the entries of variables, or slices, that are a summand, if substituting stays sparse.

    No definition of a round uses another, since unrolled dynamics would be dense and unstable.
    """
    uses = np.bincount(join(columns, int), minlength=size)
    is_defined, is_needed = np.zeros((2, size), bool)
    choices = [np.zeros(pattern.indices.size, bool) for pattern in patterns]
    for pattern, choice in zip(patterns, choices, strict=True):
        for indptr, spans in pattern.sources():
            entries, lengths = slice(indptr[0], indptr[-1]), np.diff(indptr) - 1
            indices = pattern.indices[entries]
            for span in spans if lengths.any() and not is_defined[indices].any() else []:
                is_own = (indices >= span.start) & (indices < span.stop)
                own, rows = indices[is_own], row_of_entries(indptr)[is_own]
                if not np.array_equal(rows, np.arange(lengths.size)) or is_needed[own].any():
                    continue
                is_dense = (uses[own] - 1) @ lengths > MOST_GROWTH * (
                    indices.size + uses[own].sum()
                )
                if not is_dense and np.unique(own).size == own.size:
                    is_defined[own] = is_needed[indices[~is_own]] = True
                    choice[entries] = is_own
                    break
    return choices


def _substitution(size: int, found: list[Definition], dropped: Index) -> tuple[Affine, Index]:
    """All `size` unknowns in terms of those that are kept, and which those are.

    The `dropped` unknowns are zero.
    """
    defined = join([one.columns for one in found], int)
    is_kept = np.ones(size, bool)
    is_kept[defined] = is_kept[dropped] = False
    kept = np.flatnonzero(is_kept)
    renumbered = Gather(is_kept.cumsum(dtype=np.int32) - 1).scale(1.0 * is_kept)
    values = [one.value.compose(renumbered) for one in found]
    source = np.arange(size)
    source[defined] = size + np.arange(defined.size)
    return Affine.stack([renumbered, *values]).take(source), kept
