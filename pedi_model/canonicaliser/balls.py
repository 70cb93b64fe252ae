"""Constraints that bound a norm, a sum of squares or a maximum, in whatever spelling.

All 2-norm balls become the same second-order term, and each rule recovers the dual of the
constraint as the user wrote it.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array, row_of_entries

from .. import cvxpy_private as private
from . import spellings
from .affine import Affine
from .atom_rules import cost
from .shapes import transposed
from .terms import DualRule, Duals, Kind, Term
from .walk import PLACEHOLDERS, Walker


class Rewritten(NamedTuple):
    """A constraint as terms."""

    terms: list[Term]
    dual: DualRule
    note: str = ""
    """The reformulation that was made, if any."""

    def scaled(self, factor: Array | float) -> "Rewritten":
        """For a constraint that is `factor` times this one."""
        return self._replace(dual=lambda duals: self.dual(duals) / factor)


def bounded_atom(rows: Affine, walker: Walker) -> Rewritten | None:
    """A direct rule for rows <= 0, which hold placeholders, or None if there is none."""
    is_slack = rows.offset == -np.inf
    if is_slack.all():
        return Rewritten([], lambda duals: np.zeros(rows.size))
    if is_slack.any():
        return None
    is_atom = rows.indices >= PLACEHOLDERS
    atoms, bound = rows.only(is_atom), -rows.only(~is_atom)
    atom, start = walker.atom_at(int(atoms.indices.min()))
    if atoms.is_selection and atoms.indices.max() < start + atom.size:
        factor = np.abs(atoms.data)
        found = _one_atom(
            atom, atoms.indices - start, np.sign(atoms.data[0]), bound.scale(1 / factor), walker
        )
        if found is not None:
            return found.scaled(factor)
    return _one_sum(atoms.with_offset(np.zeros(1)), bound, walker) if rows.size == 1 else None


def _one_atom(
    atom: Any, chosen: np.ndarray, sign: float, bound: Affine, walker: Walker
) -> Rewritten | None:
    """sign atom[chosen] <= bound."""

    def pick(rows: Affine) -> Affine:
        return spellings.entries(rows, atom.size, chosen)

    if spellings.is_two_norm(atom):
        return _two_norm(pick(spellings.components(atom, walker)), bound)
    if spellings.is_maximum(atom):
        rows = pick(spellings.pieces(atom, sign, walker))
        term = Term(Kind.INEQUALITY, rows - bound.take(np.arange(rows.size) % bound.size))
        note = "a bound on a maximum became linear inequalities"
        return Rewritten(
            [term], lambda duals: duals[term].reshape(-1, bound.size).sum(axis=0), note
        )
    if (roots := spellings.square_roots(atom, walker)) is not None:
        return _sum_of_squares(pick(roots[0]), bound.scale(1 / roots[1])).scaled(roots[1])
    if isinstance(atom, cp.norm1) and atom.args[0].is_affine() and bound.is_constant:
        return _one_norm(pick(spellings.pooled(walker.affine(atom.args[0]), atom)), bound.offset)
    return None


def _is_absolute(atom: Any) -> bool:
    return isinstance(atom, cp.abs | cp.norm1) and atom.args[0].is_affine()


def _is_quadratic(atom: Any, walker: Walker) -> bool:
    if isinstance(atom, cp.abs | cp.norm1):
        return _is_quadratic(atom.args[0], walker)
    is_square = isinstance(atom, private.QuadForm) or spellings.squared(atom, walker) is not None
    return is_square and spellings.is_magnitude(atom.args[0])


def _one_sum(atoms: Affine, bound: Affine, walker: Walker) -> Rewritten | None:
    """A weighted sum of squares, or one of absolute values with a constant bound."""
    summands = [atom for atom, _ in walker.atoms(atoms.indices, atoms.data)]
    is_one_norm = bound.is_constant and all(map(_is_absolute, summands))
    if not (is_one_norm or all(_is_quadratic(atom, walker) for atom in summands)):
        return None
    source, parts = walker.source, []
    terms = cost(atoms, np.ones(1), walker)
    walker.source = source
    if is_one_norm:
        parts = [term.rows.scale(term.parameters[1]) for term in terms]
        return _one_norm(Affine.stack(parts), bound.offset)
    for term in terms:
        if term.kind == Kind.SQUARES:
            parts.append(term.rows.scale(np.sqrt(term.parameters[0] / 2)))
        elif term.kind == Kind.QUADRATIC and (
            roots := spellings.times_root(term.parameters[0] / 2, term.rows)
        ):
            parts.append(roots)
        else:
            return None
    return _sum_of_squares(Affine.stack(parts), bound)


def second_order(heads: Affine, tails: Affine) -> tuple[list[Term], DualRule]:
    """|tails| <= heads. The dual has one row for each cone, its head first."""
    count = heads.size
    dim = tails.size // count
    if dim == 0 or (heads.is_constant and heads.offset.min() < 0):  # The heads alone decide.
        term = Term(Kind.INEQUALITY, -heads)
        return [term], lambda duals: np.column_stack([duals[term], np.zeros((count, dim))])
    if heads.is_constant and not heads.offset.any():  # A cone's apex alone has no interior.
        term = Term(Kind.EQUALITY, -tails)

        def apex_dual(duals: Duals) -> Array:
            y = duals[term].reshape(dim, count).T
            return np.column_stack([np.linalg.norm(y, axis=1), y])

        return [term], apex_dual
    rows = transposed(Affine.stack([heads, tails]), dim + 1)
    term = Term(Kind.SECOND_ORDER, -rows, shape=(dim + 1,))
    return [term], lambda duals: duals[term].reshape(count, dim + 1)


def _two_norm(tails: Affine, bound: Affine) -> Rewritten:
    terms, cone_duals = second_order(bound, tails)
    note = "a bound on a 2-norm became a second-order cone"
    return Rewritten(terms, lambda duals: cone_duals(duals)[:, 0], note)


def _sum_of_squares(tails: Affine, bound: Affine) -> Rewritten:
    """|s|^2 <= r^2 is |s| <= r, whose multiplier is 2 r times as large."""
    if not bound.is_constant:
        return _paraboloid(tails, bound)
    radius = np.sign(bound.offset) * np.sqrt(np.abs(bound.offset))
    ball = _two_norm(tails, Affine.constant(radius))
    note = "a bound on a sum of squares became a second-order cone"
    return ball._replace(note=note).scaled(np.maximum(2 * np.abs(radius), 1e-150))


def _paraboloid(tails: Affine, bound: Affine) -> Rewritten:
    """|s|^2 <= b is |(b - u, 2 sqrt(u) s)| <= b + u. Digits are kept if u is of the size of b."""

    def square(rows: Affine) -> Any:
        return np.bincount(row_of_entries(rows.indptr) % bound.size, rows.data**2, bound.size)

    unit = square(bound) / square(tails) + np.maximum(bound.offset, 0)
    unit = np.where((unit > 0) & (unit < np.inf), unit, 1.0)
    scaled = tails.scale(np.resize(2 * np.sqrt(unit), tails.size))
    heads, first = (bound.with_offset(bound.offset + shift) for shift in (unit, -unit))
    terms, cone_duals = second_order(heads, Affine.stack([first, scaled]))
    note = "a quadratic constraint became a second-order cone"
    return Rewritten(terms, lambda duals: cone_duals(duals)[:, :2].sum(axis=1), note)


def _one_norm(rows: Affine, radius: Array) -> Rewritten:
    """The multiplier of a 1-norm ball is the inf-norm of its rows' duals."""
    dim = rows.size // radius.size
    term = Term(Kind.L1_BALL, transposed(rows, dim), (radius,), (dim,))
    return Rewritten([term], lambda duals: np.abs(duals[term]).reshape(-1, dim).max(axis=1))
