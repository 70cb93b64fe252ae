"""M = diag(own) + B'B + P + the sum of K' diag(h) K, on some of the columns."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import NOISE, Array, Index
from ..kernels.linear import dot
from ..linalg import BLAS_FLOP
from ..linalg.definite import Cholesky
from .functions.coupling import Coupling
from .operators import Operator

LINEAR = 100.0  # The work for each entry of M that its factors may take at any size.
SPARSE_PRODUCT = 100.0  # The work to form and to order a sparse M, for each product of two entries.
JACOBI_SHARES = 5  # Without factors the steps seldom finish, so they get one share of the budget.
NARROW = 30  # A band up to this width takes less work to factorise than to form.


class ConjugateStep(NamedTuple):
    move: Array
    gain: float
    """What it adds to right'p."""
    of_rows: float
    """The share of that from the rows."""
    left: float
    """The most that further steps can add."""


class NormalMatrix:
    """The columns are those of `index`, and `rows` has each K with its weights h."""

    def __init__(
        self, coupling: Coupling, rows: list[tuple[Operator, Array]], own: Array, index: Index
    ) -> None:
        B, self.P, self.own = coupling.B, coupling.P, own
        self.rows = rows + ([(B, np.ones(B.shape[0]))] if B else [])
        if any(index.size < K.shape[1] for K in self._operators):
            self.rows = [(K.restricted(index), h) for K, h in self.rows]
            self.P = self.P and self.P.rows(index).restricted(index)
        self.work = 2e4 + 10 * own.size + sum(2 * K.work for K in self._operators)
        """That of one product."""
        self._known: tuple[Callable[[Array], Array], float] | None = None

    @property
    def _operators(self) -> list[Operator]:
        return [K for K, _ in self.rows] + ([self.P] if self.P else [])

    @cached_property
    def diagonal(self) -> Array:
        """Where the entries are hidden, each column's squares are estimated from its 1-norm."""
        total = self.own + 1e-300
        for K, h in self.rows:
            squares = K.squares()
            total += squares.adjoint(h) if squares else K.magnitude.adjoint(np.sqrt(h)) ** 2
        if self.P:
            total += self.P.row_sums if self.P.diagonal is None else self.P.diagonal
        return total

    def steps(self, right: Array, shift: float, budget: float) -> Iterator[ConjugateStep]:
        """Conjugate gradients on (M + shift diag(M)) p = right, within the `budget` of work."""
        precondition, least = self._known = self._known or self._preconditioner(budget)
        budget /= 1 if least < 1 else JACOBI_SHARES
        direction, z = np.zeros(right.size), precondition(right)
        size, last = dot(right, z), np.inf
        for _ in range(2 + int(min(budget / self.work, 2 * right.size))):
            if not size > 0:
                return
            direction = z + size / last * direction
            product, curvature, of_rows = self._product(direction, shift)
            length, last = size / curvature, size
            size = dot(right := right - length * product, z := precondition(right))
            left = size * max(least / shift, 1.0)
            yield ConjugateStep(length * direction, length * last, length**2 * of_rows, left)

    def _product(self, p: Array, shift: float) -> tuple[Array, float, float]:
        """(M + shift diag(M)) p, p times that as a sum of squares, and the rows' part of it."""
        out = (self.own + shift * self.diagonal) * p
        curvature, of_rows = dot(p, out), 0.0
        if self.P:
            out += (Pp := self.P.apply(p))
            curvature += abs(dot(p, Pp))
        for K, h in self.rows:
            weighted = h * (Kp := K.apply(p))
            K.add_adjoint(weighted, out)
            of_rows += dot(Kp, weighted)
        return out, curvature + of_rows, of_rows

    def _preconditioner(self, budget: float) -> tuple[Callable[[Array], Array], float]:
        """A solver for M + shift diag(M), and the least shift that rounding allows, if factors cost
        less than the `budget` or grow only with the size. Otherwise Jacobi's, with shift 1."""
        diagonal = self.diagonal
        if all(K.is_stored and K.band == 0 for K in self._operators) or not diagonal.size:
            return (lambda r: r / diagonal), NOISE
        M = self._matrix(budget)
        budget += 0 if M is None else LINEAR * M.size
        if M is not None and (cholesky := Cholesky(M, budget)).work <= budget:
            for more in NOISE * 100.0 ** np.arange(4):
                if solve := cholesky.solver(more * diagonal):
                    return solve, more
        return (lambda r: r / diagonal), 1.0

    def _matrix(self, budget: float) -> Array | sp.sparray | None:
        n, operators = self.own.size, self._operators
        reading = sum(n * K.work if K.entries == np.inf else K.entries for K in operators)
        dense = reading + n * n * (2 + BLAS_FLOP * (n / 3 + reading / max(n, 1)))
        products = n + sum(K.entries**2 / max(K.shape[0], 1) for K in operators)
        sparse = 1e6 + SPARSE_PRODUCT * products
        if dense <= min(sparse, budget):
            own = np.diag(self.own) + (self.P.matrix.toarray() if self.P else 0.0)
            return sum((K.gram(h) for K, h in self.rows), own)
        if sparse > budget and not all(K.is_stored and K.band <= NARROW for K in operators):
            return None
        M = sp.diags_array(self.own).tocsr() + (self.P.matrix if self.P else 0)
        for K, h in self.rows:
            is_short = np.diff(K.matrix.indptr) <= np.sqrt(4 * products)
            M = M + K.matrix.T @ (sp.diags_array(h * is_short) @ K.matrix)
        return M
