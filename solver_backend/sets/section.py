"""A set given as the paper gives it: a cone, A and b."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_sparse, require_numbers, selection, vector
from ..cones import Algebra
from .dual_set import DualSet, Lifting


class Section(DualSet):
    """All y in `cone` with A y = b. The set must be bounded and have a point inside the cone.

    It has no projection, so it is solved by the algorithms "pedi" and "newton".
    """

    has_projection = False
    holds_zero = False

    def __init__(self, cone: Algebra, A: Any, b: ArrayLike) -> None:
        self.cone, self.size = cone, cone.size
        self.A = as_sparse(A if np.ndim(A) == 2 else np.atleast_2d(A)).copy()
        self.A.eliminate_zeros()
        require_numbers(self.A.data, "A")
        if self.A.shape[1] != cone.size:
            raise ValueError(f"A has {self.A.shape[1]} columns, but the cone has {cone.size}.")
        self.b = vector(b, self.A.shape[0], "b")

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        raise ValueError('A Section has no projection: use algorithm="pedi" or "newton".')

    def support(self, s: Array) -> float:
        return self._barrier[0].support(s)

    def start(self) -> Array:
        return self.barrier_step(np.zeros(self.size), 1.0)

    def lifting(self) -> Lifting:
        return Lifting(self.cone, self.A, self.b, selection(np.arange(self.size), self.size))

    def describe(self) -> str:
        return f"{self.cone} cut by {self.b.size} equations"
