"""Applying the rules to a whole problem."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import join

from ..terms import Model
from ..tree.walk import Walker
from .atoms import cost
from .balls import Rewritten
from .constraints import rewrite
from .epigraphs import Epigraph, find_epigraphs


@dataclass(frozen=True, eq=False)
class Reading:
    """A problem as a model, with what leads back to its variables and constraints."""

    problem: cp.Problem
    sign: float
    """-1 if the problem maximises, and 1 otherwise."""
    model: Model
    walker: Walker
    rewritten: dict[Any, Rewritten]
    """By constraint."""
    epigraphs: dict[Any, Epigraph]


def read(problem: cp.Problem, walker: Walker) -> Reading:
    """`walker` must be new, and made for this problem."""
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    objective, constraints = problem.objective.expr, list(dict.fromkeys(problem.constraints))
    rows = walker.deferred(objective).scale(sign)
    epigraphs = find_epigraphs(rows, constraints, walker)
    unused = join([epigraph.columns for epigraph in epigraphs.values()], int)
    if epigraphs:
        rows = rows.only(~np.isin(rows.indices, unused))
    walker.source = objective
    terms = cost(rows, np.ones(1), walker)
    rewritten = {
        one: epigraphs[one].rewritten if one in epigraphs else rewrite(one, one, walker)
        for one in constraints
    }
    terms += [term for one in rewritten.values() for term in one.terms]
    while implied := walker.next_implied():
        terms += rewrite(*implied, walker).terms
    unknowns = walker.unknowns
    starts = np.array([span.start for span in unknowns.columns.values()], int)
    terms = [term for term in terms if term.rows.size]
    model = Model(terms, *unknowns.box(), starts, len(problem.variables()), unused)
    return Reading(problem, sign, model, walker, rewritten, epigraphs)
