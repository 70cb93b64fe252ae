"""Sparse factorisations of the whole quasi-definite system.

Each direction in which a cone's N departs from a multiple of the identity gets a row of its own,
so a cone of any size adds only as many entries as it has rows (Domahidi, Chu and Boyd, 2013).
"""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lapack

from ...arrays import Array, join, row_of_entries
from .factorisation import Factorisation, require_success
from .fill import MOST_FILL, column_counts
from .nesterov_todd import Scaling
from .program import Program
from .superlu import SuperLU

SMALL = 600  # The order below which fill is not worth estimating.


class Expanded(Factorisation):
    """The upper triangle of the system, as a pattern and a way to fill it in."""

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self.balls = program.ball_heads.size
        self.order = program.n + program.m + 2 * program.second_order.dims.size - self.balls

    @cached_property
    def _off_diagonal_P(self) -> tuple[np.ndarray, np.ndarray, Array, Array]:
        """The rows, columns and values above the diagonal, and the diagonal."""
        if not self.program.P:
            return np.zeros(0, int), np.zeros(0, int), np.zeros(0), self.program.weight
        P = self.program.P.matrix
        rows = row_of_entries(P.indptr)
        above = rows < P.indices
        return rows[above], P.indices[above], P.data[above], self.program.weight + P.diagonal()

    @cached_property
    def _triangles(self) -> list[tuple[np.ndarray, ...]]:
        return [np.triu_indices(dim, 1) for _, _, dim in self.program.dense_blocks]

    @cached_property
    def pattern(self) -> tuple[sp.csc_matrix, np.ndarray]:
        """The matrix, and for each stored entry its place in the order that `_fill` uses."""
        program, K, cone = self.program, self.program.K.matrix, self.program.second_order
        n, diagonal = program.n, np.arange(self.order)
        members = n + program.scalar_end + np.arange(cone.size)
        owner = n + program.m + np.repeat(np.arange(cone.dims.size), cone.dims)
        in_balls = program.ball_end - program.scalar_end
        rows = [diagonal, self._off_diagonal_P[0], K.indices, members, members[in_balls:]]
        columns = [diagonal, self._off_diagonal_P[1], n + row_of_entries(K.indptr), owner]
        columns.append(owner[in_balls:] + cone.dims.size - self.balls)
        for (span, count, dim), above in zip(program.dense_blocks, self._triangles, strict=True):
            first = n + span.start + dim * np.arange(count)[:, None]
            rows.append((first + above[0]).ravel())
            columns.append((first + above[1]).ravel())
        row, column = join(rows, np.int64), join(columns, np.int64)
        places = np.argsort(column * self.order + row, kind="stable")
        indptr = np.concatenate([[0], np.bincount(column).cumsum()])
        shape = (self.order, self.order)
        return sp.csc_matrix((np.ones(row.size), row[places], indptr), shape=shape), places

    def _fill(self, N: Scaling, primal_shift: float, dual_shift: float) -> sp.csc_matrix:
        program, cone = self.program, self.program.second_order
        diagonal = [self._off_diagonal_P[3] + primal_shift, -N.diagonal - dual_shift]
        values = [self._off_diagonal_P[2], program.K.matrix.data]
        if cone.size:
            diagonal += [np.ones(cone.dims.size), -np.ones(cone.dims.size - self.balls)]
            roots = np.sqrt(np.abs(N.eigenvalues - N.base[:, None]))
            first, second = N.directions * np.repeat(roots, cone.dims, axis=0).T
            values += [first, second[program.ball_end - program.scalar_end :]]
        for (span, blocks), above in zip(N.blocks, self._triangles, strict=True):
            matrices = blocks.matrices()
            diagonal[1][span] -= np.einsum("kii->ki", matrices).ravel()
            values.append(-matrices[:, above[0], above[1]].ravel())
        matrix, places = self.pattern
        matrix.data = np.concatenate(diagonal + values)[places]
        return matrix

    def solve(self, a: Array, b: Array) -> tuple[Array, Array]:
        solution = self._solve(np.concatenate([a, b, np.zeros(self.order - a.size - b.size)]))
        return solution[: a.size], solution[a.size : a.size + b.size]

    @abstractmethod
    def _solve(self, right: Array) -> Array:
        """The whole solution, with the rows that the cones add."""


