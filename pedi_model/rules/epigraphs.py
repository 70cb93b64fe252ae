"""Eliminating epigraph variables: min cost t subject to f(x) <= a t is min (cost / a) f(x)."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array, Index, join

from ..affine import Affine
from ..cvxpy_compat import leaves_of
from ..terms import Duals, norms
from ..tree.walk import PLACEHOLDERS, Walker
from .atoms import cost
from .balls import Rewritten
from .constraints import INEQUALITIES, at_most_zero, cone_tails

NOTE = "an epigraph variable was eliminated"


class Epigraph(NamedTuple):
    """The unknowns t = x[columns] that were eliminated from excess = f(x) - slopes t <= 0."""

    columns: Index
    slopes: Array
    excess: Any
    weights: Array
    """The weights of f in the objective."""
    rewritten: Rewritten


def find_epigraphs(
    objective: Affine, constraints: list[Any], walker: Walker
) -> dict[Any, Epigraph]:
    """The constraints whose every row has an unknown that only it and the cost hold."""
    unknowns = walker.unknowns
    is_linear = objective.indices < PLACEHOLDERS
    if not is_linear.any():
        return {}
    candidates = {}
    for constraint in walker.clock.over(constraints):
        walker.source = constraint
        if isinstance(constraint, cp.SOC) and constraint.args[1].size:
            candidates[constraint] = -walker.affine(constraint.args[0])
        elif isinstance(constraint, INEQUALITIES) and not constraint.expr.is_affine():
            candidates[constraint] = at_most_zero(constraint, walker.deferred)
    candidates = {one: rows for one, rows in candidates.items() if not rows.is_lazy}
    if not candidates:
        return {}

    costs = np.zeros(unknowns.size)
    costs[objective.indices[is_linear]] = objective.data[is_linear]
    columns = join([rows.indices for rows in candidates.values()], int)
    data = join([rows.data for rows in candidates.values()])
    uses = np.bincount(columns[columns < PLACEHOLDERS], minlength=unknowns.size)
    if not ((uses == 1) & (costs > 0))[columns[(columns < PLACEHOLDERS) & (data < 0)]].any():
        return {}
    holders = [
        c.args[1] if c in candidates else c
        for c in constraints
        if c not in candidates or isinstance(c, cp.SOC)
    ]
    holders += walker.deferred_atoms
    holders += walker.implied
    holders += [lowered.node for lowered in walker.lowered.values()]
    for variable in leaves_of(holders, "variables"):
        uses[unknowns.columns.get(variable.id, slice(0))] = 2
    lower, upper = unknowns.box()
    is_private = (uses == 1) & (costs > 0) & (costs < np.inf) & (upper == np.inf)

    found = {}
    for constraint, rows in candidates.items():
        is_unknown = rows.indices < PLACEHOLDERS
        is_own = is_unknown & (rows.data < 0) & is_private[rows.indices * is_unknown]
        own, rest = rows.only(is_own), rows.only(~is_own)
        if not own.is_selection or not np.isfinite(rows.offset).all():
            continue
        # A lower bound on t must be one that f(x) meets anyway.
        floor = lower[own.indices] * -own.data
        if np.isfinite(floor).any() and not (
            _is_nonnegative(rest, walker) and (floor <= rest.offset).all()
        ):
            continue
        walker.source, weights = constraint, costs[own.indices] / -own.data
        rule = _cone if isinstance(constraint, cp.SOC) else _inequality
        excess, rewritten = rule(constraint, rest, weights, walker)
        found[constraint] = Epigraph(own.indices, -own.data, excess, weights, rewritten)
    return found


def _is_nonnegative(rows: Affine, walker: Walker) -> bool:
    """Whether the rows are their offsets plus positive multiples of nonnegative atoms."""
    if (rows.indices < PLACEHOLDERS).any() or (rows.data < 0).any():
        return False
    return all(atom.is_nonneg() for atom, _ in walker.atoms_among(rows.indices))


def _cone(constraint: Any, rest: Affine, weights: Array, walker: Walker) -> tuple[Any, Rewritten]:
    (t, X), term = constraint.args, norms(cone_tails(constraint, walker), weights)
    term.sources = [constraint]

    def dual(duals: Duals) -> Array:
        return np.column_stack([weights, -duals[term].reshape(-1, weights.size).T]).ravel()

    lengths = cp.norm(X, 2, axis=constraint.axis) if t.size > 1 else cp.norm(cp.vec(X, order="F"))
    excess = cp.vec(lengths, order="F") - cp.vec(t, order="F")
    return excess, Rewritten([term, *cost(rest, weights, walker)], dual, NOTE)


def _inequality(
    constraint: Any, rest: Affine, weights: Array, walker: Walker
) -> tuple[Any, Rewritten]:
    excess = at_most_zero(constraint, lambda expression: expression)
    return excess, Rewritten(cost(rest, weights, walker), lambda duals: weights, NOTE)
