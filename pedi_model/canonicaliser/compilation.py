"""The whole way from a problem to a form, and back from a point to values and duals."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend import Block, Form, Quadratic
from solver_backend.arrays import Array, Index, Mask, join
from solver_backend.clock import Clock
from solver_backend.problem.guesses import typical

from .. import cvxpy_private as private
from . import names, smooth
from .affine import Affine
from .atom_rules import cost
from .balls import Rewritten
from .batches import Batch, merge, require_finite
from .blocks import Piece, piece_of
from .checks import refuse_bad_numbers, require_dcp
from .constraint_rules import rewrite
from .domain import Domain, single_entry_rows, tighten
from .epigraphs import find_epigraphs
from .errors import ComplexFound
from .powers import Powers
from .taps import Taps
from .terms import Duals, Term
from .variables import Unknowns
from .walk import Reuse, Walker


def compile_problem(
    problem: cp.Problem, clock: Clock, reuse: Reuse | None = None, units: Sequence[float] = ()
) -> "Compiled":
    """Compile at the parameters' present values. `reuse` carries work over between calls."""
    require_dcp(problem)
    private.reserve_ids(problem)
    with np.errstate(all="ignore"):  # What is not finite is refused by name.
        try:
            return Compiled(problem, clock, reuse if problem.parameters() else None, units)
        except ComplexFound:
            refuse_bad_numbers(problem)  # Splitting can drop a part that holds NaN.
            real, restore = private.without_complex(problem)
            compiled = Compiled(real, clock, None, units)
            compiled.restore = restore
            return compiled


