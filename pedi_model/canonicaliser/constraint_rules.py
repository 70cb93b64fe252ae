"""The terms of each kind of constraint, with the way back to its dual value.

Duals follow CVXPY: the Lagrangian adds <y, expr> for `==` and `<=`, and subtracts <y, s> for
s in a cone.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend import Semidefinite

from .. import cvxpy_private as private
from . import errors
from .affine import Affine
from .atom_rules import packed
from .balls import Rewritten, bounded_atom, second_order
from .shapes import groups, positions
from .terms import Duals, Kind, Term, scattered
from .walk import PLACEHOLDERS, Walker

Rule = Callable[[Any, Walker], Rewritten]


def at_most_zero(constraint: Any, walker: Walker) -> Affine:
    """The rows of an inequality, with placeholders, signed so that they must be at most zero."""
    rows = walker.deferred(constraint.expr)
    return -rows if isinstance(constraint, cp.NonNeg) else rows


def equality(constraint: Any, walker: Walker) -> Rewritten:
    term = Term(Kind.EQUALITY, walker.affine(constraint.expr))
    return Rewritten([term], lambda duals: duals[term])


def inequality(constraint: Any, walker: Walker) -> Rewritten:
    """The indicator of s <= 0 is the maximum of <s, y> over y >= 0."""
    rows = at_most_zero(constraint, walker)
    if rows.indices.max(initial=0) >= PLACEHOLDERS:
        if (found := _bounded_atoms(rows, walker)) is not None:
            return found
        rows = walker.affine(constraint.expr)
        rows = -rows if isinstance(constraint, cp.NonNeg) else rows
    term = Term(Kind.INEQUALITY, rows)
    return Rewritten([term], lambda duals: duals[term])


def _bounded_atoms(rows: Affine, walker: Walker) -> Rewritten | None:
    """Rows with an infinite bound are left out, since no cone has an infinite radius."""
    if not np.isfinite(rows.data).all() or np.isnan(rows.offset).any():
        raise errors.bad_number("inf", walker.source)
    if rows.offset.max() == np.inf:
        return None
    is_binding = rows.offset > -np.inf
    if not is_binding.any():
        return Rewritten([], lambda duals: np.zeros(rows.size))
    binding = rows.where(is_binding)
    if binding.indices.max(initial=0) < PLACEHOLDERS or not (
        found := bounded_atom(binding, walker)
    ):
        return None
    return found._replace(dual=lambda duals: scattered(found.dual(duals), is_binding))


def cone_tails(constraint: cp.SOC, walker: Walker) -> Affine:
    """The vectors of `SOC(t, X)`, component by component."""
    t, X = constraint.args
    return walker.affine(X).take(groups(X.shape, constraint.axis if t.size > 1 else None))


def second_order_cone(constraint: cp.SOC, walker: Walker) -> Rewritten:
    terms, cone_duals = second_order(
        walker.affine(constraint.args[0]), cone_tails(constraint, walker)
    )
    return Rewritten(terms, lambda duals: cone_duals(duals).ravel())


def semidefinite(constraint: cp.PSD, walker: Walker) -> Rewritten:
    """Only the symmetric part of the argument is constrained."""
    shape = constraint.args[0].shape
    rows = packed(walker.affine(constraint.args[0]), positions(shape))
    term = Term(Kind.SEMIDEFINITE, -rows, shape=shape[-1:])

    def dual(duals: Duals) -> np.ndarray:
        return Semidefinite(shape[-1]).unpack(duals[term]).reshape(shape)

    return Rewritten([term], dual)


INEQUALITIES = (private.Inequality, cp.NonNeg, cp.NonPos)
RULES: dict[type, Rule] = {
    private.Equality: equality,
    cp.Zero: equality,
    **dict.fromkeys(INEQUALITIES, inequality),
    cp.SOC: second_order_cone,
    cp.PSD: semidefinite,
}


def rewrite(constraint: Any, source: Any, walker: Walker) -> Rewritten:
    """Apply the constraint's rule. `source` is the constraint, or the atom that implied it."""
    walker.source = source
    rule = RULES.get(type(constraint))
    if isinstance(constraint, cp.FiniteSet):
        raise errors.integers(source)
    if rule is None:
        cone = "power" if "Pow" in type(constraint).__name__ else "exponential"
        raise errors.unsupported(source, f"the {cone} cone")
    if constraint.size == 0:
        return Rewritten([], lambda duals: np.zeros(0))
    rewritten = rule(constraint, walker)
    for term in rewritten.terms:
        term.source = source
    return rewritten
