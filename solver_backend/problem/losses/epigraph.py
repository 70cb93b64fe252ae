"""A loss in terms of cones, for `newton`."""

import numpy as np
import scipy.sparse as sp

from ...arrays import Array, Sparse, as_sparse, join, selection
from ..sets import DualSet, ExponentialCone, PowerCone


class Epigraph:
    """The loss as the least <cost, u> over extra unknowns u, under constraints on (s, u).

    Affine functions are sparse rows over (1, s, u), so they add up as they are written.
    """

    def __init__(self, size: int, *costs: Array) -> None:
        """There is one vector of unknowns for each of `costs`."""
        self.cost, ends = join(list(costs)), np.cumsum([1, size, *map(len, costs)])
        self._width = int(ends[-1])
        spans = np.split(np.arange(self._width), ends[:-1])[1:]
        self.variables = [selection(span, self._width) for span in spans]
        """s, and then each vector of unknowns."""
        self.constraints: list[tuple[Sparse, DualSet]] = []
        """Rows that lie in the cone to which the set is dual."""

    def ones(self, count: int) -> Sparse:
        return selection(np.zeros(count, int), self._width)

    def require(self, rows: Sparse, Y: DualSet) -> "Epigraph":
        self.constraints.append((as_sparse(rows), Y))
        return self

    def require_exp(self, t: Sparse, r: Sparse, p: Sparse | None = None) -> "Epigraph":
        """p exp(t / p) <= r, where p is 1 unless it is given."""
        count = t.shape[0]
        rows = _triples(self.ones(count) if p is None else p, r, t)
        return self.require(rows, ExponentialCone(count))

    def require_power(self, p: Sparse, r: Sparse, t: Sparse, alpha: float) -> "Epigraph":
        """|t| <= p^alpha r^(1 - alpha)."""
        return self.require(_triples(p, r, t), PowerCone(np.full(t.shape[0], alpha)))


def _triples(p: Sparse, r: Sparse, t: Sparse) -> Sparse:
    return sp.vstack([p, r, t], "csr")[np.arange(3 * t.shape[0]).reshape(3, -1).T.ravel()]
