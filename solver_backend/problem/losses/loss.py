"""The interface of a loss."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import ZERO, Array, Index, Sparse, vector
from ...cones import Semidefinite
from ...kernels.linear import dot
from ..sets import DualSet
from .epigraph import Epigraph


class Hessian(NamedTuple):
    """diag(diagonal) - V'V."""

    diagonal: Array
    V: Sparse | None = None


class Loss(DualSet):
    """The sum of weight f(s) over `count` groups of `dim` rows, for a smooth convex f.

    It is the maximum of <s, y> - h(y) for its conjugate h, so `project` is the prox of h and the
    certificate's gap is that of Fenchel and Young. As in a constraint, it is -s that a domain
    keeps positive. Outside their domains, the loss and h are infinite.
    """

    name: str
    is_bounded = False
    is_curved = True
    groups: Index | None = None
    domain: DualSet | None = None
    """The closure of the domain as a constraint, unless f is finite everywhere."""
    matrices: Semidefinite | None = None
    """Their cone, if f is the log-determinant of packed matrices."""
    falls_forever = False
    """Whether f has no lower bound although it levels off, so that y is never zero."""
    has_inverse = False
    """Whether each row's gradient rises strictly, on all numbers or with a `domain` on s < 0."""

    def __init__(self, count: int, weight: ArrayLike = 1.0, dim: int = 1) -> None:
        self.count, self.dim, self.size = int(count), int(dim), int(count * dim)
        self.weight = vector(weight, count, "The weight")
        if self.weight.min(initial=1.0) <= 0:
            raise ValueError("The weights of a loss must be positive. Leave the other rows out.")

    @property
    def loss(self) -> "Loss":  # type: ignore[override]
        return self

    @abstractmethod
    def values(self, s: Array) -> Array:
        """f on each group."""

    @abstractmethod
    def gradient(self, s: Array) -> Array:
        """That of the loss, which is the best y for s."""

    def subgradient(self, s: Array) -> Array:
        return self.gradient(s)

    def hessian(self, s: Array) -> Hessian:
        """That of the loss, if `has_hessian`."""
        raise NotImplementedError(f"{self.describe()} has no Hessian that a step could use.")

    @property
    def has_hessian(self) -> bool:
        return type(self).hessian is not Loss.hessian

    @abstractmethod
    def h(self, y: Array) -> float:
        """The conjugate."""

    @abstractmethod
    def prox(self, v: Array, sigma: float | Array) -> Array:
        """`project` for a positive sigma: the gradient y at the s with y + sigma s = v."""

    @abstractmethod
    def without_curvature(self) -> DualSet:
        """The closure of the domain of h, whose term is the slope of the loss far out."""

    @abstractmethod
    def epigraph(self, unit: float) -> Epigraph:
        """The loss in terms of cones, which keep most digits where |s| is near `unit`."""

    def inverse(self, y: Array) -> Array:
        """The s at which the gradient is y, if f `has_inverse`."""
        raise NotImplementedError(f"The gradient of {self.name} has no inverse here.")

    def guess(self, s: Array, y: Array) -> Array:
        """A start in place of s, inside the domain, where the gradient is roughly y."""
        return s

    def step_factors(self, s: Array) -> Array | None:
        """If rows are not separate, the sigma that suits s among those that `prox` can take."""
        return None

    def scalar_term(self, scale: Array) -> tuple[int, Array, Array | float] | None:
        """The loss at s = -scale u as a kind of `kernels.scalar_prox`, with its p and q."""
        return None

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        return self.prox(v, sigma) if np.any(sigma) else self.without_curvature().project(v)

    def support(self, s: Array) -> float:
        total = dot(self.weight, self.values(s))
        return np.inf if np.isnan(total) else total

    def without_rounding(self, s: Array, error: Array) -> tuple[float, float]:
        """A loss has no kink to move s to, but its terms may cancel, as in log(1)."""
        slopes = np.nan_to_num(np.abs(self.gradient(s)), posinf=0.0)
        terms = dot(self.weight, np.abs(self.values(s)))
        return self.support(s), terms + dot(slopes, np.minimum(np.abs(s), error / ZERO))

    @property
    def work(self) -> float:
        return 2e4 + 100.0 * self.size

    def describe(self) -> str:
        return f"{self.count} x {self.name}"
