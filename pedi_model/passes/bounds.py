"""Moving rows with one entry into the bounds of G, and dropping rows that hold anyway."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from solver_backend.arrays import ROUNDING, Array, Index, Mask, row_of_entries

from ..terms import Duals, Equalities, LinearConstraints, Model, Term
from .interface import Pass, Removal

NOTE = "bounds and fixed entries went into G"
SUM_ROUNDING = 4 * ROUNDING  # Of a row's offset, relative to the numbers that it is the sum of.


class Singles(NamedTuple):
    """The rows `at` of a term that have one entry, read as bounds."""

    term: LinearConstraints
    at: Index
    column: Index
    slope: Array
    bound: Array
    above: Mask
    below: Mask

    def rounding(self) -> Array:
        return SUM_ROUNDING * self.term.offset_sizes()[self.at] / np.abs(self.slope)


def single_entry_rows(model: Model) -> list[Singles]:
    found = []
    for term in model.terms:
        if isinstance(term, LinearConstraints) and not term.rows.is_lazy:
            rows, is_equality = term.rows, isinstance(term, Equalities)
            at = np.flatnonzero((rows.lengths == 1) & np.isfinite(rows.offset))
            column, slope = rows.indices[rows.indptr[at]], rows.data[rows.indptr[at]]
            sides = (slope > 0) | is_equality, (slope < 0) | is_equality
            found.append(Singles(term, at, column, slope, 0.0 - rows.offset[at] / slope, *sides))
    return found


def tightened(model: Model, singles: list[Singles], is_loose: bool = False) -> tuple[Array, Array]:
    """The model's bounds with those of the rows, which `is_loose` widens by their rounding."""
    lower, upper = model.lower.copy(), model.upper.copy()
    for one in singles:
        slack = one.rounding() if is_loose else 0.0
        np.minimum.at(upper, one.column[one.above], (one.bound + slack)[one.above])
        np.maximum.at(lower, one.column[one.below], (one.bound - slack)[one.below])
    return lower, upper


@dataclass(frozen=True, eq=False)
class Bounds(Pass):
    """Bounds that clash by more than their rounding stay as rows, which can prove infeasibility."""

    singles: list[Singles]
    tightest: tuple[Array, Array]
    is_sound: Mask
    removal: Removal

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        if not (singles := single_entry_rows(model)):
            return None
        lower, upper = tightest = tightened(model, singles)
        is_sound = lower <= upper
        if not is_sound.all():
            low, high = tightened(model, singles, is_loose=True)
            met = np.clip(upper, low, high)
            lower = np.where(is_sound, lower, np.where(low <= high, met, model.lower))
            upper = np.where(is_sound, upper, np.where(low <= high, met, model.upper))
            is_sound = low <= high
        taken: dict[Term, Mask] = {}
        notes = []
        for term, at, column, *_ in singles:
            is_bound = np.zeros(term.rows.size, bool)
            is_bound[at] = is_sound[column]
            taken[term] = is_bound | _holds_anyway(term) | _follows_from_signs(term, lower)
            notes += [(NOTE, term.sources_of(is_bound))] if is_bound.any() else []
        removal = Removal(model.terms, taken)
        after = replace(model, terms=removal.terms, lower=lower, upper=upper)
        return cls(after, singles, tightest, is_sound, removal, notes=notes)

    def duals(self, x: Array, duals: Duals) -> Duals:
        """With curvature, a normal too short to carry x to its bound is noise, and has no dual."""
        if not self.notes:
            return self.removal.duals(duals)
        normal, duals = self.after.normal(duals), self.removal.duals(duals)
        lower, upper = self.tightest
        for term, at, column, slope, bound, above, below in self.singles:
            share = normal[column]
            is_tight = np.where(
                share > 0, above & (bound == upper[column]), below & (bound == lower[column])
            )
            reaches = np.abs(share) >= self.after.curvature[column] * np.abs(bound - x[column])
            owners = np.flatnonzero(is_tight & reaches & self.is_sound[column])
            owners = owners[np.unique(column[owners], return_index=True)[1]]
            if owners.size:
                duals[term][at[owners]] = share[owners] / slope[owners]
                normal[column[owners]] = 0.0
        return duals


def _follows_from_signs(term: LinearConstraints, lower: Array) -> Mask:
    """Rows that ask a sum of nonnegative terms to be nonnegative, as a logarithm's domain may."""
    rows = term.rows
    follows = (rows.offset <= 0) & (rows.lengths > 1) & (not isinstance(term, Equalities))
    if follows.any():
        is_doubtful = (rows.data > 0) | (lower < 0)[rows.indices]
        follows[row_of_entries(rows.indptr)[is_doubtful]] = False
    return follows


def _holds_anyway(term: LinearConstraints) -> Mask:
    """Rows with an infinite bound, and empty rows that hold to the rounding of their own terms."""
    offset, is_empty = term.rows.offset, term.rows.lengths == 0
    excess = np.abs(offset) if isinstance(term, Equalities) else offset
    is_doubtful = is_empty & (excess > 0) & (excess < np.inf)
    rounding = SUM_ROUNDING * term.offset_sizes() if is_doubtful.any() else 0.0
    return (excess == -np.inf) | (is_empty & (excess <= np.where(is_doubtful, rounding, 0.0)))
