"""The interface of a dual set, and that of a smooth loss, which is a dual set with curvature."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import ZERO, Array, Index, Mask, Sparse, largest, shrunk, vector
from ...cones import Algebra, Semidefinite
from ...kernels.linear import dot
from ..operators import Operator
from .barrier import BarrierSolver, barrier_solver


class Lifting(NamedTuple):
    """A set in the paper's terms: all y = E u with u in the cone and A u = b."""

    cone: Algebra
    A: Sparse
    b: Array
    E: Sparse


class Box(NamedTuple):
    """lower <= y <= upper, with h(y) = curvature y^2 / 2."""

    lower: Array
    upper: Array
    curvature: Array | float


class Radii(NamedTuple):
    radius: Array
    """It may be `repeated`."""
    dim: int | None
    """The dimension of each ball, if the rows come component by component."""


class NormConstraint(NamedTuple):
    """The constraint that a sum of norms is at most t, on the rows (-scale t, s)."""

    scale: float
    penalties: "Callable[[float], list[tuple[slice, DualSet]]]"
    """For a weight: the rows of each norm, and the dual set of the norm times that weight."""


class ConicForm(NamedTuple):
    """A loss as the least <cost, u> over extra unknowns u, under conic constraints on (s, u)."""

    cost: Array
    constraints: "list[tuple[Sparse, DualSet]]"
    """Affine functions, as rows over (1, s, u), that lie in the cone to which the set is dual."""


class Hessian(NamedTuple):
    """diag(diagonal) - V'V."""

    diagonal: Array
    V: Sparse | None = None


