"""Fitting unknowns to linear equations by least absolute deviations."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from solver_backend.arrays import Array

MOST_STEPS = 30
MOST_DENSE = 150  # Unknowns.
CLOSE = 0.1  # A smaller miss is penalised by its square.


class Deviations:
    """Weighted L1 regression: an outlier pulls no harder than its weight."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._statements: list[Array] = []

    def state(self, summands: list[tuple[float, Any]], target: Any, over: Any, under: Any) -> None:
        """Up to three summands factor * u[index] should add up to `target`.

        Each unit too much costs `over`, and each too little `under`. Arrays make many statements.
        """
        factors, indices = zip(*[*summands, (0, 0), (0, 0)][:3], strict=True)
        columns = np.broadcast_arrays(*factors, *indices, target, over, under)
        self._statements.append(np.array(columns, float))

    def solve(self) -> Array:
        """By iteratively reweighted least squares."""
        table, size = np.hstack(self._statements), self._size
        factors, index, (target, over, under) = table[:3].T, table[3:6].T.astype(int), table[6:]
        places = (index[:, :, None] * size + index[:, None, :]).ravel()
        products = (factors[:, :, None] * factors[:, None, :]).reshape(-1, 9)
        weight, u = np.minimum(over, under), np.zeros(size)
        for _ in range(MOST_STEPS):
            last, entries = u, (weight[:, None] * products).ravel()
            b = np.bincount(index.ravel(), (factors * (weight * target)[:, None]).ravel(), size)
            if size <= MOST_DENSE:
                normal = np.bincount(places, entries, size**2).reshape(size, size)
                u = np.linalg.solve(normal, b).astype(float)
            else:
                u = spsolve(sp.csc_array((entries, np.divmod(places, size)), (size, size)), b)
            if np.abs(u - last).max() < CLOSE / 10:
                break
            miss = (factors * u[index]).sum(axis=1) - target
            weight = np.where(miss > 0, over, under) / np.maximum(np.abs(miss), CLOSE)
        return u
