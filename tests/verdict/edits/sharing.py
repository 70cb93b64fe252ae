"""Harmless edits that use one atom in several places, as one object or as copies of it."""

import cvxpy as cp
import numpy as np

from .bases import pick
from .extended import evaluate
from .harmless import pick_named
from .trees import nodes

# Each is convex and symmetric in the entries, so at a given sum it is least where they are equal.
SYMMETRIC = {
    "norm2": cp.norm2,
    "norm1": cp.norm1,
    "norm_inf": cp.norm_inf,
    "squares": cp.sum_squares,
    "log_sum_exp": cp.log_sum_exp,
    "entropy": lambda u: -cp.sum(cp.entr(u)),
    "exp": lambda u: cp.sum(cp.exp(u)),
    "huber": lambda u: cp.sum(cp.huber(u)),
    "logistic": lambda u: cp.sum(cp.logistic(u)),
}


def _add_epigraph(model, atom):
    value = float(evaluate(atom, model.solution))
    t = model.add_unknown(cp.Variable(), value, max(abs(value), 1.0))
    model.constraints.append(atom <= t)
    return t


def _add_inactive_sum(model, rng, atom):
    """Bound the atom plus another by more than they reach at the known solution."""
    x = pick(rng, [x for x in model.unknowns if not x.may_be_on_ray])
    total = atom + pick(rng, [cp.norm1, cp.norm2, cp.sum_squares])(x.entries)
    value = float(evaluate(total, model.solution))
    model.constraints.append(total <= value + rng.uniform(0.5, 5) * max(abs(value), 1.0))


def _own_atoms(model):
    """The convex scalars in the objective, where the known solution lets them be bounded."""
    if model.status != cp.OPTIMAL or not np.isfinite(evaluate(model.objective, model.solution)):
        return []
    curved = [node for node in nodes([model.objective]) if not node.shape and not node.is_affine()]
    return [node if node.is_convex() else -node for node in curved]


def _reuse_own(model, rng, atom):
    _add_epigraph(model, atom)
    _add_inactive_sum(model, rng, atom)
    return "an atom of the objective"


def _reuse_objective(model, rng):
    cost = model.objective if model.sign > 0 else -model.objective
    t, is_both = _add_epigraph(model, cost), rng.random() < 0.5
    model.objective = model.sign * ((cost + t) / 2 if is_both else t)
    _add_inactive_sum(model, rng, cost)
    return "the objective" + " and its epigraph" * is_both


def _reuse_new(model, rng):
    point = np.full(3, rng.integers(10, 16) / 8)
    u, (name, write) = model.add_unknown(cp.Variable(3), point), pick_named(rng, **SYMMETRIC)
    atom, least = write(u), float(write(point).value)
    model.constraints.append(cp.sum(u) == point.sum())
    uses = pick(rng, [["cost"], ["epigraph"], ["cost", "epigraph"]])
    for use in uses:
        model.add_cost(atom if use == "cost" else _add_epigraph(model, atom), least)
    _add_inactive_sum(model, rng, atom)
    return f"{name} in {' and '.join(uses)}"


def shared_atom(model, rng):
    atoms, chance = _own_atoms(model), rng.random()
    if not atoms or chance < 0.4:
        return _reuse_new(model, rng)
    return (
        _reuse_objective(model, rng) if chance < 0.7 else _reuse_own(model, rng, pick(rng, atoms))
    )


def copied_atom(model, rng):
    """Share an atom, then give each use of every shared subexpression its own copy."""
    details = shared_atom(model, rng)
    model.roots = [root.tree_copy() for root in model.roots]
    return details
