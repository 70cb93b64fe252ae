"""Factorisations of P + K'N^-1 K, in x alone."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...arrays import Array, Sparse, csr, row_of_entries
from ...kernels import runs
from ...kernels.assembly import add_gram, factor_band, solve_band
from ...kernels.threads import chunks, share
from ...problem.operators import Operator
from ...problem.operators.dense import DenseOperator
from ...problem.operators.stored import SparseOperator
from .factorisation import Factorisation, require_success
from .nesterov_todd import Scaling
from .program import Program

WIDEST_BAND = 150
SLAB = 1 << 16  # Entries.
NARROW_BAND = 8  # Up to here, LAPACK spends more on its calls for each column than on arithmetic.
BLAS_FLOP = 0.025  # Operations that one floating-point operation in level-3 BLAS counts for.


class Condensed(Factorisation):
    """Narrow scalar rows are added up entry by entry. The others are kept as a dense array."""

    is_narrow: np.ndarray

    @cached_property
    def wide(self) -> np.ndarray:
        """The other rows. Those of the cones come last."""
        return np.flatnonzero(~self.is_narrow)

    @cached_property
    def wide_rows(self) -> Array:
        if isinstance(self.program.K, DenseOperator) and not self.is_narrow.any():
            return self.program.K.array
        K = self.program.K.matrix
        return (K if self.wide.size == K.shape[0] else K[self.wide]).toarray()

    @cached_property
    def wide_scalars(self) -> np.ndarray:
        return self.wide[self.wide < self.program.scalar_end]

    def gram_work(self) -> float:
        lengths = np.diff(self.program.K.matrix.indptr)[self.is_narrow]
        return 0.6 * float(np.square(lengths, dtype=float).sum())

    def _narrow_part(
        self, N: Scaling, shifts: tuple[float, float], height: int, stride: int
    ) -> Array:
        """The lower triangle from P and the narrow rows, column by column, `height` to each."""
        program, K = self.program, self.program.K.matrix
        self.reciprocal = 1 / (N.diagonal + shifts[1] * self._is_shifted)
        out = np.zeros(program.n * height)
        out[:: stride + 1] = program.weight + shifts[0]
        if program.P:
            rows, columns, data = self._lower_P
            out[rows + stride * columns] += data
        weight = (
            np.where(self.is_narrow, self.reciprocal, 0.0) if self.wide.size else self.reciprocal
        )
        operands = (K.indptr, K.indices, K.data, weight, stride, out)
        if isinstance(program.K, SparseOperator) and program.K.runs is not None:
            runs.add_gram(program.K.runs, *operands)
        else:
            add_gram(*operands)
        return out.reshape(program.n, height).T

    @cached_property
    def _is_shifted(self) -> Array:
        """Only equalities need the full shift."""
        return np.where(self.program.is_equality, 1.0, 1e-6)

    @cached_property
    def _lower_P(self) -> tuple[np.ndarray, np.ndarray, Array]:
        assert self.program.P is not None
        P = self.program.P.matrix
        rows = row_of_entries(P.indptr)
        below = rows >= P.indices
        return rows[below].astype(np.int64), P.indices[below].astype(np.int64), P.data[below]


class Dense(Condensed):
    """Cholesky's method, for few unknowns."""

    name = "dense Cholesky"
    regularisation = 1e-9

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        n, lengths = program.n, np.diff(program.K.matrix.indptr)
        self.is_narrow = (lengths <= 4 + n / 8) & (np.arange(program.m) < program.scalar_end)
        wide = program.m - int(self.is_narrow.sum())
        matrices = sum(4 * cone.count * cone.order**3 for cone, _ in program.semidefinite)
        self.work = (
            BLAS_FLOP * (n**3 / 2 + wide * n**2 + 4 * n * matrices)
            + 3 * n * (n + wide)
            + self.gram_work()
        )
        self.bytes = 16.0 * n * (n + 2 * wide) + 100 * n * bool(matrices) * wide

    def factor(self, N: Scaling, primal_shift: float, dual_shift: float) -> None:
        n, scalars = self.program.n, self.wide_scalars.size
        self.N = N
        S = self._narrow_part(N, (primal_shift, dual_shift), n, n)
        if scalars:
            S += _gram(self.wide_rows[:scalars], np.sqrt(self.reciprocal[self.wide_scalars])).T
        if scalars < self.wide.size:
            cone_rows = N.on_cones(self.wide_rows[scalars:], -0.5)
            S += (cone_rows.T @ cone_rows).T
        S[np.diag_indices(n)] *= 1 + 1e-14  # Outweighs the rounding in the sums.
        self.root, info = lapack.dpotrf(S, lower=True, overwrite_a=True, clean=False)
        require_success(info)

    def solve(self, a: Array, b: Array) -> tuple[Array, Array]:
        K = self.program.K
        x = lapack.dpotrs(self.root, K.add_adjoint(self._divide(b), a.copy()), lower=True)[0]
        return x, self._divide(K.apply(x, -b))

    def _divide(self, b: Array) -> Array:
        out, start = self.reciprocal * b, self.program.scalar_end
        if start < b.size:
            out[start:] = self.N.on_cones(b[start:, None], -1.0)[:, 0]
        return out


