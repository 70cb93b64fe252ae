"""A harmless edit that puts all unknowns in one row, the huge beside the tiny."""

import cvxpy as cp

from .harmless import pick_named
from .model import Unknown


def coupling_row(model, rng):
    unknowns, new = model.unknowns, cp.Variable()
    total, value = sum(cp.sum(x.entries) for x in unknowns), sum(x.centre.sum() for x in unknowns)
    rows = {"total": [new == total], "ceiling": [new >= total]}
    if not any(x.may_be_on_ray for x in unknowns):
        rows["inactive"] = [total <= 1e25, new == 0]
    name, constraints = pick_named(rng, **rows)
    model.constraints += constraints
    unknowns.append(Unknown(new, value * (name != "inactive"), max(x.scale for x in unknowns)))
    return name
