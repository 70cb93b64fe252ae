"""Matching the rows of a CSR matrix against the components of a difference stencil."""

import numpy as np

from ..arrays import Array, Index
from .jit import kernel


@kernel
def place_rows(
    indptr: Index, indices: Index, data: Array, dim: int, plane_size: int, reach: int,
    offsets: Index, coefficients: Array, mask: Index, taken: Index, place: Index,
) -> bool:  # fmt: skip
    """Find for each row of K its flat place in the padded y, and set `mask` there.

    The rows of one cone must share a position that no other cone has `taken`. `taken` has a row
    for each ball at a position. Empty rows keep their place. Returns whether all rows fit.
    """
    components, length = mask.shape
    count = (indptr.size - 1) // dim
    for cone in range(count):
        position = -1
        for member in range(dim):
            row = member * count + cone
            k = indptr[row]
            if indptr[row + 1] == k:
                continue
            if indptr[row + 1] != k + 2:
                return False
            found = False
            for d in range(member, components if dim == 1 else member + 1):
                column = indices[k] - offsets[d, 0] * plane_size
                step = offsets[d, 2] - offsets[d, 1]
                if (
                    indices[k + 1] - indices[k] != step
                    or data[k] != coefficients[d, 0]
                    or data[k + 1] != coefficients[d, 1]
                    or not 0 <= column < plane_size - step
                ):
                    continue
                here = column - offsets[d, 1] + reach
                ball = d if taken.shape[0] > 1 else 0
                if here == position or (position < 0 and not taken[ball, here]):
                    position, found = here, True
                    taken[ball, here] = mask[d, here] = 1
                    place[row] = d * length + here
                    break
            if not found:
                return False
    return True


@kernel
def gather(start: int, stop: int, source: Array, place: Index, out: Array) -> None:
    """out = source[place]."""
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = source[place[i]]
