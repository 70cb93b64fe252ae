"""Convolution of an array that continues beyond its edges."""

from math import prod
from typing import Any

import numpy as np

from ...arrays import Array
from .convolution import Shape, convolution
from .operator import Operator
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
    return inside @ picking(places.ravel(), prod(grid))
