"""What the canonicaliser recognised in a problem, and what will run."""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend import Quadratic
from solver_backend.solver import plan

from .canonicaliser import Compiled
from .canonicaliser.atom_rules import RULES
from .canonicaliser.printing import describe
from .canonicaliser.smooth import KINDS
from .interface import compile_checked

MOST_NAMED = 2  # Terms that are spelled out in one line.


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
    for note, sources in compiled.notes:
        notes[note] += sources
    sections = {
        "G": _primal(compiled),
        "Blocks": [
            f"{piece.set.describe()}, from {_named([term.source for term in batch.members])}"
            for batch, piece in compiled.pieces.items()
        ],
        "Reformulations": [f"{note}: {_named(sources)}" for note, sources in notes.items()],
        "Algorithm": [
            f"{algorithm} ({kernel}), because {reason}.",
            *handover * (algorithm == "recentred"),
        ],
        "Advice": _advice(compiled),
    }
    lines = []
    for title, entries in sections.items():
        lines += [title, *(f"  {entry}" for entry in entries or ["none"])]
    return Explanation("\n".join(lines))


def _named(sources: list[Any]) -> str:
    distinct = list({id(source): source for source in sources}.values())
    more = f" and {len(distinct) - MOST_NAMED} more" if len(distinct) > MOST_NAMED else ""
    return ", ".join(f"`{describe(source)}`" for source in distinct[:MOST_NAMED]) + more


def _primal(compiled: Compiled) -> list[str]:
    G = compiled.form.G
    assert isinstance(G, Quadratic)
    curved = int(np.count_nonzero(G.modulus))
    strength = "strongly convex" if G.gamma else f"curvature on {curved} of them"
    lines = [f"{G.size} unknowns, gamma = {G.gamma:.6g} ({strength})"]
    for batch in compiled.batches:
        if batch.kind in KINDS and not batch.rows.is_constant:
            lines.append(
                f"{batch.kind.name.lower()} terms from {_named([t.source for t in batch.members])}"
            )
    if G.is_boxed:
        lines.append(f"bounds on {np.isfinite([G.lower, G.upper]).any(axis=0).sum()} unknowns")
    return lines + [region.describe() for region in G.regions]


def _advice(compiled: Compiled) -> list[str]:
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
    if compiled.form.gamma == 0:
        advice.append(
            "G is not strongly convex. If the model allows it, a sum_squares term on every "
            "variable gives faster first-order steps and a bound on the error in x."
        )
    if compiled.form.has_constraints:
        advice.append(
            "Some constraints stay as blocks. Bounds, simplices and disjoint balls on plain "
            "variables are cheaper, and so is a norm in the objective in place of a bound on it."
        )
    return advice
