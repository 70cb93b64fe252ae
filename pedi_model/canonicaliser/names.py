"""Eliminating unknowns: variables that only name an expression, as in `d == D @ x`."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array, Index, join

from .. import cvxpy_private as private
from .affine import Affine
from .terms import Kind, Term
from .variables import Unknowns

NOTE = "a variable that only names an expression was eliminated"
MOST_GROWTH = 2  # Of the entries in the rows that a substitution touches.


class Name(NamedTuple):
    """The equality `term`, solved for the unknowns `columns`."""

    term: Term
    columns: Index
    coefficients: Array
    definition: Affine

    def dual(self, gradient: Array) -> Array:
        """Stationarity in the named unknowns, given the gradient of the rest of the Lagrangian."""
        return -gradient[self.columns] / self.coefficients


def find_names(terms: list[Term], unknowns: Unknowns) -> list[Name]:
    """Equalities with a variable, or a slice of one, as a summand, if substituting stays sparse.

    A name is never defined through another: unrolling dynamics would be dense and unstable.
    """
    candidates = [
        (term, variable)
        for term in terms
        if term.kind == Kind.EQUALITY and isinstance(term.source, private.Equality | cp.Zero)
        for part in _summands(term.source)
        if part.size == term.rows.size and (variable := _plain_variable(part)) is not None
    ]
    if not candidates:
        return []
    uses = np.bincount(join([term.rows.indices for term in terms], int), minlength=unknowns.size)
    is_named, is_needed = np.zeros((2, unknowns.size), bool)
    names: dict[Term, Name] = {}
    for term, variable in candidates:
        if term in names:
            continue
        span, rows = unknowns.columns[variable.id], term.rows
        is_own = (rows.indices >= span.start) & (rows.indices < span.stop)
        own, rest = rows.only(is_own), rows.only(~is_own)
        if rest.is_constant or not own.is_selection:
            continue
        is_tangled = is_named[rows.indices].any() or is_needed[own.indices].any()
        if is_tangled or np.unique(own.indices).size < own.size:
            continue
        entries = rows.data.size + uses[own.indices].sum()
        if (uses[own.indices] - 1) @ rest.lengths > MOST_GROWTH * entries:
            continue
        is_named[own.indices] = is_needed[rest.indices] = True
        names[term] = Name(term, own.indices, own.data, rest.scale(-1 / own.data))
    return list(names.values())


def _summands(constraint: Any) -> list[Any]:
    """The sides themselves first, and then the terms of those that are sums, without signs."""
    parts = list(constraint.args)
    for part in parts:  # The list grows as it is read.
        if isinstance(part, private.AddExpression | private.NegExpression):
            parts += part.args
    return parts


def _plain_variable(part: Any) -> cp.Variable | None:
    part = part.args[0] if isinstance(part, private.index) else part
    if not isinstance(part, cp.Variable):
        return None
    return part if all(one is None or one is False for one in part.attributes.values()) else None


def substitution(size: int, names: list[Name], dropped: Index) -> tuple[Affine, Index]:
    """All `size` unknowns in terms of those that are kept, and which those are.

    The `dropped` unknowns are zero.
    """
    named = join([name.columns for name in names], int)
    is_kept = np.ones(size, bool)
    is_kept[named] = is_kept[dropped] = False
    kept = np.flatnonzero(is_kept)
    renumbered = Affine(
        np.concatenate([[0], is_kept.cumsum()]).astype(np.int32),
        np.arange(kept.size, dtype=np.int32),
        np.ones(kept.size),
        np.zeros(size),
    )
    definitions = [name.definition.compose(renumbered) for name in names]
    source = np.arange(size)
    source[named] = size + np.arange(named.size)
    return Affine.stack([renumbered, *definitions]).take(source), kept
