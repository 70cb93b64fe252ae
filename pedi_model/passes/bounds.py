"""Moving rows with one entry into the bounds of G, and dropping rows that hold anyway."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from solver_backend.arrays import ROUNDING, Array, Index, Mask, held_once, repeated, row_of_entries

from ..affine import is_increasing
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
        rows = self.term.rows
        of_slope = rows.errors(0.0)[rows.indptr[self.at]] * np.abs(self.bound)
        return (SUM_ROUNDING * self.term.offset_sizes()[self.at] + of_slope) / np.abs(self.slope)


def single_entry_rows(model: Model) -> list[Singles]:
    linear = [term for term in model.terms if isinstance(term, LinearConstraints)]
    return [model.kept(_singles, term) for term in linear if not term.rows.is_lazy]


def _singles(term: LinearConstraints) -> Singles:
    rows, is_equality = term.rows, isinstance(term, Equalities)
    at = np.flatnonzero((rows.lengths == 1) & np.isfinite(rows.offset)).astype(np.int32)
    if rows.is_sliced and at.size == rows.size:
        (column, slopes), offset = rows.selection, rows.offset
        slope = repeated(slopes, at.size)
    else:
        first, offset = rows.indptr[at], rows.offset[at]
        column, slope = rows.indices[first], rows.data[first]
    sides = (slope > 0) | is_equality, (slope < 0) | is_equality
    return Singles(term, at, column, slope, held_once(0.0 - offset / slope), *sides)


def tightened(model: Model, singles: list[Singles], is_loose: bool = False) -> tuple[Array, Array]:
    """The model's bounds with those of the rows, which `is_loose` widens by their rounding."""
    lower, upper = model.lower.copy(), model.upper.copy()
    for one in singles:
        slack = one.rounding() if is_loose else 0.0
        np.minimum.at(upper, one.column[one.above], (one.bound + slack)[one.above])
        np.maximum.at(lower, one.column[one.below], (one.bound - slack)[one.below])
    return held_once(lower), held_once(upper)


@dataclass(frozen=True, eq=False)
class Bounds(Pass):
    """Bounds that clash by more than their rounding stay as rows, which can prove infeasibility."""

    singles: list[Singles]
    tightest: tuple[Array, Array]
    is_consistent: Mask
    removal: Removal

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        if not (singles := single_entry_rows(model)):
            return None
        lower, upper = tightest = tightened(model, singles)
        is_consistent = lower <= upper
        if not is_consistent.all():
            low, high = tightened(model, singles, is_loose=True)
            met = np.clip(upper, low, high)
            lower = np.where(is_consistent, lower, np.where(low <= high, met, model.lower))
            upper = np.where(is_consistent, upper, np.where(low <= high, met, model.upper))
            is_consistent = low <= high
        taken: dict[Term, Mask] = {}
        notes = []
        for one in singles:
            taken[one.term], sources = model.kept(_redundant, one, is_consistent, lower < 0)
            notes += [(NOTE, sources)] if sources else []
        removal = Removal(model, taken)
        after = replace(model, terms=removal.terms, lower=lower, upper=upper)
        return cls(after, singles, tightest, is_consistent, removal, notes=notes)

    def duals(self, x: Array, duals: Duals) -> Duals:
        """With curvature, a normal too short to carry x to its bound is noise, and has no dual."""
        if not self.notes:
            return self.removal.duals(duals)
        normal, duals = self.after.normal(duals), self.removal.duals(duals)
        lower, upper = self.tightest
        for term, at, column, slope, bound, above, below in self.singles:
            if not (share := normal[column]).any():
                continue
            is_tight = np.where(
                share > 0, above & (bound == upper[column]), below & (bound == lower[column])
            )
            reaches = np.abs(share) >= self.after.curvature[column] * np.abs(bound - x[column])
            owners = np.flatnonzero(is_tight & reaches & self.is_consistent[column])
            if not is_increasing(column[owners]):
                owners = owners[np.unique(column[owners], return_index=True)[1]]
            if owners.size:
                duals[term][at[owners]] = share[owners] / slope[owners]
                normal[column[owners]] = 0.0
        return duals


def _redundant(singles: Singles, is_consistent: Mask, is_signed: Mask) -> tuple[Mask, list[Any]]:
    """The rows that can go, and the sources of those among them that are bounds."""
    term, is_bound = singles.term, np.zeros(singles.term.rows.size, bool)
    is_bound[singles.at] = is_consistent[singles.column]
    holds = _holds_anyway(term) | _follows_from_signs(term, is_signed)
    return is_bound | holds, term.sources_of(is_bound)


def _follows_from_signs(term: LinearConstraints, is_signed: Mask) -> Mask:
    """Rows that ask a sum of nonnegative terms to be nonnegative, as a logarithm's domain may."""
    rows = term.rows
    follows = (rows.offset <= 0) & (rows.lengths > 1) & (not isinstance(term, Equalities))
    if follows.any():
        is_doubtful = (rows.data > 0) | is_signed[rows.indices]
        follows[row_of_entries(rows.indptr)[is_doubtful]] = False
    return follows


def _holds_anyway(term: LinearConstraints) -> Mask:
    """Rows with an infinite bound, and empty rows that hold to the rounding of their own terms."""
    offset, is_empty = term.rows.offset, term.rows.lengths == 0
    excess = np.abs(offset) if isinstance(term, Equalities) else offset
    is_doubtful = is_empty & (excess > 0) & (excess < np.inf)
    rounding = SUM_ROUNDING * term.offset_sizes() if is_doubtful.any() else 0.0
    return (excess == -np.inf) | (is_empty & (excess <= np.where(is_doubtful, rounding, 0.0)))
