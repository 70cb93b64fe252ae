"""Finding the grid of some operators: from their patches, or else in their sparse matrices."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Index, Sparse
from ...kernels.differences import place_rows
from .fields import MOST_COMPONENTS, find_fields
from .grid import LEAST_FILL, WIDEST_CONE, Grid, Place, grid_of_stencils, whole_lines
from .operator import Operator
from .stencil import Stencil


def find_grid(operators: Sequence[Operator], dims: list[int], is_cut: bool = False) -> Grid | None:
    """The grid that holds all the operators, whose cones have `dims` rows each, if any does.

    One that `is_cut` into tiles has planes of one size, and two entries in each row.
    """
    stencils = [K for K in operators if isinstance(K, Stencil)]
    grid = grid_of_stencils(stencils, dims, is_cut) if len(stencils) == len(operators) else None
    if grid and (is_cut or np.count_nonzero(grid.mask) >= LEAST_FILL * grid.mask.size):
        return grid
    return _find_pairs(operators, dims) or (None if is_cut else find_fields(operators, dims))


def _find_pairs(operators: Sequence[Operator], dims: list[int]) -> Grid | None:
    matrices = [rows for K in operators if (rows := K.differences) is not None]
    if len(matrices) < len(operators) or any(K.nnz > 2 * K.shape[0] for K in matrices):
        return None
    n = matrices[0].shape[1]
    grouped = [(K, dim) for K, dim in zip(matrices, dims, strict=True) if dim > 1]
    if max(dims) > WIDEST_CONE or len(grouped) > 1:
        return None
    pattern = _pattern_of_cone(*grouped[0]) if grouped else _pattern_of_rows(matrices)
    if pattern is None:
        return None
    planes, offsets, coefficients = pattern
    offsets, size = np.column_stack([offsets, np.arange(len(offsets))]), n // planes
    reach = whole_lines(int(offsets[:, 2].max()))
    length = whole_lines(size) + 2 * reach
    if sum(K.nnz for K in matrices) / 2 < LEAST_FILL * len(offsets) * length:
        return None
    mask = np.zeros((len(offsets), length), np.uint8)
    taken = np.zeros((1 if grouped else len(offsets), length), np.uint8)
    places = [np.full(K.shape[0], length - 1, np.intp) for K in matrices]  # Always masked.
    for K, dim, place in zip(matrices, dims, places, strict=True):
        layout = (dim, size, reach, offsets, coefficients)
        if not place_rows(K.indptr, K.indices, K.data, *layout, mask, taken, place):
            return None
    fields = [Place(slice(k, k + size), slice(reach, reach + size)) for k in range(0, n, size)]
    balls = np.arange(len(taken) + 1) * (len(offsets) // len(taken))
    rows, shapes = [[Place(slice(None), place)] for place in places], [K.shape for K in matrices]
    return Grid(fields, reach, offsets, coefficients, mask, balls, rows, shapes)


def _pattern_of_cone(K: Sparse, dim: int) -> tuple[int, Index, Array] | None:
    """Read the planes, offsets and coefficients off one cone that has all its rows."""
    count, n = K.shape[0] // dim, K.shape[1]
    sample = np.random.default_rng(0).integers(count, size=32)[:, None] + count * np.arange(dim)
    complete = sample[(K.indptr[sample + 1] - K.indptr[sample] == 2).all(axis=1)]
    if count == 1 or not len(complete):
        return None
    entries = K.indptr[complete[0]][:, None] + np.arange(2)
    first_component = K.indices[: K.indptr[count]]
    planes = n // int(np.ptp(first_component) + 1)
    while n % planes:
        planes -= 1
    plane, columns = np.divmod(K.indices[entries].astype(np.int64), n // planes)
    if (plane[:, 0] != plane[:, 1]).any():
        return None
    return planes, np.column_stack([plane[:, 0], columns - columns.min()]), K.data[entries]


def _pattern_of_rows(matrices: list[Sparse]) -> tuple[int, Index, Array] | None:
    """One component for each kind of row among rows that stand alone."""
    kinds = set()
    for K in matrices:
        if K.nnz % 2:
            return None
        rows = (K.indices[1::2] - K.indices[::2], K.data[::2], K.data[1::2])
        while rows[0].size:
            kind = tuple(part[0] for part in rows)
            kinds.add(kind)
            if len(kinds) > MOST_COMPONENTS or kind[0] <= 0:
                return None
            others = (rows[0] != kind[0]) | (rows[1] != kind[1]) | (rows[2] != kind[2])
            rows = (rows[0][others], rows[1][others], rows[2][others])
    table = np.array(sorted(kinds))
    offsets = np.zeros((len(table), 3), np.int64)
    offsets[:, 2] = table[:, 0]
    return 1, offsets, table[:, 1:].copy()
