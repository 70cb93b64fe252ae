"""The unknowns: a range of columns for each variable, as its attributes dictate."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend import memory
from solver_backend.arrays import Array, Index

from .. import cvxpy_private as private
from . import errors
from .affine import Affine
from .affine_rules import dense
from .shapes import positions
from .taps import Taps, flat

BYTES_PER_UNKNOWN = 200


class Unknowns:
    """Hands out columns, and keeps the bounds that attributes put on them."""

    def __init__(self) -> None:
        self.size = 0
        self.rows: dict[int, Affine] = {}
        """Each variable's entries in terms of the unknowns, by the variable's id."""
        self.columns: dict[int, slice] = {}
        self._bounds: list[tuple[Index, Array, Array]] = []

    def _allocate(self, count: int) -> Taps:
        self.size += count
        return Taps.span(self.size - count, count)

    def declare(self, variable: cp.Variable) -> list[cp.Constraint]:
        """Give `variable` its columns. Returns the constraints that its attributes imply."""
        attributes, start = variable.attributes, self.size
        if attributes["boolean"] or attributes["integer"]:
            raise errors.integers(variable)
        if variable.is_complex():
            raise errors.ComplexFound
        purpose = f"The variable {variable.name()}, of {variable.size:,} entries,"
        remedy = "Split the problem, or use a machine with more memory."
        memory.require(BYTES_PER_UNKNOWN * variable.size, purpose, remedy)
        rows = self.rows[variable.id] = self._layout(variable)
        self.columns[variable.id] = slice(start, self.size)
        lower, upper = _limits(variable)
        if lower is not None or upper is not None:
            is_stored = rows.lengths > 0
            ends = [
                flat(np.broadcast_to(default if end is None else end, variable.shape))[is_stored]
                for end, default in ((lower, -np.inf), (upper, np.inf))
            ]
            if np.isnan(ends).any():
                raise errors.bad_number("NaN", f"the bounds of {variable}")
            if (ends[0] > ends[1]).any():  # Parameters can cross, which makes it infeasible.
                return [variable >= lower, variable <= upper]
            self._bounds.append((rows.indices, ends[0], ends[1]))
        return (
            [variable >> 0] if attributes["PSD"] else [variable << 0] if attributes["NSD"] else []
        )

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
            return self._allocate(size)
        stored = np.unique(np.ravel_multi_index(tuple(pattern), variable.shape, order="F"))
        indptr = np.searchsorted(stored, np.arange(size + 1)).astype(np.int32)
        columns = self._allocate(stored.size).indices
        return Affine(indptr, columns, np.ones(stored.size), np.zeros(size))

    def box(self) -> tuple[Array, Array]:
        """The lower and upper bound of every unknown."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for index, low, high in self._bounds:
            np.maximum.at(lower, index, low)
            np.minimum.at(upper, index, high)
        return lower, upper

    def value(self, variable: cp.Variable, x: Array) -> Any:
        value = self.rows[variable.id].at(x).reshape(variable.shape, order="F")
        return (
            sp.diags_array(value.diagonal(), format="csc") if variable.attributes["diag"] else value
        )


def _limits(variable: cp.Variable) -> tuple[Any, Any]:
    attributes = variable.attributes
    lower: Any
    upper: Any
    lower, upper = (
        None if end is None else dense(end.value if isinstance(end, cp.Expression) else end)
        for end in variable.bounds or (None, None)
    )
    if attributes["nonneg"] or attributes["pos"]:
        lower = 0.0 if lower is None else np.maximum(lower, 0.0)
    if attributes["nonpos"] or attributes["neg"]:
        upper = 0.0 if upper is None else np.minimum(upper, 0.0)
    return lower, upper
