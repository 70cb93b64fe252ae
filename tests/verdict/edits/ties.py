"""A harmless edit that ties all unknowns together, so that huge and tiny ones share a row."""

import cvxpy as cp

from .harmless import pick_named
from .model import Unknown


def tie(model, rng):
    unknowns, new = model.unknowns, cp.Variable()
    total, value = sum(cp.sum(x.entries) for x in unknowns), sum(x.centre.sum() for x in unknowns)
    ties = {"total": [new == total], "ceiling": [new >= total]}
    if not any(x.may_be_on_ray for x in unknowns):
        ties["idle"] = [total <= 1e25, new == 0]
    name, constraints = pick_named(rng, **ties)
    model.constraints += constraints
    unknowns.append(Unknown(new, value * (name != "idle"), max(x.unit for x in unknowns)))
    return name
