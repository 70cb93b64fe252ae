"""Finding differences on a grid in sparse matrices, however the user spelled them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import LINE, Array, Index, Sparse
from ...kernels.differences import place_rows
from .operator import Operator

MOST_COMPONENTS = 12  # Of rows that stand alone.
WIDEST_CONE = 256
LEAST_FILL = 0.25  # Below this share of used places, sparse loops are faster.


@dataclass(frozen=True)
class Stencil:
    """Matrices in the layout that `kernels.wavefront` describes."""

    fields: Sequence[tuple[slice, slice | Index]]
    """For each plane, its entries of x and their positions."""
    reach: int
    offsets: Index
    coefficients: Array
    mask: np.ndarray
    balls: Index
    """The first component of each cone at a position, and then the number of components."""
    places: list[Index]
    """For each matrix, where each row's y lies in the flat padded y."""

    @property
    def planes(self) -> int:
        return len(self.fields)

    @property
    def length(self) -> int:
        return self.mask.shape[1]

    @property
    def norm(self) -> float:
        """An upper bound on the norm of all the matrices together: sqrt(8) for an image."""
        sums, component = np.abs(self.coefficients).sum(axis=1), self.offsets[:, 3]
        squares = sums * np.bincount(component, sums)[component]
        return float(np.sqrt(np.bincount(self.offsets[:, 0], squares).max()))

    def place_radii(self, radii: list[Array], out: Array) -> Array:
        """Write the radii of each matrix's cones into a row of `out` for each ball."""
        ball = np.repeat(np.arange(len(out)), np.diff(self.balls))
        for place, radius in zip(self.places, radii, strict=True):
            component, position = np.divmod(place, self.length)
            out[ball[component], position] = np.resize(radius, place.size)
        return out

    def transposed(self) -> tuple[Index, Array]:
        """For each plane, (component, p, q) and (a, b) of what acts on it, padded with zeros."""
        most = max(2, np.bincount(self.offsets[:, 0]).max())
        columns = np.zeros((self.planes, most, 3), np.int64)
        entries = np.zeros((self.planes, most, 2))
        for plane in range(self.planes):
            own = np.flatnonzero(self.offsets[:, 0] == plane)
            columns[plane, : own.size] = self.offsets[own][:, [3, 1, 2]]
            entries[plane, : own.size] = self.coefficients[own]
        return columns, entries


def find_stencil(operators: list[Operator], dims: list[int]) -> Stencil | None:
    """The stencil that holds all the operators, whose cones have `dims` rows each, if any does."""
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
    places = [np.full(K.shape[0], length - 1, np.uint32) for K in matrices]  # Always masked.
    for K, dim, place in zip(matrices, dims, places, strict=True):
        layout = (dim, size, reach, offsets, coefficients)
        if not place_rows(K.indptr, K.indices, K.data, *layout, mask, taken, place):
            return None
    fields = [(slice(k, k + size), slice(reach, reach + size)) for k in range(0, n, size)]
    balls = np.arange(len(taken) + 1) * (len(offsets) // len(taken))
    return Stencil(fields, reach, offsets, coefficients, mask, balls, places)


def whole_lines(entries: int) -> int:
    """Rounded up, so that every tile starts on a cache line."""
    return -(-entries // LINE) * LINE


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
