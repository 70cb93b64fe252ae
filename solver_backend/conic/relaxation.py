"""Leaving out the inequalities that are slack at a point.

One such row can join unknowns of very different sizes. Without it they fall into separate
components, and each gets units of its own.
"""

import numpy as np

from ..arrays import Array, Mask, as_sparse, over, selection, stack_rows
from .rows import Kind, RowStack

SLACK = 1e-3  # Of a row's terms. A row that holds by more is left out.
REFLECTIONS = 20


class Relaxation:
    """The rows that are left out, among the inequalities of each stack that it is applied to."""

    def __init__(self, x: Array, sizes: Array) -> None:
        """`sizes` has that of each entry of x."""
        self._x, self._sizes = x, sizes
        self.violators: list[Array] = []
        """Answers that violated rows which were left out."""

    def apply(self, stack: RowStack) -> None:
        """Make those rows empty. Rows that hold unknowns beyond x stay."""
        n, matrices, constants = self._x.size, [], [np.zeros(0)]
        for rows in stack.of_kind(Kind.NONNEGATIVE):
            K, c, number = rows.K[:, :n], rows.c, np.arange(rows.c.size)
            is_slack = -(K @ self._x + c) > SLACK * (abs(K) @ self._sizes)
            is_slack &= (np.diff(K.indptr) == np.diff(rows.K.indptr)) & (rows.curvature == 0)
            is_slack &= np.diff(K.indptr) > 1  # A bound joins nothing.
            for x in self.violators:
                is_slack &= K @ x + c <= 0
            rows.K = as_sparse(selection(number, c.size, 1.0 - is_slack) @ rows.K)
            rows.K.eliminate_zeros()
            rows.c, rows.dual_map = np.where(is_slack, -1.0, c), (1.0 - is_slack).__mul__
            matrices.append(K[is_slack])
            constants.append(c[is_slack])
        self.K, self.c = stack_rows(matrices, n), np.concatenate(constants)

    def completed(self, x: Array, is_spare: Mask) -> Array:
        """Move the entries that no other term holds, until the rows are met: by reflections
        (Motzkin and Schoenberg, 1954)."""
        n = self._x.size
        squares = self.K.power(2) @ is_spare[:n]
        for _ in range(REFLECTIONS):
            excess = np.maximum(self.K @ x[:n] + self.c, 0.0)
            x[:n] -= is_spare[:n] * (self.K.T @ over(2 * excess, squares))
        return x

    def takes_back(self, x: Array) -> bool:
        """Whether x violates some of the rows. They stay in the next stack."""
        if is_violated := bool((self.K @ x + self.c > 0).any()):
            self.violators.append(x)
        return is_violated