class Banded(Condensed):
    """A band, as for a signal, with a low-rank update for equalities, cones and wide rows."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        spans = _row_spans(program.K.matrix)
        self.is_narrow = (spans <= WIDEST_BAND) & ~program.is_equality
        self.is_narrow[program.scalar_end :] = False
        if (spans[self.is_narrow] > 0).sum() < program.n / 50:  # Too few to widen the band for.
            self.is_narrow &= spans == 0
        self.band = int(spans[self.is_narrow].max(initial=0))
        if program.P:
            rows, columns, _ = self._lower_P
            self.band = max(self.band, int((rows - columns).max(initial=0)))
        n, rank = program.n, program.m - int(self.is_narrow.sum())
        self.name = ("banded" if self.band else "diagonal") + " plus low rank" * bool(rank)
        self.work = (
            n * self.band * (0.1 * self.band + 20)
            + self.gram_work()
            + n * rank * (3 + 4 * self.band)
            + BLAS_FLOP * rank**2 * (2 * n + rank / 2)
            + 5 * rank**2
        )
        self.bytes = 16.0 * (n * (self.band + 2 * rank) + rank**2)

    def factor(self, N: Scaling, primal_shift: float, dual_shift: float) -> None:
        S = self._narrow_part(N, (primal_shift, dual_shift), self.band + 1, self.band)
        S[0] *= 1 + 1e-15
        self.solve_band = _band_solver(S)
        if not self.wide.size:
            return
        if self.band:
            schur = self.wide_rows @ self.solve_band(self.wide_rows.T)
        else:
            schur = _gram(self.wide_rows.T, 1 / np.sqrt(S[0]))
        scalars = self.wide_scalars.size
        schur[np.diag_indices(scalars)] += 1 / self.reciprocal[self.wide_scalars]
        schur[scalars:, scalars:] += N.on_cones(np.eye(self.wide.size - scalars), 1.0)
        schur[np.diag_indices(self.wide.size)] *= 1 + 1e-14
        self.schur_root, info = lapack.dpotrf(schur, lower=True)
        require_success(info)

    def solve(self, a: Array, b: Array) -> tuple[Array, Array]:
        K = self.narrow_rows
        x = self.solve_band(K.add_adjoint(self.reciprocal * b, a.copy())[:, None])[:, 0]
        y_wide = b[self.wide]
        if self.wide.size:
            y_wide = lapack.dpotrs(self.schur_root, self.wide_rows @ x - y_wide, lower=True)[0]
            x -= self.solve_band((y_wide @ self.wide_rows)[:, None])[:, 0]
        y = K.apply(x, -b)
        y *= self.reciprocal
        y[self.wide] = y_wide
        return x, y

    @cached_property
    def narrow_rows(self) -> Operator:
        """K with its wide rows emptied."""
        if not self.wide.size:
            return self.program.K
        K = self.program.K.matrix[self.is_narrow]
        ends = np.concatenate([[0], self.is_narrow.cumsum()])
        return SparseOperator(csr(K.data, K.indices, K.indptr[ends], self.program.n))


def _gram(rows: Array, roots: Array) -> Array:
    """The Gram matrix of diag(roots) rows, from slabs that are scaled within the cache."""
    count, n = rows.shape
    height = max(SLAB // n, 4 * n)

    def add_up(start: int, stop: int) -> Array:
        total = np.zeros((n, n))
        for first in range(start, stop, height):
            at = slice(first, min(first + height, stop))
            slab = rows[at] * roots[at, None]
            total += slab.T @ slab
        return total

    return np.sum(share(add_up, chunks(count, rows.size // 3 * (count > 16 * n))), axis=0)


def _band_solver(S: Array) -> Callable[[Array], Array]:
    """Factorise a band in LAPACK's lower storage. The solver takes a matrix of columns."""
    if len(S) == 1:
        diagonal = S[0, :, None]
        return lambda columns: columns / diagonal
    if len(S) <= NARROW_BAND + 1:
        require_success(factor_band(S.T))

        def solve(columns: Array) -> Array:
            rows = np.array(columns.T, order="C")
            solve_band(S.T, rows)
            return rows.T

        return solve
    root, info = lapack.dpbtrf(S, lower=True, overwrite_ab=True)
    require_success(info)
    return lambda columns: lapack.dpbtrs(root, columns, lower=True)[0]


def _row_spans(K: Sparse) -> np.ndarray:
    """The distance from the first to the last column of each row."""
    starts, stops = K.indptr[:-1], K.indptr[1:]
    spans, filled = np.zeros(K.shape[0], int), stops > starts
    spans[filled] = K.indices[stops[filled] - 1] - K.indices[starts[filled]]
    return spans
