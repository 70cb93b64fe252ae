"""Cumulative sums."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...arrays import Array, Index, Sparse, as_sparse
from .operator import Operator, join_columns
from .probing import require_matrix


class RunningSum(Operator):
    """`cumsum` along the middle axis of a row-major array with three axes."""

    def __init__(self, grid: tuple[int, int, int]) -> None:
        size = int(np.prod(grid))
        self.grid, self.shape, self.work = grid, (size, size), 3.0 * size
        self.key, self.entries = grid, size * (grid[1] + 1) / 2

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return np.add(x.reshape(self.grid).cumsum(1).ravel(), 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        out += y.reshape(self.grid)[:, ::-1].cumsum(1)[:, ::-1].ravel()
        return out

    def describe(self) -> str:
        return f"running sums along lines of {self.grid[1]}"

    @cached_property
    def magnitude(self) -> Operator:
        return self

    def squares(self) -> Operator:
        return self

    def squared_norm_bound(self) -> float:
        """The inverse is a difference, whose singular values are known."""
        return float(2 * np.sin(np.pi / (4 * self.grid[1] + 2))) ** -2

    @property
    def has_tight_bound(self) -> bool:
        return True

    def link(self, parent: Index) -> None:
        join_columns(parent, np.arange(parent.size), self.leading_columns)

    @cached_property
    def leading_columns(self) -> Index:
        columns = np.arange(self.shape[1], dtype=np.int32).reshape(self.grid)
        return np.broadcast_to(columns[:, :1], self.grid).ravel()

    @cached_property
    def matrix(self) -> Sparse:
        require_matrix(self.entries)
        before, length, after = self.grid
        line = sp.kron(sp.csr_array(np.tri(length)), sp.eye_array(after), "csr")
        return as_sparse(sp.kron(sp.eye_array(before), line, "csr"))
