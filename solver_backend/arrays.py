"""Array types, and the conversions that bring user data into them."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Index = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Sparse: TypeAlias = sp.csr_array

ROUNDING = float(np.finfo(float).eps)
NOISE = 4 * ROUNDING  # The usual error of a sum, relative to its terms.
ZERO = 1e-13  # A sum below this share of its terms is zero, for all that float64 can tell.
LINE = 8  # Entries in a cache line.
MANY = 4096  # Entries, from which it pays to hold equal ones once.


def vector(values: ArrayLike, size: int, name: str, infinite: bool = False) -> Array:
    """A private float64 copy of `values` with `size` entries. A scalar is repeated."""
    return expanded(compact(values, size, name, infinite))


def compact(values: ArrayLike, size: int, name: str, infinite: bool = False) -> Array:
    """`vector`, but many equal entries are `repeated`, and a large read-only array is shared.

    Kernels take only what is `expanded`.
    """
    given = np.asarray(values, dtype=float).reshape(-1)
    if given.size not in (1, size):
        raise ValueError(f"{name} has {given.size} entries: give a scalar or {size} of them.")
    if size > MANY and is_uniform(given):
        require_numbers(given[:1], name, infinite)
        return repeated(given[0], size)
    require_numbers(given, name, infinite)
    is_frozen = isinstance(values, np.ndarray) and values.base is None and not given.flags.writeable
    return given if is_frozen and given.size == size > MANY else np.full(size, given)


def repeated(values: Any, size: int) -> Array:
    """One value, which then takes no memory, or `size` of them. It must not be written to."""
    values = np.asarray(values, dtype=float)
    values = values if values.ndim == 1 else values.reshape(-1)
    return values if values.size == size else np.broadcast_to(values, size)


def held_once(values: Array) -> Array:
    """The vector, as a `repeated` one if its entries are many and equal."""
    return repeated(values[0], values.size) if values.size > MANY and is_uniform(values) else values


def distinct(values: Array) -> Array:
    """The one entry of a `repeated` vector, and any other vector as it is."""
    return values[:1] if values.strides == (0,) else values


def chosen(is_chosen: Mask, values: Array) -> Array:
    """values[is_chosen], where either may be one entry that stands for all."""
    if is_chosen.all():
        return values
    is_chosen, values = np.broadcast_arrays(is_chosen, values)
    return values[is_chosen]


def expanded(values: Array) -> Array:
    """A vector with all its entries in memory. Zeros take none until they are written."""
    if values.flags.writeable:
        return values
    return values.copy() if distinct(values).any() else np.zeros(values.size)


def require_numbers(values: Array, name: str, infinite: bool = False) -> None:
    """Refuse NaN, and inf unless it is allowed."""
    if np.isfinite(values).all():
        return
    if np.isnan(values).any():
        raise ValueError(f"NaN in {name}. Replace it with a number, or leave those entries out.")
    if not infinite:
        raise ValueError(f"inf in {name}. Only a bound may be infinite: use a finite number.")


def as_sparse(matrix: Any) -> Sparse:
    """CSR in float64 with sorted, distinct int32 indices. Never changes its argument."""
    if type(matrix) is np.ndarray and matrix.ndim == 2 and matrix.size:
        return _from_dense(matrix)
    if type(matrix) is not Sparse:
        matrix = Sparse(matrix)
    parts = (matrix.data, matrix.indices, matrix.indptr)
    if (
        [part.dtype for part in parts] == [np.float64, np.int32, np.int32]
        and all(part.flags.carray for part in parts)
        and matrix.has_canonical_format
    ):
        return matrix
    data, indices, indptr = parts
    copies = (data.astype(float), indices.astype(np.int32), indptr.astype(np.int32))
    matrix = csr(*copies, matrix.shape[1])
    matrix.sum_duplicates()
    return matrix


def _from_dense(array: NDArray[Any]) -> Sparse:
    """Several times faster than SciPy, which goes by way of coordinates."""
    (m, n), is_entry = array.shape, array != 0
    if is_entry.all():
        data, columns = array.astype(float, order="C").ravel(), np.arange(n, dtype=np.int32)
        return csr(data, np.tile(columns, m), n * np.arange(m + 1), n)
    places = np.flatnonzero(is_entry)
    starts = places.searchsorted(n * np.arange(m + 1))
    return csr(array.take(places).astype(float, copy=False), places % n, starts, n)


def csr(data: Array, indices: Index, indptr: Index, columns: int) -> Sparse:
    """A CSR matrix around the given arrays."""
    parts = (data, indices.astype(np.int32, copy=False), indptr.astype(np.int32, copy=False))
    return Sparse(parts, shape=(indptr.size - 1, columns))


def selection(index: Index, columns: int, values: ArrayLike = 1.0) -> Sparse:
    """The matrix of x -> values * x[index]."""
    return csr(
        np.full(index.size, values, float), index.ravel(), np.arange(index.size + 1), columns
    )


def stack_rows(matrices: list[Sparse], columns: int) -> Sparse:
    """The matrices one below another, padded on the right with zeros."""
    starts = np.cumsum([0] + [matrix.nnz for matrix in matrices])
    ends = [matrix.indptr[1:] + start for matrix, start in zip(matrices, starts, strict=False)]
    return csr(
        join([matrix.data for matrix in matrices]),
        join([matrix.indices for matrix in matrices], np.int32),
        join([np.zeros(1, np.int32), *ends], np.int32),
        columns,
    )


def join(parts: list[Any], dtype: type = float) -> NDArray[Any]:
    """Concatenate vectors, of which there may be none."""
    return np.concatenate(parts, dtype=dtype, casting="unsafe") if parts else np.zeros(0, dtype)


def aligned_zeros(rows: int, columns: int) -> Array:
    """Zeros that start on a cache line, so that no vector store straddles two."""
    space = np.zeros(rows * columns + LINE)
    first = -space.ctypes.data // space.itemsize % LINE
    return space[first : first + rows * columns].reshape(rows, columns)


def row_of_entries(indptr: Index) -> Index:
    """The row of each stored entry of a CSR matrix."""
    return np.repeat(np.arange(indptr.size - 1, dtype=np.int32), indptr[1:] - indptr[:-1])


def largest(values: Array) -> float:
    """The largest magnitude, or zero if there are no values."""
    return float(max(values.max(initial=0.0), -values.min(initial=0.0)))


def is_uniform(values: Array) -> bool:
    if values.size == 0 or not any(values.strides):
        return True
    return bool(values.flat[0] == values.flat[-1] and values.min() == values.max())


def shrunk(values: Array, amounts: Array) -> Array:
    """The values moved towards zero by the amounts, and no further."""
    return values - np.clip(values, -amounts, amounts)


def over(values: Array | float, sizes: Array) -> Array:
    """The quotient, with zero where a size is zero."""
    return np.divide(values, sizes, out=np.zeros(sizes.size), where=sizes > 0)
