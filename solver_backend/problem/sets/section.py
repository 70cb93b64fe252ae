"""A set given as the paper gives it: a cone, A and b."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...arrays import Array, as_sparse, largest, require_numbers, selection, vector
from ...cones import Algebra, Product, SecondOrder
from ...cones.algebra import inverse_root
from ..operators import Operator
from .dual_set import DualSet, Lifting

FEASIBILITY = 1e-10  # How nearly y must lie in the set, relative to its largest entry.


class Section(DualSet):
    """All y in `cone` with A y = b. The set must be bounded and have a point inside the cone.

    The set has no projection, so it needs the algorithms "pedi" or "newton".
    """

    has_projection = False
    holds_zero = False

    def __init__(self, cone: Algebra, A: Any, b: ArrayLike) -> None:
        if not isinstance(cone, Algebra):
            raise ValueError("cone must be an Orthant, SecondOrder, Semidefinite or Product.")
        if np.ndim(A) not in (1, 2) or np.iscomplexobj(A):
            raise ValueError("A must be a real matrix, or a vector for a single row.")
        A = as_sparse(A if np.ndim(A) == 2 else np.atleast_2d(A))
        require_numbers(A.data, "A")
        if A.shape[1] != cone.size:
            raise ValueError(f"A has {A.shape[1]} columns, but the cone has {cone.size} entries.")
        if not A.shape[0]:
            raise ValueError("A has no rows, so the set is not bounded. Use Cone for a whole cone.")
        b = vector(b, A.shape[0], "b")
        # The closed forms look for rows inside the cone, and those have b > 0.
        self.A = as_sparse(sp.diags_array(np.where(b < 0, -1.0, 1.0)) @ A)
        self.A.eliminate_zeros()
        self.cone, self.size, self.b = cone, cone.size, np.abs(b)
        self.semidefinite_orders = cone.semidefinite_orders

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        raise ValueError('A Section has no projection: use algorithm="pedi" or "newton".')

    def support(self, s: Array) -> float:
        return self._barrier[0].support(s)

    def h(self, y: Array) -> float:
        """Infinite outside the set: no projection puts y there, and only there is a gap a bound."""
        slack = FEASIBILITY * largest(y)
        is_on_plane = (np.abs(self.A @ y - self.b) <= slack * abs(self.A).sum(axis=1)).all()
        return 0.0 if is_on_plane and self.cone.eigenvalues(y).min() >= -slack else np.inf

    @property
    def work(self) -> float:
        return self._barrier[0].work

    def start(self) -> Array:
        return self.barrier_step(np.zeros(self.size), 1.0)

    def lifting(self) -> Lifting:
        return Lifting(self.cone, self.A, self.b, selection(np.arange(self.size), self.size))

    def single_cone_norm(self, K: Operator, c: Array) -> Callable[[Array], float] | None:
        cone, *others = Product(self.cone).factors
        if self.b.size != 1 or others or not isinstance(cone, SecondOrder) or cone.dims.size != 1:
            return None
        a = self.A.toarray()[0]
        a = a / cone.eigenvalues(a).min()
        inverse, scaling = cone.inverse(a), cone.apply(inverse_root, a)
        is_orthogonal = largest(K.adjoint(inverse)) <= 1e-10 * K.norm
        if is_orthogonal and abs(inverse @ c) <= 1e-10 * largest(c):
            return lambda s: float(np.linalg.norm(cone.quadratic(scaling, s)))
        return None

    def describe(self) -> str:
        return f"{self.cone} cut by {self.b.size} equations"