class DualSet(ABC):
    """A batch of convex sets Y. A block's term is the maximum over y in Y of <s, y> - h(y).

    A subclass needs `size`, `project` and `support`. With `lifting`, `newton` and `pedi` take it.
    """

    size: int
    is_bounded = True
    is_constraint = False
    """Whether Y is a cone and h is zero, so that the term is the indicator of a constraint."""
    is_curved = False
    """Whether h varies within Y."""
    has_projection = True
    is_norm = False
    """Whether 0 is inside Y, so that the term is least at s = 0 alone."""
    holds_zero = True
    """Whether 0 is in Y, so that the term is never negative."""
    has_common_unit = True
    """Whether the rows of one set share a scale, as they do if rotations mix them."""

    @abstractmethod
    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        """argmin over y in Y of sigma h(y) + |y - v|^2 / 2."""

    @abstractmethod
    def support(self, s: Array) -> float:
        """The value of the term at s. A constraint counts as zero."""

    def h(self, y: Array) -> float:
        """The curvature term. A set without a projection also returns inf outside Y."""
        return 0.0

    def subgradient(self, s: Array) -> Array:
        """A y that attains the term at s. For a constraint it is zero."""
        return self.start() if self.is_constraint else self.project(1e12 / (largest(s) or 1.0) * s)

    def restricted(self, is_kept: Mask) -> "DualSet":
        """The sets of the marked rows, for a `box` or for `balls` that are marked whole."""
        raise NotImplementedError(f"{self.describe()} cannot be split.")

    def without_rounding(self, s: Array, error: Array) -> tuple[float, float]:
        """The term with s moved towards zero by its `error`, and the size of what cancels in it."""
        term = self.support(shrunk(s, error))
        return term, abs(term)

    def describe(self) -> str:
        """Y in a few words."""
        return f"{type(self).__name__} of {self.size} entries"

    @property
    def work(self) -> float:
        """The cost of one projection, in operations of about a nanosecond."""
        return 1.5 * self.size

    def without_curvature(self) -> "DualSet":
        """Y with h = 0, whose term is the recession function of this one."""
        return self

    @cached_property
    def groups(self) -> Index | None:
        """For each row, the number of the set that it belongs to. None if each stands alone."""
        return np.zeros(self.size, np.intp)

    def summed(self, values: Array) -> Array:
        """The sum over the rows of each set."""
        groups = self.groups
        return values if groups is None else np.asarray(np.bincount(groups, values), float)

    def level(self, sizes: Array) -> Array:
        """For each row, the root mean square of `sizes` over its set."""
        if self.groups is None:
            return sizes
        means = self.summed(np.square(sizes)) / np.bincount(self.groups)
        return np.sqrt(means)[self.groups]

    def pooled(self, sizes: Array) -> Array:
        """The `level` of each row, or its own size if the rows of a set share no scale."""
        return self.level(sizes) if self.has_common_unit else sizes

    balance: Callable[[Array], Array] | None = None
    """For rows of the given sizes, factors that equilibrate them and keep the constraint."""

    def interior(self) -> Array | None:
        """For a constraint on cones that are not scalar, a point inside them."""
        return None

    # Structure that algorithms use

    box: Box | None = None
    """Y and h row by row, if Y is a box and h is a diagonal quadratic."""
    balls: Radii | None = None
    """Y as Euclidean balls about zero, if h is zero."""
    curvature: Array
    """The curvature of h in each row, if Y `is_curved` and is not a loss."""
    norm_cone: NormConstraint | None = None
    """The term as a bound on a sum of norms."""
    exponents: Array | None = None
    """If Y is dual to power cones, the alpha of each, with 1 for an exponential cone."""
    loss: "Loss | None" = None
    """The term as a smooth function of s."""
    semidefinite_orders: Sequence[tuple[int, int]] = ()
    """The order and the count of each batch of semidefinite cones in Y's conic form."""

    def at_kink(self, s: Array, y: Array, scale: float) -> Mask | None:
        """The rows that seem to have s = 0 at the optimum, where the objective is `scale`."""
        return None

    # The paper's terms

    def lifting(self) -> Lifting:
        """Y as a slice of a symmetric cone."""
        raise NotImplementedError(f"{self.describe()} is not given as a slice of a cone.")

    @property
    def has_lifting(self) -> bool:
        return type(self).lifting is not DualSet.lifting

    def single_cone_norm(self, K: Operator, c: Array) -> Callable[[Array], float] | None:
        """The norm of s in the paper's rule for one second-order cone, if that rule applies."""
        return None

    @property
    def b0(self) -> float:
        """The paper's b_0 for a bounded Y: the largest trace that one cone's variable has."""
        return self._barrier[0].b0

    def barrier_step(self, s: Array, mu: float) -> Array:
        """The paper's dual step: the y = E u with A u = b, A'z - E's = d and u o d = mu e."""
        solver, E = self._barrier
        return E @ solver.solve(E.T @ s, mu).y

    def step(self, y: Array, s: Array, sigma: float, mu: float) -> None:
        """In place, the barrier step at sigma s, or if mu = 0 the projection of y + sigma s."""
        y[:] = self.barrier_step(s, mu / sigma) if mu else self.project(y + sigma * s, sigma)

    def start(self) -> Array:
        """A point of Y."""
        return np.zeros(self.size) if self.holds_zero else self.project(np.zeros(self.size))

    @cached_property
    def _barrier(self) -> tuple[BarrierSolver, Sparse]:
        cone, A, b, E = self.lifting()
        return barrier_solver(cone, A, b), E


class DualCone(DualSet):
    """A cone Y with h = 0. The term is the constraint that -s lies in the dual cone of Y."""

    is_bounded = False
    is_constraint = True

    def support(self, s: Array) -> float:
        return 0.0


class Loss(DualSet):
    """The sum of weight f(s) over `count` groups of `dim` rows, for a smooth convex f.

    With its conjugate h, the loss is the maximum of <s, y> - h(y). So `project` is the prox of h,
    and the certificate's gap is that of Fenchel and Young. As in a constraint, a domain keeps -s
    positive. Outside their domains, the loss and h are infinite.
    """

    name: str
    is_bounded = False
    is_curved = True
    groups: Index | None = None
    domain: DualSet | None = None
    """The closure of the domain as a constraint, unless f is finite everywhere."""
    matrices: Semidefinite | None = None
    """The cone of the matrices, if f is the log-determinant of packed matrices."""
    falls_forever = False
    """Whether f is unbounded below while its slope tends to zero, so that y is never zero."""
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
        """The gradient of the loss, which is the best y for s."""

    def subgradient(self, s: Array) -> Array:
        return self.gradient(s)

    def hessian(self, s: Array) -> Hessian:
        """The Hessian of the loss, if `has_hessian`."""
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
        """The closure of the domain of h, whose term is the recession function of the loss."""

    @abstractmethod
    def epigraph(self, scale: float) -> ConicForm:
        """The loss in terms of cones, which keep most digits where |s| is near `scale`."""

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
