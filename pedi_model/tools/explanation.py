"""What the canonicaliser recognised in a problem, and what will run."""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.estimate import Estimate
from solver_backend.problem.dualisation import dualise
from solver_backend.run.solver import plan

from ..affine.lazy import operators_in
from ..interface import compile_checked
from ..pipeline import Compiled
from ..rules.atoms import RULES
from ..terms import Smooth, Term
from ..tree.printing import describe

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
    algorithm, kernel, reason, estimates = plan(compiled.form)
    notes: dict[str, list[Any]] = defaultdict(list)
    for constraint, rewritten in compiled.reading.rewritten.items():
        if rewritten.note:
            notes[rewritten.note].append(constraint)
    for note, sources in (note for one in compiled.passes for note in one.notes):
        notes[note] += sources
    curvature = _hidden_curvature(compiled)
    sections = {
        "G": _primal(compiled),
        "Blocks": [
            f"{block.set.describe()}, from {_named(_sources(term))}"
            for term, block in zip(compiled.block_terms, compiled.form.blocks, strict=True)
        ],
        **({"Operators, with no matrix": lazy} if (lazy := _operators(compiled)) else {}),
        "Reformulations": [f"{note}: {_named(sources)}" for note, sources in notes.items()]
        + curvature,
        "Algorithm": [f"{algorithm} ({kernel}), because {reason}.", *_table(estimates)],
        "Advice": _advice(compiled, is_curved=bool(curvature or compiled.form.gamma)),
    }
    lines = []
    for title, entries in sections.items():
        lines += [title, *(f"  {entry}" for entry in entries or ["none"])]
    return Explanation("\n".join(lines))


def _table(estimates: dict[str, Estimate]) -> list[str]:
    """The methods that apply, from the cheapest. An operation takes about a nanosecond."""
    rows = [
        f"{name:<17}{one.setup / 1e6:>12.3g}{one.iterations:>7.0f} x {one.iteration / 1e6:<9.3g}"
        f"{one.work / 1e6:>10.3g}{one.bytes / 1e6:>12.3g}"
        for name, one in sorted(estimates.items(), key=lambda item: item[1].work)
    ]
    heading = f"{'estimates':<17}{'set-up (ms)':>12}  steps x {'ms':<9}total (ms) memory (MB)"
    return [heading, *rows] if rows else []


def _named(sources: list[Any]) -> str:
    distinct = list({id(source): source for source in sources}.values())
    more = f" and {len(distinct) - MOST_NAMED} more" if len(distinct) > MOST_NAMED else ""
    return ", ".join(f"`{describe(source)}`" for source in distinct[:MOST_NAMED]) + more


def _sources(term: Term) -> list[Any]:
    """Those whose rows hold unknowns, if any do."""
    is_used = np.ones(term.rows.size, bool) if term.rows.is_lazy else term.rows.lengths > 0
    return term.sources_of(is_used) or ([] if isinstance(term, Smooth) else list(term.sources))


def _primal(compiled: Compiled) -> list[str]:
    G, model = compiled.G, compiled.model
    curved = int(np.count_nonzero(G.modulus))
    strength = "strongly convex" if G.gamma else f"curvature on {curved or 'none'} of them"
    lines = [f"{G.size} unknowns, gamma = {G.gamma:.6g} ({strength})"]
    parts: dict[str, list[Any]] = defaultdict(list)
    for term in model.terms:
        if isinstance(term, Smooth):
            parts[term.name] += _sources(term)
    lines += [f"{name} from {_named(sources)}" for name, sources in parts.items() if sources]
    if bounded := np.isfinite([model.lower, model.upper]).any(axis=0).sum():
        lines.append(f"bounds on {bounded} unknowns")
    return lines + [region.describe() for region in model.regions]


def _operators(compiled: Compiled) -> list[str]:
    sources: dict[str, list[Any]] = defaultdict(list)
    for term in compiled.model.terms:
        for K in operators_in(term.rows):
            sources[K.describe()] += term.sources
    return [f"{operator}, in {_named(found)}" for operator, found in sources.items()]


def _hidden_curvature(compiled: Compiled) -> list[str]:
    """How first-order steps come by strong convexity that G does not show."""
    G, form = compiled.G, compiled.form
    if dualise(form):
        return [
            "least squares over balls became the strongly convex problem that it is the dual of"
        ]
    if G.separable.whole_ball and not (G.gamma or form.has_constraints):
        return ["first-order steps draw strong convexity from the multiplier of the ball"]
    return []


def _advice(compiled: Compiled, is_curved: bool) -> list[str]:
    advice, lowered = [], defaultdict(list)
    for atom, _ in compiled.reading.walker.lowered.values():
        lowered[type(atom) in RULES].append(atom)
    if lowered[True]:
        advice.append(
            f"Lowered to extra variables and constraints: {_named(lowered[True])}. Direct rules "
            "need a 1-, 2- or inf-norm or a square, added to the objective with a constant weight "
            "or alone on one side of a constraint, and not inside another atom. A smooth loss "
            "must be in the objective."
        )
    if lowered[False]:
        advice.append(
            f"Lowered to extra variables and constraints, having no direct rule: "
            f"{_named(lowered[False])}. A norm, huber or sum_squares in its place would be faster."
        )
    model, variables = compiled.model, compiled.reading.problem.variables()
    is_flat = (compiled.G.modulus[: model.size] == 0) & (model.lower < model.upper)
    numbers = np.unique(model.variables_of(np.flatnonzero(is_flat)))
    if not is_curved and (flat := [variables[k] for k in numbers if k < len(variables)]):
        advice.append(
            f"No curvature was proved for {_named(flat)}. If the model allows it, a sum_squares "
            "term there gives faster first-order steps and a bound on the error in x."
        )
    constraints = [
        source
        for term, block in zip(compiled.block_terms, compiled.form.blocks, strict=True)
        if block.set.is_constraint
        for source in _sources(term)
        if isinstance(source, cp.Constraint)
    ]
    if constraints:
        advice.append(
            f"Met to the tolerance, and not by projection: {_named(constraints)}. Bounds, "
            "simplices and disjoint balls on plain variables are exact and cheaper, and a penalty "
            "in the objective is cheaper too."
        )
    return advice
