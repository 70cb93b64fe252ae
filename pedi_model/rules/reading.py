"""Applying the rules to a whole problem."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Index, join
from solver_backend.clock import Clock

from ..terms import Model, Term
from ..tree.tape import Restructured
from ..tree.values import Parameters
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


def read(
    problem: cp.Problem, parameters: Parameters, clock: Clock, earlier: Reading | None = None
) -> Reading:
    """An `earlier` reading of the same problem is used up: only what has changed is read again."""
    if earlier is None or earlier.problem is not problem:
        return _read(Walker(problem, parameters, clock))
    walker, extent = earlier.walker, earlier.walker.extent
    with suppress(Restructured):
        walker.rewind(parameters, clock)
        reading = _read(walker)
        if walker.extent == extent:
            return reading
    return _read(Walker(problem, parameters, clock, walker))


def _read(walker: Walker) -> Reading:
    problem, step = walker.problem, walker.tape.step
    sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    constraints = list(dict.fromkeys(problem.constraints))
    costs, epigraphs, unused = step(problem, partial(_objective, sign, constraints, walker))
    rewritten = {
        one: epigraphs[one].rewritten
        if one in epigraphs
        else step(one, partial(rewrite, one, one, walker))
        for one in constraints
    }
    terms = costs + [term for one in rewritten.values() for term in one.terms]
    terms += step(_implied, partial(_implied, walker))
    unknowns = walker.unknowns
    starts = np.array([span.start for span in unknowns.columns.values()], int)
    terms = [term for term in terms if term.rows.size]
    model = Model(terms, *unknowns.box(), starts, len(problem.variables()), unused)
    return Reading(problem, sign, model, walker, rewritten, epigraphs)


def _objective(
    sign: float, constraints: list[Any], walker: Walker
) -> tuple[list[Term], dict[Any, Epigraph], Index]:
    """Its terms, the epigraphs that join it, and their unknowns."""
    objective = walker.problem.objective.expr
    rows = walker.deferred(objective).scale(sign)
    epigraphs = find_epigraphs(rows, constraints, walker)
    unused = join([epigraph.columns for epigraph in epigraphs.values()], int)
    if epigraphs:
        rows = rows.only(~np.isin(rows.indices, unused))
    walker.source = objective
    return cost(rows, np.ones(1), walker), epigraphs, unused


def _implied(walker: Walker) -> list[Term]:
    terms = []
    while implied := walker.next_implied():
        terms += walker.tape.step(implied[0], partial(rewrite, *implied, walker)).terms
    return terms
