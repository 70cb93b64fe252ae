"""Products with a stencil, and matching the rows of a CSR matrix against one."""

from ..arrays import Array, Index
from .jit import kernel

Lines = tuple[Index, Index, int]
"""Where each tap starts, where its lines start from there, and the step along them."""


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
def add_lines(
    length: int, coefficients: Array, read: Lines, source: Array, written: Lines, out: Array
) -> None:
    """Add coefficients[k] source[starts[k] + lines[j] + step i] to the like entry of `out`."""
    (starts, lines, step), (out_starts, out_lines, out_step) = read, written
    for j in range(lines.size):
        for k in range(coefficients.size):
            u, v = source[starts[k] + lines[j] :], out[out_starts[k] + out_lines[j] :]
            a = coefficients[k]
            if step == 1 == out_step:
                for i in range(length):
                    v[i] += a * u[i]
            else:
                for i in range(length):
                    v[out_step * i] += a * u[step * i]
