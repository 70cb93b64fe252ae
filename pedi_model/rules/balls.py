"""Constraints that bound a norm, a sum of squares or a maximum, in whatever spelling.

All 2-norm balls become the same second-order term, and each rule recovers the dual of the
constraint as the user wrote it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array

from ..affine import Affine
from ..affine.shapes import transposed
from ..terms import (
    Duals,
    Equalities,
    Inequalities,
    OneNormBalls,
    RotatedCones,
    SecondOrderCones,
    Term,
)
from ..tree.walk import Walker, split
from . import spellings
from .components import gathered, regrouped

DualRule = Callable[[Duals], Array]
"""Gives the dual value of one of the user's constraints, flat or in its shape."""


class Rewritten(NamedTuple):
    """A constraint as terms."""

    terms: list[Term]
    dual: DualRule
    note: str = ""
    """The reformulation that was made, if any."""

    def scaled(self, factor: Array) -> "Rewritten":
        """For a constraint that is `factor` times this one."""
        return self._replace(dual=lambda duals: self.dual(duals) / factor)


def bounded_atom(rows: Affine, walker: Walker) -> Rewritten | None:
    """A direct rule for rows <= 0, which hold placeholders, or None if there is none."""
    sums, rest = split(rows)
    atoms, bound = [atom for atom, _ in walker.atoms_among(sums.indices)], -rest
    if sums.is_selection and all(map(spellings.is_maximum, atoms)):
        return _maximum(sums, rest, walker)
    if sums.is_selection and all(map(spellings.is_two_norm, atoms)):
        found = gathered(sums, walker, lambda atom: spellings.magnitudes(atom, walker))
        return found and _two_norm(found[0], bound.scale(1 / sums.data)).scaled(sums.data)
    if all(spellings.is_quadratic(atom, walker) for atom in atoms):
        found = gathered(sums, walker, lambda atom: spellings.square_roots(atom, walker))
        return found and _sum_of_squares(found[0].scale(np.sqrt(found[1])), bound)
    if bound.is_constant and all(map(spellings.is_absolute, atoms)):
        found = gathered(sums, walker, lambda atom: _moduli(atom, walker))
        return found and _one_norm(found[0].scale(found[1]), bound.offset)
    return None


def _moduli(atom: Any, walker: Walker) -> Affine:
    rows = walker.affine(atom.args[0])
    return rows if isinstance(atom, cp.abs) else regrouped(rows, atom)


def _maximum(sums: Affine, rest: Affine, walker: Walker) -> Rewritten | None:
    rows = spellings.pieces_plus(sums, rest, 1.0, walker)
    if rows is None:
        return None
    term = Inequalities(rows)
    note = "a bound on a maximum became linear inequalities"
    return Rewritten([term], lambda duals: duals[term].reshape(-1, rest.size).sum(axis=0), note)


def second_order(heads: Affine, tails: Affine) -> tuple[list[Term], DualRule]:
    """|tails| <= heads. The dual has one row for each cone, its head first."""
    count = heads.size
    dim = tails.size // count
    if dim == 0 or (heads.is_constant and heads.offset.min() < 0):  # The heads alone decide.
        term: Term = Inequalities(-heads)
        return [term], lambda duals: np.column_stack([duals[term], np.zeros((count, dim))])
    if heads.is_constant and not heads.offset.any():  # A cone's apex alone has no interior.
        term = Equalities(-tails)

        def apex_dual(duals: Duals) -> Array:
            y = duals[term].reshape(dim, count).T
            return np.column_stack([np.linalg.norm(y, axis=1), y])

        return [term], apex_dual
    rows = transposed(Affine.stack([heads, tails]), dim + 1)
    term = SecondOrderCones(-rows, shape=(dim + 1,))
    return [term], lambda duals: duals[term].reshape(count, dim + 1)


def _two_norm(tails: Affine, bound: Affine) -> Rewritten:
    terms, cone_duals = second_order(bound, tails)
    note = "a bound on a 2-norm became a second-order cone"
    return Rewritten(terms, lambda duals: cone_duals(duals)[:, 0], note)


def _sum_of_squares(tails: Affine, bound: Affine) -> Rewritten:
    """|s|^2 <= r^2 is |s| <= r, whose multiplier is 2 r times as large."""
    if not bound.is_constant and not tails.size:
        return _two_norm(tails, bound)
    if not bound.is_constant:
        return _paraboloid(tails, bound)
    radius = np.sign(bound.offset) * np.sqrt(np.abs(bound.offset))
    ball = _two_norm(tails, Affine.constant(radius))
    note = "a bound on a sum of squares became a second-order cone"
    return ball._replace(note=note).scaled(np.maximum(2 * np.abs(radius), 1e-150))


def rotated(a: Affine, b: Affine, tails: Affine) -> RotatedCones:
    """|tails|^2 <= a b."""
    dim = tails.size // a.size + 2
    return RotatedCones(transposed(Affine.stack([a, b, tails]), dim), shape=(dim,))


def _paraboloid(tails: Affine, bound: Affine) -> Rewritten:
    term = rotated(bound, Affine.constant(np.ones(bound.size)), tails)
    note = "a quadratic constraint became a second-order cone"
    return Rewritten([term], lambda duals: -duals[term][term.heads], note)


def _one_norm(rows: Affine, radius: Array) -> Rewritten:
    """The multiplier of a 1-norm ball is the inf-norm of its rows' duals."""
    dim = rows.size // radius.size
    term = OneNormBalls(transposed(rows, dim), radius, shape=(dim,))
    return Rewritten([term], lambda duals: np.abs(duals[term]).reshape(-1, dim).max(axis=1))
