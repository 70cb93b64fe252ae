"""What users give as K: an array, a sparse matrix, or a SciPy `LinearOperator`."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...arrays import as_sparse, require_numbers
from .matrix_free import MatrixFree, require_adjoint
from .operator import Operator
from .stored import stored


def as_operator(K: Any, name: str = "K") -> Operator:
    """The fastest operator for K, once it is checked."""
    if isinstance(K, Operator):
        return K
    if isinstance(K, LinearOperator):
        if (hidden := MatrixFree(K)).gives_complex:
            raise ValueError(f"{name} must be real. Stack its real and imaginary parts.")
        require_adjoint(hidden, name)
        return hidden
    if np.ndim(K) != 2 or np.iscomplexobj(K):
        raise ValueError(f"{name} must be a real two-dimensional matrix or a LinearOperator.")
    matrix = as_sparse(K)
    require_numbers(matrix.data, name)
    return stored(matrix)
