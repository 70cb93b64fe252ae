"""The interface of a linear map, and an upper bound on its norm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ...arrays import Array, Sparse, csr
from ...kernels.linear import dot

LANCZOS_STEPS = 100
MARGIN = 1.05  # On the squared norm, which Lanczos approaches from below.
TIGHT = 0.8  # A bound that the estimate comes this near is good enough.


def lanczos(multiply: Callable[[Array], Array], size: int, enough: float = np.inf) -> float:
    """The largest eigenvalue of a symmetric map, from below. Stops early beyond `enough`."""
    v = np.random.default_rng(0).uniform(-1, 1, size)
    v, previous = v / np.sqrt(dot(v, v)), np.zeros(size)
    diagonal, beside, estimates = [], [0.0], [0.0] * 10
    for _ in range(LANCZOS_STEPS):
        w = multiply(v)
        diagonal.append(dot(w, v))
        w -= diagonal[-1] * v + beside[-1] * previous
        estimates.append(eigvalsh_tridiagonal(diagonal, beside[1:], check_finite=False)[-1])
        beside.append(np.sqrt(dot(w, w)))
        has_settled = beside[-1] <= 1e-10 * estimates[-1] or estimates[-1] < 1.005 * estimates[-10]
        if has_settled or estimates[-1] > enough:
            break
        previous, v = v, w / beside[-1]
    return estimates[-1]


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

    def squares(self) -> Sparse:
        """The square of each entry."""
        K = self.matrix
        return csr(np.square(K.data), K.indices, K.indptr, K.shape[1])

    @cached_property
    def column_squares(self) -> Array:
        """The squared 2-norm of each column."""
        return self.squares().T @ np.ones(self.shape[0])

    @cached_property
    def norm(self) -> float:
        """An upper bound on the 2-norm.

        It is Gershgorin's bound on K'K where that is nearly tight, as for differences.
        Otherwise it is the converged Lanczos estimate with a margin.
        """
        bound, zero = self.squared_norm_bound(), np.zeros(self.shape[0])
        if bound == 0:
            return 0.0

        def normal(v: Array) -> Array:
            product = np.zeros(v.size)
            self.add_normal(v, zero, product)
            return product

        estimate = lanczos(normal, self.shape[1], enough=TIGHT * bound)
        return float(np.sqrt(bound if estimate > TIGHT * bound else min(bound, MARGIN * estimate)))

    def scaled_norm(self, rows: Array | None, columns: Array | None) -> float:
        """`norm`, with each row and column over the root of its factor. That needs the entries."""
        assert rows is None and columns is None
        return self.norm

    def squared_norm_bound(self) -> float:
        """Gershgorin's bound, or inf where it cannot be had or is known to be loose."""
        return np.inf

    def equals(self, other: "Operator") -> bool:
        """Whether both are known to hold the same entries."""
        if not (self.is_explicit and other.is_explicit and self.shape == other.shape):
            return self is other
        a, b = self.matrix, other.matrix
        return a is b or all(
            np.array_equal(getattr(a, part), getattr(b, part))
            for part in ("indptr", "indices", "data")
        )
