"""Products with H, and solves with H + signs * N, where N is what the cones' scaling leaves."""

import numpy as np

from ....arrays import Array
from ....kernels import ldl
from .conditions import Conditions
from .pattern import Pattern

REGULARISATION, IN_CONES = 1e-9, 1e-8
MOST_REFINEMENTS = 4


class System:
    """Vectors have an entry for each node, and are zero on those that wide cones add."""

    def __init__(self, conditions: Conditions, pattern: Pattern) -> None:
        self.pattern, size, given = pattern, pattern.order.size, conditions.data.size
        self.h, self._own_diagonal, self.scaling, self._y, self._reciprocals = np.zeros((5, size))
        self.h[: conditions.size] = conditions.h
        self._own_diagonal[: conditions.size] = conditions.diagonal
        self.scaling[conditions.size :] = 1.0
        self._all = np.zeros(pattern.sources.size)
        self._all[:given], self.entries = conditions.data, self._all[given:]
        """With `scaling`, the diagonal of N, what the caller fills in before a factorisation."""
        self._H = self._all[pattern.sources]
        self._P = self._H * (pattern.sources < conditions.coupled) if conditions.coupled else None
        self._curvature = self._own_diagonal * pattern.signs
        self._signs, self._ends = pattern.signs[pattern.order], np.empty(size, np.uint32)
        self._shifts = self._signs * np.where(
            pattern.order < conditions.orthant.stop, REGULARISATION, IN_CONES
        )
        self._values = np.empty(pattern.rows.size)

    def _times(self, data: Array | None, diagonal: Array, v: Array) -> Array:
        out, p = diagonal * v, self.pattern
        if data is not None:
            ldl.add_symmetric(p.order, p.indptr, p.nodes, data, v, out)
        return out

    def times(self, w: Array) -> Array:
        """H w."""
        return self._times(self._H, self._own_diagonal, w)

    def curved(self, w: Array) -> Array:
        """(P x, C y)."""
        return self._times(self._P, self._curvature, w)

    def refit(self, nodes: slice, h: Array, curvature: Array) -> None:
        self.h[nodes], self._curvature[nodes], self._own_diagonal[nodes] = h, curvature, -curvature

    def factor(self) -> None:
        p = self.pattern
        self._data = self._all[p.sources] if self.entries.size else self._H
        self._diagonal = self._own_diagonal + p.signs * self.scaling
        shifted = self._diagonal[p.order] + self._shifts
        ldl.factor(
            p.indptr, p.indices, self._data, shifted, self._signs, p.row_starts, p.row_columns,
            p.starts, p.rows, self._ends, self._values, self._reciprocals, self._y,
        )  # fmt: skip

    def _substitute(self, right: Array) -> Array:
        p, out = self.pattern, np.empty(right.size)
        ldl.substitute(
            p.order, p.starts, p.rows, self._values, self._reciprocals, right, self._y, out
        )
        return out

    def solve(self, right: Array, tolerance: float) -> Array:
        """Refined, against the matrix without its regularisation, to that norm of the residual."""
        best, least = (v := self._substitute(right)), np.inf
        for _ in range(MOST_REFINEMENTS if tolerance < np.inf else 0):
            residual = right - self._times(self._data, self._diagonal, v)
            last, error = least, float(residual @ residual) ** 0.5
            if error < least:
                best, least = v, error
            if not tolerance < error < last / 3:
                break
            v = v + self._substitute(residual)
        return best
