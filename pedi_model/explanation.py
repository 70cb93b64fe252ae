"""What the canonicaliser recognised in a problem, and what will run."""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend import Form, Quadratic
from solver_backend.problem.dualisation import dualise
from solver_backend.run.solver import plan

from .canonicaliser import Compiled
from .canonicaliser.atom_rules import RULES
from .canonicaliser.printing import describe
from .canonicaliser.terms import Kind
from .interface import compile_checked

MOST_NAMED = 2  # Terms that are spelled out in one line.
SMOOTH_NAMES = {
    Kind.SQUARES: "squares",
    Kind.QUADRATIC: "a quadratic",
    Kind.LINEAR: "a linear cost",
}


class Explanation(str):
    """Text that shows itself without quotes at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def explain(problem: cp.Problem) -> str:
    """Describe G and gamma, the blocks, the reformulations, the algorithm and what to change.

    The problem is not solved or altered. The wording is for people, and may change.
    """
    compiled = compile_checked(problem)
    algorithm, kernel, reason = plan(compiled.form)
    handover = ["It hands over to newton if that promises to finish sooner."]
    notes: dict[str, list[Any]] = defaultdict(list)
    for note, source in compiled.notes:
        notes[note].append(source)
    for note, batch, is_taken in compiled.domain.notes:
        notes[note] += batch.sources(is_taken)
    curvature = _hidden_curvature(compiled.form)
    sections = {
        "G": _primal(compiled),
        "Blocks": [
            f"{piece.set.describe()}, from {_named(batch.sources(compiled.domain.left.get(batch)))}"
            for batch, piece in compiled.pieces.items()
        ],
        "Reformulations": [f"{note}: {_named(sources)}" for note, sources in notes.items()]
        + curvature,
        "Algorithm": [
            f"{algorithm} ({kernel}), because {reason}.",
            *handover * (algorithm == "recentred"),
        ],
        "Advice": _advice(compiled, is_curved=bool(curvature or compiled.form.gamma)),
    }
    lines = []
    for title, entries in sections.items():
        lines += [title, *(f"  {entry}" for entry in entries or ["none"])]
    return Explanation("\n".join(lines))


def _named(sources: list[Any]) -> str:
    distinct = list({id(source): source for source in sources}.values())
    more = f" and {len(distinct) - MOST_NAMED} more" if len(distinct) > MOST_NAMED else ""
    return ", ".join(f"`{describe(source)}`" for source in distinct[:MOST_NAMED]) + more


def _quadratic(form: Form) -> Quadratic:
    assert isinstance(form.G, Quadratic)
    return form.G


def _primal(compiled: Compiled) -> list[str]:
    G = _quadratic(compiled.form)
    curved = int(np.count_nonzero(G.modulus))
    strength = "strongly convex" if G.gamma else f"curvature on {curved or 'none'} of them"
    lines = [f"{G.size} unknowns, gamma = {G.gamma:.6g} ({strength})"]
    for kind, name in SMOOTH_NAMES.items():
        batches = [one for one in compiled.batches if one.kind == kind]
        if sources := [s for one in batches for s in one.sources(one.rows.lengths > 0)]:
            lines.append(f"{name} from {_named(sources)}")
    if bounded := np.isfinite([G.separable.lower, G.separable.upper]).any(axis=0).sum():
        lines.append(f"bounds on {bounded} unknowns")
    return lines + [region.describe() for region in G.separable.regions]


def _hidden_curvature(form: Form) -> list[str]:
    """How first-order steps come by strong convexity that G does not show."""
    G = _quadratic(form)
    if dualise(form):
        return [
            "least squares over balls became the strongly convex problem that it is the dual of"
        ]
    if G.separable.whole_ball and not (G.gamma or form.has_constraints):
        return ["first-order steps draw strong convexity from the multiplier of the ball"]
    return []


def _advice(compiled: Compiled, is_curved: bool) -> list[str]:
    advice, lowered = [], defaultdict(list)
    for atom in compiled.lowered:
        lowered[type(atom) in RULES].append(atom)
    if lowered[True]:
        advice.append(
            f"Lowered to extra variables and constraints: {_named(lowered[True])}. Direct rules "
            "need a 1-, 2- or inf-norm or a square, added to the objective with a constant weight "
            "or alone on one side of a constraint, and not inside another atom."
        )
    if lowered[False]:
        advice.append(
            f"Lowered to extra variables and constraints, having no direct rule: "
            f"{_named(lowered[False])}. A norm, huber or sum_squares in its place would be faster."
        )
    G = _quadratic(compiled.form)
    if not is_curved and (
        flat := compiled.owners((G.modulus == 0) & (G.separable.lower < G.separable.upper))
    ):
        advice.append(
            f"No curvature was proved for {_named(flat)}. If the model allows it, a sum_squares "
            "term there gives faster first-order steps and a bound on the error in x."
        )
    constraints = [
        source
        for batch, piece in compiled.pieces.items()
        if piece.set.is_constraint
        for source in batch.sources(compiled.domain.left.get(batch))
        if isinstance(source, cp.Constraint)
    ]
    if constraints:
        advice.append(
            f"Met to the tolerance, and not by projection: {_named(constraints)}. Bounds, "
            "simplices and disjoint balls on plain variables are exact and cheaper, and a penalty "
            "in the objective is cheaper too."
        )
    return advice