class SparseLDL(Expanded):
    """qdldl, whose ordering is kept between iterations and between solves."""

    name = "sparse LDL"
    regularisation = 1e-9

    def __init__(self, program: Program, workspace: dict[Hashable, Any]) -> None:
        super().__init__(program)
        self.workspace = workspace
        fill = sum(count * float(dim) ** 2 for _, count, dim in program.dense_blocks)
        flops = sum(count * float(dim) ** 3 / 3 for _, count, dim in program.dense_blocks)
        if self.order <= SMALL or fill > 1e7:
            fill += 3.0 * (program.K.matrix.nnz + self.order + self._off_diagonal_P[2].size)
            flops += fill**2 / self.order
        else:
            counts = column_counts(self.pattern[0])
            fill, flops = float(counts.sum()), float(counts @ counts)
        self.fill = fill
        self.work = 0.5 * flops + 15 * fill + 30 * self.order
        self.bytes = np.inf if fill > MOST_FILL else 20 * fill + 100 * program.K.matrix.nnz

    def factor(self, N: Scaling, primal_shift: float, dual_shift: float) -> None:
        matrix, kept = self._fill(N, primal_shift, dual_shift), self.workspace
        known, solver = kept.pop("ordering", (None, None))  # An abandoned call keeps its own.
        try:
            if known is matrix or (
                known is not None
                and np.array_equal(known.indptr, matrix.indptr)
                and np.array_equal(known.indices, matrix.indices)
            ):
                solver.update(matrix, upper=True)
            else:
                solver = qdldl.Solver(matrix, upper=True)
        except (ValueError, RuntimeError) as error:
            raise np.linalg.LinAlgError("A pivot is zero.") from error
        self.solver, kept["ordering"] = solver, (matrix, solver)

    def _solve(self, right: Array) -> Array:
        return self.solver.solve(right)


class Pivoted(Expanded):
    """LU with partial pivoting, which needs almost no regularisation: the last resort."""

    name = "pivoted LU"
    regularisation = 1e-15

    def __init__(self, program: Program, sparse: SparseLDL) -> None:
        super().__init__(program)
        # Pivoting on a long row joins all that it holds, so each counts as if it did.
        K = program.K.matrix
        lengths = np.concatenate([np.diff(K.indptr), np.bincount(K.indices)]).astype(float)
        self.is_dense = self.order <= 200 or sparse.fill > self.order**2 / 20
        fill = self.order**2 if self.is_dense else 5 * sparse.fill + float(lengths @ lengths)
        self.work = (
            0.03 * float(self.order) ** 3 if self.is_dense else 20 * sparse.work + 100 * fill
        )
        self.bytes = 24.0 * fill

    def factor(self, N: Scaling, primal_shift: float, dual_shift: float) -> None:
        upper = self._fill(N, primal_shift, dual_shift)
        # Scaling the large diagonal entries to one keeps them from misleading the pivoting.
        self.scale = 1 / np.sqrt(np.maximum(np.abs(upper.diagonal()), 1.0))
        if self.is_dense:
            matrix = upper.toarray()
            matrix += np.triu(matrix, 1).T
            *self.dense, info = lapack.dgetrf(matrix * np.outer(self.scale, self.scale))
            require_success(info)
            return
        scale = sp.diags_array(self.scale)
        self._superlu.factor(sp.csc_matrix(scale @ (upper + sp.triu(upper, 1).T) @ scale))

    @cached_property
    def _superlu(self) -> SuperLU:
        return SuperLU()

    def _solve(self, right: Array) -> Array:
        right = self.scale * right
        return self.scale * (
            lapack.dgetrs(*self.dense, right)[0] if self.is_dense else self._superlu.solve(right)
        )
