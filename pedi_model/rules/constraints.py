"""The terms of each kind of constraint, with the way back to its dual value.

Duals follow CVXPY: the Lagrangian adds <y, expr> for `==` and `<=`, and subtracts <y, s> for
s in a cone.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend import Semidefinite
from solver_backend.arrays import Array

from .. import cvxpy_compat as private
from ..affine import Affine, flat
from ..affine.shapes import broadcast, groups, positions
from ..terms import Duals, Equalities, Inequalities, RotatedCones, SemidefiniteCones, scattered
from ..tree import errors
from ..tree.sizes import Sizes
from ..tree.values import Parameters, Values, zeros
from ..tree.walk import Walker, has_placeholders
from . import nonsymmetric
from .balls import Rewritten, bounded_atom, rotated, second_order
from .components import packed
from .norm_bounds import bounded_norms

Rule = Callable[[Any, Walker], Rewritten]


def at_most_zero(constraint: Any, read: Callable[[Any], Any]) -> Any:
    """What `read` makes of an inequality's expression, signed so that it must be at most zero."""
    rows = read(constraint.expr)
    return -rows if isinstance(constraint, cp.NonNeg) else rows


def _constants(expression: Any, parameters: Parameters) -> Array:
    """The terms of an affine expression at zero are the numbers that make up its offset."""
    if not expression.is_affine():
        return np.zeros(expression.size)
    return flat(Sizes(Values(parameters, zeros)).of(expression))


def equality(constraint: Any, walker: Walker) -> Rewritten:
    rows = walker.affine(constraint.expr)
    lone = _lone_variables(constraint, rows.size) if constraint is walker.source else []
    spans = [walker.unknowns.columns[one.id] for one in lone]
    term = Equalities(rows, partial(_constants, constraint.expr, walker.parameters), [spans])
    return Rewritten([term], lambda duals: duals[term])


def _lone_variables(constraint: Any, size: int) -> Iterator[cp.Variable]:
    """The variables without attributes that are a side or a summand, whole or sliced."""
    parts = list(constraint.args)
    for part in parts:  # The list grows as it is read.
        if isinstance(part, private.AddExpression | private.NegExpression):
            parts += part.args
        leaf = part.args[0] if isinstance(part, private.index) else part
        is_whole = isinstance(leaf, cp.Variable) and part.size == size
        if is_whole and all(one is None or one is False for one in leaf.attributes.values()):
            yield leaf


def inequality(constraint: Any, walker: Walker) -> Rewritten:
    """The indicator of s <= 0 is the maximum of <s, y> over y >= 0."""
    rows = at_most_zero(constraint, walker.deferred)
    if has_placeholders(rows):
        if (found := _bounded_atoms(rows, walker)) is not None:
            return found
        rows = at_most_zero(constraint, walker.affine)
    term = Inequalities(rows, partial(_constants, constraint.expr, walker.parameters))
    return Rewritten([term], lambda duals: duals[term])


def _bounded_atoms(rows: Affine, walker: Walker) -> Rewritten | None:
    """Rows with an infinite bound are left out, since no cone has an infinite radius."""
    if not rows.has_finite_matrix or np.isnan(rows.offset).any():
        raise errors.bad_number("inf", walker.source)
    if rows.offset.max() == np.inf:
        return None
    is_binding = rows.offset > -np.inf
    if not is_binding.any():
        return Rewritten([], lambda duals: np.zeros(rows.size))
    binding = rows.where(is_binding)
    if not has_placeholders(binding):
        return None
    if not (found := bounded_norms(binding, walker) or bounded_atom(binding, walker)):
        return None
    if binding is rows:
        return found
    return found._replace(dual=lambda duals: scattered(found.dual(duals), is_binding))


def cone_tails(constraint: cp.SOC, walker: Walker) -> Affine:
    """The vectors of `SOC(t, X)`, component by component."""
    t, X = constraint.args
    return walker.affine(X).take(groups(X.shape, constraint.axis if t.size > 1 else None))


