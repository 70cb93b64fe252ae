"""One term of the form."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Index, vector
from .operators import as_operator
from .sets import DualSet


class Block:
    """The term max over y in `set` of <K x + c, y>.

    `K` is a dense array, a SciPy sparse matrix, or a `LinearOperator` that has `rmatvec`.
    """

    def __init__(self, K: Any, set: DualSet, c: ArrayLike = 0.0, name: str = "") -> None:
        self.K = as_operator(K, f"K of {name or 'a block'}")
        self.set, self.name = set, name
        if self.K.shape[0] != set.size:
            raise ValueError(f"K has {self.K.shape[0]} rows, but its set has {set.size} entries.")
        self.c = vector(c, set.size, f"c of {name or 'a block'}")

    def affine(self, x: Array, out: Array | None = None) -> Array:
        """s = K x + c."""
        return self.K.apply(x, self.c, out)

    @cached_property
    def selection(self) -> tuple[Index, Array] | None:
        """(index, scale) if K x = scale * x[index]."""
        if not self.K.is_explicit:
            return None
        K = self.K.matrix
        if K.nnz == K.shape[0] and (np.diff(K.indptr) == 1).all() and K.data.all():
            return K.indices.astype(np.intp), K.data
        return None
