"""The interface of a linear map, and an upper bound on its norm."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..arrays import Array, Sparse
from ..kernels.linear import dot

LANCZOS_STEPS = 100
LANCZOS_MARGIN = 1.05  # On the squared norm, which Lanczos approaches from below.


class Operator(ABC):
    """A linear map K."""

    shape: tuple[int, int]
    work: float
    """The cost of one product with K or K', in operations of about a nanosecond."""

    @abstractmethod
    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        """K x + c."""

    @abstractmethod
    def add_adjoint(self, y: Array, out: Array) -> Array:
        """out += K'y."""

    @property
    @abstractmethod
    def matrix(self) -> Sparse:
        """The entries of K."""

    @property
    @abstractmethod
    def magnitude(self) -> "Operator":
        """|K|, entry by entry. It measures the terms of K x before they cancel."""

    is_explicit = True
    """Whether `matrix` is at hand, and need not be found by probing."""

    def adjoint(self, y: Array) -> Array:
        return self.add_adjoint(y, np.zeros(self.shape[1]))

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        """out += K'(K x + c). Returns |K x + c|^2."""
        s = self.apply(x, c)
        self.add_adjoint(s, out)
        return dot(s, s)

    @cached_property
    def row_sums(self) -> Array:
        """The 1-norm of each row."""
        return self.magnitude.apply(np.ones(self.shape[1]))

    @cached_property
    def norm(self) -> float:
        """An upper bound on the 2-norm.

        It is Gershgorin's bound on K'K where that is nearly tight, as for differences.
        Otherwise it is the converged Lanczos estimate with a margin.
        """
        bound = np.inf
        if self.is_explicit:
            bound = float(self.magnitude.adjoint(self.row_sums).max(initial=0.0))
        if bound == 0:
            return 0.0
        v = np.random.default_rng(0).uniform(-1, 1, self.shape[1])
        v, previous = v / np.sqrt(dot(v, v)), np.zeros_like(v)
        zero = np.zeros(self.shape[0])
        diagonal, beside, estimates = [], [0.0], [0.0] * 10
        for _ in range(LANCZOS_STEPS):
            w = -beside[-1] * previous
            diagonal.append(self.add_normal(v, zero, w))
            w -= diagonal[-1] * v
            estimates.append(eigvalsh_tridiagonal(diagonal, beside[1:], check_finite=False)[-1])
            if estimates[-1] > 0.8 * bound:
                return float(np.sqrt(bound))
            beside.append(np.sqrt(dot(w, w)))
            if beside[-1] <= 1e-10 * estimates[-1] or estimates[-1] < 1.005 * estimates[-10]:
                break
            previous, v = v, w / beside[-1]
        return float(np.sqrt(min(bound, LANCZOS_MARGIN * estimates[-1])))

    def equals(self, other: "Operator") -> bool:
        """Whether both are known to hold the same entries."""
        if not (self.is_explicit and other.is_explicit and self.shape == other.shape):
            return self is other
        a, b = self.matrix, other.matrix
        return a is b or all(
            np.array_equal(getattr(a, part), getattr(b, part))
            for part in ("indptr", "indices", "data")
        )
