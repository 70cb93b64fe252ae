"""Rows whose coefficients cancel, as in `M == M.T` or the imaginary part of `a.H @ X @ a == 1`.

Each row is judged by its own terms, so the rounding that is left would bind like any other row.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import ZERO, Array, row_of_entries

from ..affine import Affine, flat
from ..tree.values import Parameters, Values

FAR = 2.0**200  # An x beside which the constants of a row do not count.
SUSPECT = 1e-4  # Larger coefficients spare a look at the terms, which would have to exceed 1e12.


def without_cancelled(rows: Affine, expression: Any, parameters: Parameters) -> Affine:
    """The rows of `expression`, with no unknowns in those whose coefficients are all rounding."""
    if rows.is_lazy:
        return rows
    slopes = _slopes(rows)
    is_suspect = (slopes > 0) & (slopes < SUSPECT)
    if not (is_suspect.any() and expression.is_affine()):
        return rows
    is_noise = is_suspect & (slopes <= ZERO / FAR * terms_at(FAR, expression, parameters))
    if not is_noise.any():
        return rows
    return rows.scale(np.where(is_noise, 0.0, 1.0)).with_offset(rows.offset)


def terms_at(entry: float, expression: Any, parameters: Parameters) -> Array:
    """The terms of an affine expression before they cancel, where all unknowns equal `entry`."""

    def given(node: Any) -> Array | None:
        return np.full(node.shape, entry) if isinstance(node, cp.Variable) else None

    return flat(Values(parameters, given).size(expression))


def _slopes(rows: Affine) -> Array:
    """About the sum of each row's absolute coefficients, or less."""
    if rows.is_selection:
        return np.abs(np.atleast_1d(rows.selection[1]))
    if rows.is_dense:
        probe = np.random.default_rng(0).uniform(1, 2, rows.width)
        return np.abs(rows.with_offset(np.zeros(rows.size)).at(probe))
    return np.asarray(np.bincount(row_of_entries(rows.indptr), np.abs(rows.data), rows.size), float)
