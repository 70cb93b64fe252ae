"""Convolution of an array that continues beyond its edges."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ...arrays import Array
from .convolution import Shape, convolution
from .operator import Composition, Operator
from .stored import picking

BOUNDARIES = ("constant", "wrap", "symmetric", "reflect", "edge")  # As `np.pad` names them.


def padded_convolution(
    kernel: Array, grid: Shape, start: Shape, window: Shape, boundary: Any
) -> Operator:
    """`convolution`, but outside `grid` the array is as `np.pad` continues it."""
    reach = np.array(kernel.shape) - 1
    margins = np.column_stack([reach - start, np.add(start, window) - grid]).clip(0)
    if boundary == "constant" or not margins.any():
        return convolution(kernel, grid, start, window)
    places = np.pad(np.arange(prod(grid), dtype=np.int32).reshape(grid), margins, boundary)
    inside = convolution(kernel, places.shape, tuple((start + margins[:, 0]).tolist()), window)
    compose = NonnegativeComposition if kernel.min() >= 0 else Composition
    return compose(inside, picking(places.ravel(), prod(grid)))


class NonnegativeComposition(Composition):
    """A kernel without negative taps after a boundary, whose repeated entries cannot cancel."""

    def __matmul__(self, inner: Operator) -> Operator:
        compose = NonnegativeComposition if all(inner.is_thin) else Composition
        return compose(self.outer, self.inner @ inner)

    @cached_property
    def magnitude(self) -> Operator:
        return Composition(self.outer.magnitude, self.inner.magnitude)

    def squared_norm_bound(self) -> float:
        """Gershgorin's bound, with a margin for the magnitudes, which err low."""
        return float(self.magnitude.adjoint(self.row_sums).max()) * (1 + 1e-7)
