"""Harmless edits that put very small rows or very large costs beside the rest."""

import cvxpy as cp
import numpy as np

from .bases import dyadic, pick
from .harmless import ROWS, boundable, scaled

TINY, HUGE = 1e-60, 1e9


def _indices(model, kind):
    return [k for k, c in enumerate(model.constraints) if isinstance(c, kind) and c.size]


def shrunk_rows(model, rng):
    """Multiply some rows of a constraint by 1e-60, in their place or as a repetition."""
    if not _indices(model, ROWS):
        return tiny_rows(model, rng)
    constraint = model.constraints[index := pick(rng, _indices(model, ROWS))]
    model.multipliers.pop(constraint.id, None)
    is_tiny = rng.random(constraint.shape) < max(pick(rng, [0.3, 1]), 1 / constraint.size)
    shrunk, is_repeated = scaled(constraint, np.where(is_tiny, TINY, 1.0)), rng.random() < 0.3
    model.constraints[index : index + 1] = [constraint] * is_repeated + [shrunk]
    return f"{type(constraint).__name__}{', repeated' * is_repeated}"


def tiny_rows(model, rng):
    """Add rows with coefficients of 1e-60."""
    if rng.random() < 0.5:
        x, is_far = boundable(model, rng), rng.random() < 0.5
        A = TINY * dyadic(rng, 3, x.variable.size)
        model.constraints.append(A @ x.entries <= A @ x.centre + (1 if is_far else TINY) * x.scale)
        return "inactive, " + ("with a constant of 1" if is_far else "with a tiny constant")
    point, rows = rng.integers(4, 9, 3) / 8, np.eye(3) + np.eye(3, k=1) / 2
    u, A = model.add_unknown(cp.Variable(3), point), np.diag([1, TINY, 1]) @ rows
    is_equation, slope = rng.random() < 0.5, rows.sum(axis=0)
    model.constraints.append(A @ u == A @ point if is_equation else A @ u >= A @ point)
    model.add_cost(slope @ u, slope @ point)
    return "equations" if is_equation else "active"


def inactive_cost(model, rng):
    """Add a cost of 1e9 on something that is zero at the solution."""
    inequalities = _indices(model, cp.constraints.Inequality) if model.status == cp.OPTIMAL else []
    name = pick(rng, ["hinge", "closed route", *["slack"] * 2 * bool(inequalities)])
    if name == "hinge":
        x = boundable(model, rng)
        model.add_cost(HUGE * cp.sum(cp.pos(x.entries - (x.centre + 10 * x.scale))))
    elif name == "closed route":
        flow = model.add_unknown(cp.Variable(4, nonneg=True), np.array([1.0, 0.5, 0, 0]))
        model.constraints += [cp.sum(flow) == 1.5, flow <= 1]
        model.add_cost(np.array([0.5, 1, 2, HUGE]) @ flow, 1.0)
    else:  # The penalty is exact, since the multipliers of a base model are far smaller.
        left, right = model.constraints[index := pick(rng, inequalities)].args
        slack = model.add_unknown(cp.Variable(nonneg=True), 0.0)
        model.constraints[index] = left <= right + slack
        model.add_cost(HUGE * slack)
    return name
