"""The unknowns: a range of columns for each variable, as its attributes dictate."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend import memory
from solver_backend.arrays import MANY, Array, held_once, repeated

from .. import cvxpy_compat as private
from ..affine import Affine, Explicit, Gather, Slices, flat
from ..affine.shapes import positions
from . import errors
from .values import Parameters, Values, dense

BYTES_PER_UNKNOWN = 200
BYTES_PER_AXIS = 32  # Of an array's entry, as CVXPY evaluates the differences along that axis.
REMEDY = (
    "Split the problem, or use a machine with more memory. For total variation, "
    "solver_backend.denoise_tv keeps the data and the answer on a cluster."
)


class Unknowns:
    """Hands out columns, and keeps the bounds that attributes put on them."""

    def __init__(self, parameters: Parameters) -> None:
        self.size, self._parameters = 0, parameters
        self.rows: dict[int, Affine] = {}
        """Each variable's entries in terms of the unknowns, by the variable's id."""
        self.columns: dict[int, slice] = {}
        self._bounds: list[tuple[slice, Array, Array]] = []

    def _allocate(self, count: int) -> Gather:
        self.size += count
        return Gather.span(self.size - count, count)

    def declare(self, variable: cp.Variable) -> list[cp.Constraint]:
        """Give `variable` its columns. Returns the constraints that its attributes imply."""
        attributes, start = variable.attributes, self.size
        if attributes["boolean"] or attributes["integer"]:
            raise errors.integers(variable)
        if variable.is_complex():
            raise errors.ComplexFound
        purpose = f"The variable {variable.name()}, of {variable.size:,} entries,"
        each = BYTES_PER_AXIS * variable.ndim if variable.ndim > 1 else BYTES_PER_UNKNOWN
        memory.require(each * variable.size, purpose, REMEDY)
        rows = self.rows[variable.id] = self._layout(variable)
        self.columns[variable.id] = slice(start, self.size)
        cones = (
            [variable >> 0] if attributes["PSD"] else [variable << 0] if attributes["NSD"] else []
        )
        return cones + self._bound(variable, rows)

    def _bound(self, variable: cp.Variable, rows: Affine) -> list[cp.Constraint]:
        """Keep the bounds. If no value meets them they become constraints, which can prove it."""
        if (limits := read_limits(variable, self._parameters)) is None:
            return []
        lower, upper = (
            flat(np.broadcast_to(end, variable.shape) if np.ndim(end) else end) for end in limits
        )
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise errors.bad_number("NaN", f"the bounds of {variable}")
        span, low, high, admits_zeros = self.columns[variable.id], lower, upper, True
        if span.stop - span.start < variable.size:
            lower, upper = repeated(lower, variable.size), repeated(upper, variable.size)
            is_stored = rows.lengths > 0
            low, high = np.full((2, span.stop - span.start), [[-np.inf], [np.inf]])
            np.maximum.at(low, rows.indices - span.start, lower[is_stored])
            np.minimum.at(high, rows.indices - span.start, upper[is_stored])
            admits_zeros = bool(((lower <= 0) & (upper >= 0))[~is_stored].all())
        if not (admits_zeros and (high - low >= 0).all()):
            return [variable >= limits[0], variable <= limits[1]]
        self._bounds.append((span, low, high))
        return []

    def _layout(self, variable: cp.Variable) -> Affine:
        attributes, size = variable.attributes, variable.size
        if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
            places = positions(variable.shape)
            kept, twin = np.unique(np.minimum(places, places.mT).ravel("F"), return_inverse=True)
            return self._allocate(kept.size).take(twin)
        pattern = private.sparsity_pattern(variable)
        if attributes["diag"]:
            pattern = np.diag_indices(variable.shape[0])
        if pattern is None:
            self.size += size
            return Slices.variable(self.size - size, variable.shape)
        stored = np.unique(np.ravel_multi_index(tuple(pattern), variable.shape, order="F"))
        indptr = np.searchsorted(stored, np.arange(size + 1)).astype(np.int32)
        columns = self._allocate(stored.size).indices
        return Explicit(indptr, columns, np.ones(stored.size), np.zeros(size))

    def box(self) -> tuple[Array, Array]:
        """The lower and upper bound of every unknown."""
        if self.size > MANY and not self._bounds:
            return repeated(-np.inf, self.size), repeated(np.inf, self.size)
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for span, low, high in self._bounds:
            lower[span], upper[span] = low, high
        return held_once(lower), held_once(upper)

    def value(self, variable: cp.Variable, x: Array) -> Any:
        """The value of a plain array is a view of x."""
        rows, span = self.rows[variable.id], self.columns[variable.id]
        value = (x[span] if rows.is_sliced else rows.at(x)).reshape(variable.shape, order="F")
        is_diagonal = variable.attributes["diag"]
        return sp.diags_array(value.diagonal(), format="csc") if is_diagonal else value


def read_limits(variable: cp.Variable, parameters: Parameters) -> tuple[Array, Array] | None:
    """The bounds that the attributes set, each a scalar or in the variable's shape."""
    attributes = variable.attributes
    lower: Any = 0.0 if attributes["nonneg"] or attributes["pos"] else -np.inf
    upper: Any = 0.0 if attributes["nonpos"] or attributes["neg"] else np.inf
    if variable.bounds is None:
        return (lower, upper) if 0 in (lower, upper) else None
    values = Values(parameters)
    ends = [
        dense(values.of(end) if isinstance(end, cp.Expression) else end) for end in variable.bounds
    ]
    low, high = (end.reshape(()) if end.size == 1 else end for end in ends)
    return np.maximum(lower, low), np.minimum(upper, high)