def second_order_cone(constraint: cp.SOC, walker: Walker) -> Rewritten:
    tails = cone_tails(constraint, walker)
    if constraint is not walker.source and (term := _as_rotated(constraint.args[0], tails, walker)):
        return Rewritten([term], lambda duals: duals[term])  # Nobody reads an implied dual.
    terms, cone_duals = second_order(walker.affine(constraint.args[0]), tails)
    return Rewritten(terms, lambda duals: cone_duals(duals).ravel())


def _as_rotated(head: Any, tails: Affine, walker: Walker) -> RotatedCones | None:
    """CVXPY lowers |t|^2 <= a b to |(a - b, 2 t)| <= a + b. Here a and b are kept apart."""
    head = head.args[0] if isinstance(head, cp.reshape) else head
    if (
        not isinstance(head, private.AddExpression)
        or len(head.args) != 2
        or tails.size <= head.size
    ):
        return None
    a, b = (broadcast(walker.affine(one), one.shape, head.shape) for one in head.args)
    first, rest = np.split(np.arange(tails.size), [head.size])
    miss = a - b - tails.take(first)
    is_rotated = miss.is_constant and not miss.offset.any()
    return rotated(a, b, tails.take(rest).scale(0.5)) if is_rotated else None


def rotated_cone(constraint: Any, walker: Walker) -> Rewritten:
    """`RSOC(X, y, z)` is |X|^2 <= 2 y z. Its dual is [X, y, z], with one row for each cone."""
    X, y, z = constraint.args
    tails = walker.affine(X).take(groups(X.shape, constraint.axis if y.size > 1 else None))
    term = rotated(walker.affine(y).scale(2.0), walker.affine(z), tails)

    def dual(duals: Duals) -> Any:
        rows = -duals[term].reshape(y.size, -1)
        return [rows[:, 2:], 2 * rows[:, 0], rows[:, 1]]

    return Rewritten([term], dual)


def semidefinite(constraint: cp.PSD, walker: Walker) -> Rewritten:
    """Only the symmetric part of the argument is constrained."""
    shape = constraint.args[0].shape
    rows = packed(walker.affine(constraint.args[0]), positions(shape))
    term = SemidefiniteCones(-rows, shape=shape[-1:])

    def dual(duals: Duals) -> np.ndarray:
        return Semidefinite(shape[-1]).unpack(duals[term]).reshape(shape)

    return Rewritten([term], dual)


EQUALITIES = (private.Equality, cp.Zero)
INEQUALITIES = (private.Inequality, cp.NonNeg, cp.NonPos)
RULES: dict[type, Rule] = {
    **dict.fromkeys(EQUALITIES, equality),
    **dict.fromkeys(INEQUALITIES, inequality),
    cp.SOC: second_order_cone,
    **dict.fromkeys(private.ROTATED_CONES, rotated_cone),
    cp.PSD: semidefinite,
    cp.ExpCone: nonsymmetric.exponential_cone,
    **dict.fromkeys((cp.PowCone3D, private.PowCone3DApprox), nonsymmetric.power_cone),
    cp.PowConeND: nonsymmetric.power_cone_nd,
    **dict.fromkeys((cp.RelEntrConeQuad, cp.OpRelEntrConeQuad), nonsymmetric.quadrature),
}


def rewrite(constraint: Any, source: Any, walker: Walker) -> Rewritten:
    """Apply the constraint's rule. `source` is the constraint, or the atom that implied it."""
    walker.source = source
    rule = RULES.get(type(constraint))
    if isinstance(constraint, cp.FiniteSet):
        raise errors.integers(source)
    if rule is None:
        raise errors.unsupported(source, f"a rule for the constraint {type(constraint).__name__}")
    if constraint.size == 0:
        return Rewritten([], lambda duals: np.zeros(0))
    rewritten = rule(constraint, walker)
    for term in rewritten.terms:
        term.sources = [source]
    return rewritten
