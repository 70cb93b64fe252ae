"""A user's own operator."""

from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from solver_backend.problem.operators.matrix_free import MatrixFree, require_adjoint

from .linear import Shape, as_expression, mapped


def apply(operator: Any, x: Any) -> cp.Expression:
    """`operator @ x`, for a real or complex SciPy `LinearOperator` or PyLops operator.

    x is a vector, a matrix with a vector in each column, or an array that is read as `x.ravel()`.
    If it has the `dims` of a PyLops operator, the result has its `dimsd`. Raises `ValueError`
    unless `rmatvec` is the adjoint of `matvec`.
    """
    if isinstance(operator, np.ndarray) or sp.issparse(operator):
        operator = aslinearoperator(operator)
    if not all(hasattr(operator, name) for name in ("shape", "dtype", "matvec")):
        raise TypeError(
            "apply takes a SciPy LinearOperator or a PyLops operator first, and then the "
            f"expression. It was given {type(operator).__name__} first."
        )
    x = as_expression(x)
    product_shape, columns = _result_shape(operator, x.shape)
    count = prod(columns)
    K = MatrixFree(operator, x.is_complex(), count)
    require_adjoint(K, f"the operator {operator!r}")
    vectors = _reshaped(x, (x.size // count, *columns))
    return _reshaped(
        mapped(K, vectors, (prod(product_shape), *columns), "apply"), product_shape + columns
    )


def _result_shape(operator: Any, shape: Shape) -> tuple[Shape, Shape]:
    """The shape of one product, and that of the trailing batch axis, or () if there is none."""
    m, n = map(int, operator.shape)
    input_shape, output_shape = (
        tuple(map(int, getattr(operator, name, [size])))
        for name, size in (("dims", n), ("dimsd", m))
    )
    output_shape = (m,) if getattr(operator, "forceflat", False) else output_shape
    if m and prod(shape):
        if shape == input_shape:
            return output_shape, ()
        if len(shape) == 2 and shape[0] == n:
            return (m,), shape[1:]
        if shape[:-1] == input_shape:
            return output_shape, shape[-1:]
        if prod(shape) == n:
            return (m,), ()
    raise ValueError(
        f"The operator {operator!r} takes {n} entries, but x has the shape {shape}. "
        f"Give it a nonempty array of {n} entries, or a matrix of {n} rows."
    )


def _reshaped(x: cp.Expression, shape: Shape) -> cp.Expression:
    return x if x.shape == shape else cp.reshape(x, shape, order="C")
