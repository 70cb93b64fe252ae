"""Finding that a sparse matrix is a convolution.

Away from the edges its rows are copies of each other. They fill a box in the result, which
reveals the shapes of both arrays, and any one of them reveals the kernel.
"""

from itertools import pairwise

import numpy as np

from ...arrays import ZERO, Index, Sparse, csr
from .boundaries import BOUNDARIES, padded_convolution
from .convolution import Shape
from .operator import Operator


def find_convolution(M: Sparse) -> Operator | None:
    """An operator that equals M, to the rounding of each row, on row-major arrays."""
    lengths = np.diff(M.indptr)
    full = np.flatnonzero(lengths == lengths.max())
    if 4 * full.size < M.shape[0] or not lengths.any():
        return None
    inner = _alike(M, full, int(lengths.max()))
    shapes = _shapes(inner, M.indices[M.indptr[inner]], M.shape)
    if shapes is None:
        return None
    (window, grid), row = shapes, inner[inner.size // 2]
    entries = slice(*M.indptr[row : row + 2])
    places = np.array(np.unravel_index(M.indices[entries], grid))
    last = places.max(axis=1)
    kernel = np.zeros(last - places.min(axis=1) + 1)
    kernel[tuple(last[:, None] - places)] = M.data[entries]
    start = tuple((last - np.unravel_index(row, window)).tolist())

    # No entry of the probe is small, so that a difference in any one entry of M shows.
    probe = np.random.default_rng(0).uniform(-1, 1, M.shape[1])
    probe += np.sign(probe)
    expected = M @ probe
    error = ZERO * (csr(np.abs(M.data), M.indices, M.indptr, M.shape[1]) @ np.abs(probe))
    for boundary in BOUNDARIES:
        K = padded_convolution(kernel, grid, start, window, boundary)
        if (np.abs(K.apply(probe) - expected) <= error).all():
            return K
    return None


def _alike(M: Sparse, rows: Index, length: int) -> Index:
    """Those among rows of one length whose columns are spaced as most are."""
    held = M.indices[: M.indptr[rows[-1] + 1]]
    sums = np.add.reduceat(held, M.indptr[: rows[-1] + 1], dtype=np.int64)
    spacing = sums[rows] - length * M.indices[M.indptr[rows]].astype(np.int64)
    return rows[spacing == np.sort(spacing)[rows.size // 2]]


def _shapes(rows: Index, columns: Index, shape: Shape) -> tuple[Shape, Shape] | None:
    """Those of the result and of the array, if the rows and their first columns fill boxes."""
    places, strides = np.column_stack([rows, columns]), [np.ones(2, int)]
    while len(places) > 1:
        is_next = (np.diff(places, axis=0) == strides[-1]).all(axis=1)
        run = len(places) if is_next.all() else int(is_next.argmin()) + 1
        if run == 1:
            return None
        if len(places := places[::run]) > 1:
            strides.append(places[1] - places[0])
    strides.append(np.array(shape))
    if rows.size < 2 or any((b < a).any() or (b % a).any() for a, b in pairwise(strides)):
        return None
    window, grid = np.array([b // a for a, b in pairwise(strides)][::-1]).T.tolist()
    return tuple(window), tuple(grid)
