"""Solving the Newton system accurately: the choice of factorisation, refinement and fallback."""

from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ... import memory
from ...arrays import Array
from ...clock import Clock
from ...kernels.assembly import residual_norm
from .condensed import Banded, Dense
from .expanded import Pivoted, SparseLDL
from .factorisation import Factorisation
from .nesterov_todd import Scaling
from .program import Program

TOLERANCE = 1e-7  # Of a solve, relative to its right-hand side.
TOO_INACCURATE = 1e-3
MOST_REFINEMENTS = 8
AFFORDABLE = 3e8  # The work of a fallback that is tried however cheap the first choice was.


class System:
    """Starts with the cheapest factorisation, and moves to a sturdier one when that fails."""

    def __init__(
        self, program: Program, clock: Clock, workspace: dict[Hashable, Any], is_proximal: bool
    ) -> None:
        self.is_proximal = is_proximal
        self.program, self.clock, self.workspace, self.error = program, clock, workspace, 0.0
        self._condensed: list[Factorisation] = [Dense(program), Banded(program)]
        entries = program.K.matrix.nnz + (program.P.matrix.nnz if program.P else 0)
        self._ordering_work = 1000.0 * (entries + program.n)
        least_sparse_work = 80 * entries + 50 * (program.n + program.m)  # With its ordering.
        may_be_sparse = min(choice.work for choice in self._condensed) > least_sparse_work
        self.choosing_work = self._ordering_work * may_be_sparse
        """What the first look at `method` costs."""

    @cached_property
    def _first(self) -> Factorisation:
        choices = self._condensed + ([self._sparse] if self.choosing_work else [])
        return min(choices, key=lambda choice: (not memory.fits(choice.bytes), choice.work))

    @cached_property
    def method(self) -> Factorisation:
        return self._first

    @cached_property
    def _sparse(self) -> SparseLDL:
        return self.clock.wait_for(
            lambda: SparseLDL(self.program, self.workspace), self._ordering_work
        )

    def fall_back(self) -> bool:
        """Switch to the next sturdier factorisation, if there is one that can be afforded."""
        if isinstance(self.method, Pivoted) or self.is_proximal:
            return False
        choices: list[Factorisation] = [Pivoted(self.program, self._sparse)]
        if not isinstance(self.method, SparseLDL) and choices[0].work > 1e6:
            choices.insert(0, self._sparse)
        for choice in choices:
            if choice.work < max(AFFORDABLE, 100 * self._first.work) and memory.fits(choice.bytes):
                self.method = choice
                return True
        return False

    def factor(self, N: Scaling, stiffness: float) -> None:
        """`stiffness` is the size of y over that of x, which gives the shifts their units."""
        self.N, self.stiffness = N, stiffness
        self.row_weight = 1 / np.sqrt(N.diagonal / stiffness + stiffness**-2)
        boost = 100.0 if self.is_proximal else 1.0
        while True:
            shift = boost * self.method.regularisation
            factor = partial(self.method.factor, N, shift * stiffness, shift / stiffness)
            try:
                return self.clock.wait_for(factor, self.method.work)
            except np.linalg.LinAlgError:
                if not self.fall_back():
                    boost *= 1000
                    if shift > 1e-3:
                        raise

    def solve(self, a: Array, b: Array, roughly: bool = False) -> tuple[Array, Array]:
        """x and y, refined against the system without its shifts."""
        x, y = self.method.solve(a, b)
        if roughly and self.error < 100 * TOLERANCE:
            return x, y
        size = self._norm(a, b)
        residual = self._residual(a, b, x, y)
        error = self._norm(*residual)
        self.error = error / size if size else 0.0
        for _ in range(MOST_REFINEMENTS):
            if not error > TOLERANCE * size:
                break
            dx, dy = self.method.solve(*residual)
            residual = self._residual(a, b, x + dx, y + dy)
            previous, error = error, min(error, self._norm(*residual))
            if error < previous:
                x, y = x + dx, y + dy
            if error > 0.5 * previous:
                break
        if not error <= TOO_INACCURATE * size and self.fall_back():
            self.factor(self.N, self.stiffness)
            return self.solve(a, b)
        return x, y

    def _residual(self, a: Array, b: Array, x: Array, y: Array) -> tuple[Array, Array]:
        K = self.program.K
        return a - K.add_adjoint(y, self.program.hessian_times(x)), b + self.N.times(y) - K.apply(x)

    def _norm(self, a: Array, b: Array) -> float:
        return residual_norm(a, self.row_weight, b)
