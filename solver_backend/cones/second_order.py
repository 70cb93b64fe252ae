"""Second-order cones: x = (x_0, x_bar) with x_0 >= |x_bar|."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Index, Sparse, csr, selection
from ..kernels import second_order as kernels
from .algebra import Algebra, Compose, step_to_boundary, whole_number


class SecondOrder(Algebra):
    """`count` cones of `dim` entries, x_0 included. A list as `dim` gives a cone for each."""

    def __init__(self, dim: ArrayLike, count: int = 1) -> None:
        dims = np.asarray(dim, dtype=float).ravel()
        if not ((dims >= 2) & (dims % 1 == 0)).all():
            raise ValueError("A second-order cone has at least 2 entries. For one, use Orthant.")
        self.dims = np.tile(dims.astype(np.int64), whole_number(count, "count"))
        self.starts = np.concatenate([[0], np.cumsum(self.dims)])
        self.heads = self.starts[:-1]
        self.size = int(self.starts[-1])

    def __repr__(self) -> str:
        return f"SecondOrder({np.array2string(self.dims, separator=', ', threshold=6)})"

    def identity(self) -> Array:
        e = np.zeros(self.size)
        e[self.heads] = 1
        return e

    def product(self, x: Array, y: Array) -> Array:
        return self._run(kernels.product, x, y)

    def divide(self, x: Array, y: Array) -> Array:
        return self._run(kernels.divide, x, y)

    def quadratic(self, x: Array, y: Array) -> Array:
        return self._run(kernels.quadratic, x, y)

    def frame(self, x: Array) -> tuple[Array, Array]:
        """The eigenvalues x_0 +- |x_bar| as two columns, and the axis (1, x_bar / |x_bar|)."""
        self._require_elements(x)
        values, axis = np.empty((self.dims.size, 2)), np.empty(self.size)
        kernels.decompose(self.starts, x, values, axis)
        return values, axis

    def spectral(self, x: Array) -> tuple[Array, Compose]:
        values, axis = self.frame(x)

        def compose(new: Array) -> Array:
            out = np.empty(self.size)
            kernels.compose(self.starts, new.reshape(values.shape), axis, out)
            return out

        return values.ravel(), compose

    def Q(self, x: Array) -> Sparse:
        entries = np.arange(self.size)
        determinants = np.repeat(self.frame(x)[0].prod(axis=1), self.dims)
        rows = csr(x, entries, self.starts, self.size)
        reflection = selection(entries, self.size, determinants * (2 * self.identity() - 1))
        return Sparse(2 * rows.T @ rows - reflection)

    def layout(self) -> tuple[Index, Index]:
        return self.dims, np.full(self.dims.size, 2)

    def scaling_point(self, x: Array, y: Array) -> Array:
        return self._run(kernels.scaling_point, x, y)

    def longest_step(self, x: Array, h: Array) -> float:
        self._require_elements(x, h)
        return step_to_boundary(kernels.steepest_exit(self.starts, x, h))

    def _run(self, kernel: Callable[..., None], x: Array, y: Array) -> Array:
        self._require_elements(x, y)
        out = np.empty(self.size)
        kernel(self.starts, x, y, out)
        return out

    def _require_elements(self, *elements: Array) -> None:
        """The kernels do not check their indices."""
        for x in elements:
            if x.shape != (self.size,):
                raise ValueError(f"An element of {self} has shape ({self.size},), not {x.shape}.")