class Compiled:
    """A problem as a `Form`."""

    restore: Callable[[private.Solution], private.Solution] | None = None
    """Joins real and imaginary parts, if the problem was complex."""

    def __init__(
        self, problem: cp.Problem, clock: Clock, reuse: Reuse | None, units: Sequence[float]
    ) -> None:
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self.variables = problem.variables()
        self.constraints = list(
            {constraint.id: constraint for constraint in problem.constraints}.values()
        )
        self.unknowns, self.powers = Unknowns(), Powers(units)
        self.notes: list[tuple[str, Any]] = []
        """Each reformulation, with the constraint that it applied to."""
        terms = self._read(problem.objective.expr, clock, reuse)
        clock.check()
        self._build(self._eliminate(terms))

    def _read(self, objective: cp.Expression, clock: Clock, reuse: Reuse | None) -> list[Term]:
        implied = [
            (one, variable)
            for variable in self.variables
            for one in self.unknowns.declare(variable)
        ]
        walker = Walker(self.unknowns, clock, reuse, self.powers)
        walker.implied = implied
        rows = walker.deferred(objective).scale(self.sign)
        self.epigraphs = find_epigraphs(rows, self.constraints, walker)
        self.dropped = join([epigraph.columns for epigraph in self.epigraphs.values()], int)
        if self.epigraphs:
            rows = rows.only(~np.isin(rows.indices, self.dropped))
        walker.source = objective
        terms = cost(rows, np.ones(1), walker)
        self.rewritten: list[Rewritten] = []
        for constraint in self.constraints:
            epigraph = self.epigraphs.get(constraint.id)
            rewritten = epigraph.rewritten if epigraph else rewrite(constraint, constraint, walker)
            self.rewritten.append(rewritten)
            terms += rewritten.terms
            if rewritten.note:
                self.notes.append((rewritten.note, constraint))
        while walker.implied:
            terms += rewrite(*walker.implied.pop(), walker).terms
        walker.check_unread()
        self.lowered = [lowered.node for lowered in walker.lowered.values()]
        return [term for term in terms if term.rows.size]

    def _eliminate(self, terms: list[Term]) -> list[Batch]:
        """Merge the terms, and write them in the unknowns that remain."""
        self.names = names.find_names(terms, self.unknowns)
        defining = {name.term for name in self.names}
        self.notes += [(names.NOTE, name.term.source) for name in self.names]
        require_finite([name.term for name in self.names])
        self.original = merge([term for term in terms if term not in defining], self.unknowns.size)
        self.lower, self.upper = self.unknowns.box()
        self.substitution: Affine | None = None
        self.kept: Index | slice = slice(None)
        if not (self.names or self.epigraphs):
            return self.original
        self.substitution, self.kept = names.substitution(
            self.unknowns.size, self.names, self.dropped
        )
        self.lower, self.upper = self.lower[self.kept], self.upper[self.kept]
        return [
            replace(batch, rows=batch.rows.compose(self.substitution)) for batch in self.original
        ]

    def _build(self, batches: list[Batch]) -> None:
        self.batches = batches
        size = kept = self.lower.size
        smooth_part = smooth.smooth_part(batches, size)
        self.domain = Domain(batches, self.lower, self.upper, smooth_part["weight"])

        def allocate(count: int) -> Affine:
            nonlocal size
            size += count
            return Taps.span(size - count, count)

        self.pieces: dict[Batch, Piece] = {}
        for batch in batches:
            left = self.domain.left.get(batch)
            if batch.kind not in smooth.KINDS and (left is None or left.any()):
                self.pieces[batch] = piece_of(batch, left, allocate)
        size = max(size, 1)
        lower, upper = self.lower, self.upper
        if size > kept:
            smooth_part = smooth.smooth_part(batches, size)
            free = np.full(size - kept, np.inf)
            lower, upper = join([lower, -free]), join([upper, free])
        G = Quadratic(size, **smooth_part, lower=lower, upper=upper, regions=self.domain.regions)
        blocks = [
            Block(piece.rows.matrix(size), piece.set, piece.rows.offset)
            for piece in self.pieces.values()
        ]
        self.form = Form(G, blocks)

    def owners(self, is_chosen: Mask) -> list[cp.Variable]:
        """The user's variables that hold any of the form's chosen unknowns."""
        marked = np.zeros(self.unknowns.size, bool)
        marked[self.kept] = is_chosen[: self.lower.size]
        return [one for one in self.variables if marked[self.unknowns.columns[one.id]].any()]

    def better_units(self, x: Array, has_stalled: bool) -> list[float] | None:
        """The units to compile with again, if lowered powers are badly scaled at x."""
        if not self.lowered:
            return None
        full = x if self.substitution is None else self.substitution.at(x)
        units = self.powers.better_units(full)
        if units or not has_stalled:
            return units
        anchor = self.form.anchor
        return self.powers.guessed_units(
            [typical(block.affine(anchor)) for block in self.form.blocks]
        )

    def values(self, x: Array) -> dict[int, Any]:
        """The value of each variable, by id, at a point of the form."""
        full = x if self.substitution is None else self.substitution.at(x)
        if self.names:  # Bounds hold exactly, even where they became rows of a block.
            lower, upper = self.unknowns.box()
            tighten(lower, upper, single_entry_rows(self.original))
            np.clip(full, lower, upper, out=full, where=lower <= upper)
        for epigraph, value in [(one, one.value(full)) for one in self.epigraphs.values()]:
            full[epigraph.columns] = value
        return {variable.id: self.unknowns.value(variable, full) for variable in self.variables}

    def duals(self, x: Array, y: list[Array], is_ray: bool = False) -> dict[int, Any]:
        """The dual value of each constraint, by id. A Farkas ray leaves the objective out."""
        if not self.constraints:
            return {}
        by_batch = {batch: np.zeros(batch.rows.size) for batch in self.batches}
        by_batch |= {
            batch: piece.dual(y_j)
            for (batch, piece), y_j in zip(self.pieces.items(), y, strict=True)
        }
        gradient = self.form.adjoint(y)
        if not is_ray:
            assert isinstance(self.form.G, Quadratic)
            self.form.G.add_gradient(x, gradient)
        self.domain.recover(x, -gradient, by_batch)
        by_term: Duals = {}
        for batch, dual in by_batch.items():
            batch.distribute(dual, by_term)
        if self.names:
            gradient = self._full_gradient(x, by_batch, is_ray)
            by_term |= {name.term: name.dual(gradient) for name in self.names}
        duals = {}
        for constraint, rewritten in zip(self.constraints, self.rewritten, strict=True):
            is_idle = is_ray and constraint.id in self.epigraphs  # It can always be met.
            duals[constraint.id] = _shaped(constraint, rewritten.dual(by_term) * (not is_idle))
        return duals

    def _full_gradient(self, x: Array, by_batch: dict[Batch, Array], is_ray: bool) -> Array:
        """The gradient of the Lagrangian in all the unknowns, without the naming equalities."""
        gradient = np.zeros(self.unknowns.size)
        for batch, original in zip(self.batches, self.original, strict=True):
            dual = by_batch[batch]
            if batch.kind in smooth.KINDS:
                dual = smooth.smooth_gradient(batch, x) * (not is_ray)
            gradient += original.rows.adjoint(dual, gradient.size)
        return gradient


def _shaped(constraint: cp.Constraint, dual: Array) -> Any:
    if isinstance(constraint, cp.SOC | cp.PSD):
        return dual
    return dual.reshape(constraint.shape, order="F") if constraint.shape else float(dual[0])
