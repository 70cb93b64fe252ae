"""A whole cone: the dual set of a conic constraint."""

import numpy as np

from ...arrays import Array, selection
from ...cones import Algebra
from .dual_set import DualCone, Lifting


class Cone(DualCone):
    """All y in the cone of `algebra`. The term is the constraint that -s lies in that cone."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra, self.size = algebra, algebra.size
        self.semidefinite_orders = algebra.semidefinite_orders
        dims, self.balance = algebra.layout()[0], algebra.balance if algebra.has_units else None
        self.groups = np.repeat(np.arange(dims.size), dims)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        return self.algebra.project(v)

    @property
    def work(self) -> float:
        dims, ranks = self.algebra.layout()
        return 1e4 + float(dims @ np.where(ranks > 2, 100 + ranks, 5))

    def interior(self) -> Array:
        return self.algebra.identity()

    def lifting(self) -> Lifting:
        entries = np.arange(self.size)
        no_rows = selection(entries[:0], self.size)
        return Lifting(self.algebra, no_rows, np.zeros(0), selection(entries, self.size))

    def describe(self) -> str:
        return f"cone constraint, {self.algebra}"
