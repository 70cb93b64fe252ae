"""Compiling a problem to a form, and turning a result into CVXPY's solution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend import Form, Quadratic, Result, Status
from solver_backend.arrays import Array
from solver_backend.clock import Clock
from solver_backend.kept import Kept

from . import cvxpy_compat as private
from .atoms.complex_products import kept_whole
from .passes import PASSES, ModelPoint, Pass
from .recovery.audit import Audit, Finding
from .recovery.solution import dual_values, primal_values
from .rules.reading import Reading, read
from .terms import Builder, Cost, DualMap, Model, Term
from .tree.checks import refuse_bad_numbers, require_dcp
from .tree.complex_parts import without_rounding_parts
from .tree.errors import ComplexFound
from .tree.values import Parameters, Values

Restore = Callable[[private.Solution], private.Solution]


@dataclass(frozen=True, eq=False)
class Compiled:
    """A problem as a `Form`, with each step that led there."""

    reading: Reading
    passes: list[Pass]
    G: Quadratic
    form: Form
    block_terms: list[Term]
    """The term behind each block."""
    dual_maps: dict[Term, DualMap]
    restore: Restore | None
    """Joins real and imaginary parts, if the problem was complex."""

    @property
    def model(self) -> Model:
        return self.passes[-1].after

    def in_own_basis(self, x: Array) -> Array:
        """The form's x, with the entries of the variables where they were mixed."""
        for one in reversed(self.passes):
            if one.changes_basis:
                x = np.concatenate([one.unknowns(x[: one.after.size]), x[one.after.size :]])
        return x

    def residual(self, x: Array) -> float:
        """The relative error at the form's x, wherever the form only approximates the tree."""
        return self.audit(x, lambda: self.form.objective(x), is_final=False).error

    def audit(self, x: Array, certified: Callable[[], float], is_final: bool = True) -> Finding:
        """Compare the user's tree at the form's x with the `certified` objective of the form."""
        return self._audit.worst(
            self._invert(ModelPoint(x[: self.model.size])), certified, is_final
        )

    def solution(self, result: Result, attributes: dict[str, Any]) -> private.Solution:
        is_ray, x = result.status == Status.INFEASIBLE, result.x[: self.model.size]
        values, duals, point = {}, {}, ModelPoint(x)
        if result.status != Status.UNBOUNDED and self.reading.rewritten:
            by_term = {  # A Farkas ray leaves the objective out.
                term: np.zeros(term.rows.size)
                if is_ray and isinstance(term, Cost)
                else dual(x, result.y)
                for term, dual in self.dual_maps.items()
            }
            point = ModelPoint(x, by_term)
        has_no_solution = result.status in (Status.INFEASIBLE, Status.UNBOUNDED)
        point = self._invert(point._replace(is_ray=has_no_solution))
        if point.duals is not None:
            duals = dual_values(self.reading, point.duals, is_ray)
        if not has_no_solution:
            values = primal_values(self.reading, point.x)
        solution = private.Solution(str(result.status), result.objective, values, duals, attributes)
        return self.restore(solution) if self.restore else solution

    @cached_property
    def _audit(self) -> Audit:
        return Audit(self.reading, self.passes, self.form)

    def _invert(self, point: ModelPoint) -> ModelPoint:
        for one in reversed(self.passes):
            point = one.invert(point)
        return point


def compile_problem(
    problem: cp.Problem,
    parameters: Parameters,
    clock: Clock,
    earlier: Compiled | None = None,
    is_warm: bool = True,
    kinds: Sequence[type[Pass]] = PASSES,
) -> Compiled:
    """Compile at the given values of the parameters.

    What is still valid in an `earlier` compilation carries over, and it must not be used again. Its
    guesses carry over only if `is_warm`.
    """
    if not (earlier and earlier.reading.problem is problem):
        require_dcp(problem, parameters, clock)
        private.reserve_ids(problem)
    kept = Kept(earlier.model.kept if earlier and is_warm else None)
    with np.errstate(all="ignore"):  # What is not finite is refused by name.
        try:
            reading = read(problem, parameters, clock, earlier.reading if earlier else None)
            return _compile(reading, clock, kept, None, kinds)
        except ComplexFound:
            refuse_bad_numbers(problem, parameters)  # Splitting can drop a part that holds NaN.
            real, restore = private.without_complex(problem, Values(parameters).of, _prepared)
            return _compile(read(real, parameters, clock), clock, kept, restore, kinds)


def _prepared(node: Any) -> Any:
    """Rewrite one node of a complex problem, before that is split into real and imaginary parts."""
    return kept_whole(without_rounding_parts(node))


def _compile(
    reading: Reading, clock: Clock, kept: Kept, restore: Restore | None, kinds: Sequence[type[Pass]]
) -> Compiled:
    model, passes = replace(reading.model, kept=kept), []
    for kind in kinds:
        for _ in range(kind.rounds):
            clock.check()
            if not (applied := kind.apply(model)):
                break
            model = applied.after
            passes.append(applied)
    builder, dual_maps = Builder(model.size, kept), {}
    block_terms: list[Term] = []
    for term in clock.over(model.terms):
        dual_maps[term] = builder.add(term)
        block_terms += [term] * (len(builder.sets) - len(block_terms))
    G, blocks = builder.finish(model.lower, model.upper, model.regions)
    starts = np.unique([0, *model.starts, model.size])  # Terms may have added unknowns.
    form = Form(G, blocks, starts=starts[starts < G.size])
    if not reading.walker.parameters:
        kept.clear()
        reading.walker.release()
    return Compiled(reading, passes, G, form, block_terms, dual_maps, restore)
