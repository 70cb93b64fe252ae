"""The terms that are constraints. The rows of a cone follow one another."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import scipy.sparse as sp

from solver_backend import Cone, ExponentialCone, Interval, PowerCone, SecondOrder, Semidefinite
from solver_backend.arrays import Array, Index, Mask, as_sparse, join, largest
from solver_backend.problem.operators import as_operator
from solver_backend.problem.sets import NormCone

from ..affine import Affine
from .builder import Builder
from .term import Claim, DualMap, Term, is_plain


@dataclass(eq=False)
class LinearConstraints(Term):
    """One constraint for each row."""

    constants: Callable[[], Array] | None = None
    """Gives, for each row, the magnitudes of the numbers that its offset is the sum of."""
    least_dual: ClassVar[float]

    def offset_sizes(self) -> Array:
        """The magnitude that each offset's rounding is relative to. Slow, and seldom needed."""
        return np.maximum(self.constants() if self.constants else 0.0, np.abs(self.rows.offset))

    @classmethod
    def joined(cls, terms: Sequence[Self]) -> tuple[Self, Index | None]:
        whole, _ = super().joined(terms)
        return replace(whole, constants=lambda: join([one.offset_sizes() for one in terms])), None

    def substituted(self, inner: Affine) -> Self:
        def constants() -> Array:
            return self.offset_sizes() + abs(self.rows.to_sparse(inner.size)) @ abs(inner.offset)

        return replace(super().substituted(inner), constants=constants)

    def where(self, is_kept: Mask) -> Self:
        """The marked rows."""
        return replace(
            self,
            rows=self.rows.where(is_kept),
            owners=None if self.owners is None else self.owners[is_kept],
            constants=lambda: self.offset_sizes()[is_kept],
        )

    def add_to(self, builder: Builder) -> DualMap:
        rows = self.rows
        if (is_infeasible := rows.offset == np.inf).any():  # x <= -inf is written as 1 <= 0.
            rows = rows.scale(1.0 - is_infeasible).with_offset(
                np.where(is_infeasible, 1, rows.offset)
            )
        return builder.add_block(rows, Interval(rows.size, self.least_dual, np.inf))


@dataclass(eq=False)
class Equalities(LinearConstraints):
    """s = 0."""

    summands: Sequence[Sequence[slice]] = ()
    """For each source, the columns of the variables that stand alone in it."""
    least_dual = -np.inf

    @classmethod
    def joined(cls, terms: Sequence[Self]) -> tuple[Self, Index | None]:
        summands = [term.summands[0] if term.summands else () for term in terms]
        return replace(super().joined(terms)[0], summands=summands), None


@dataclass(eq=False)
class Inequalities(LinearConstraints):
    """s <= 0."""

    least_dual = 0.0

    def slack(self, s: Array) -> Array:
        return np.maximum(-s, 0)

    def has_valid_offset(self) -> Mask:
        return ~np.isnan(self.rows.offset)


@dataclass(eq=False)
class SecondOrderCones(Term):
    """-s lies in second-order cones."""

    @property
    def heads(self) -> Index:
        """The first row of each cone."""
        if self.dims is None:
            return np.arange(0, self.rows.size, self.shape[0])
        return np.cumsum(self.dims) - self.dims

    @property
    def cone(self) -> Cone:
        if self.dims is None:
            return Cone(SecondOrder(self.shape[0], self.rows.size // self.shape[0]))
        return Cone(SecondOrder(self.dims))

    def variety(self, claim: Claim) -> Hashable:
        """Whether they are balls on single unknowns that no others hold."""
        rows, dim = self.rows, self.shape[0]
        is_ball = not (rows.is_lazy or rows.lengths[::dim].any())
        return is_ball and rows.data.size == rows.size - rows.size // dim and claim(rows.indices)

    def mixed(self, variety: Hashable) -> tuple[Self, Hashable]:
        return self, self.shape if variety else None

    def slack(self, s: Array) -> Array:
        slack, heads = np.zeros(s.size), self.heads
        slack[heads] = np.maximum(-s[heads], 0)
        return slack

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(self.rows, self.cone)


@dataclass(eq=False)
class RotatedCones(SecondOrderCones):
    """|t|^2 <= a b with a, b >= 0, for the rows (a, b, t).

    That is |(a - b, 2 t)| <= a + b, where the smaller of a and b loses digits to the larger. So
    the rows are first multiplied by `factors` that keep the inequality and make them alike.
    """

    factors: Array | float = 1.0
    is_audited = True

    def variety(self, claim: Claim) -> Hashable:
        return None

    def slack(self, s: Array) -> Array:
        return np.zeros(s.size)

    def add_to(self, builder: Builder) -> DualMap:
        a, size = self.heads, self.rows.size
        factors = np.broadcast_to(self.factors, size)
        diagonal, above, below = -2 * factors, np.zeros(size - 1), np.zeros(size - 1)
        diagonal[a] = below[a] = -factors[a]
        diagonal[a + 1], above[a] = factors[a + 1], -factors[a + 1]
        M = as_sparse(sp.diags_array([below, diagonal, above], offsets=[-1, 0, 1], format="csr"))
        return builder.add_block(self.rows.mix(M), self.cone, lambda y: y @ M)


@dataclass(eq=False)
class SemidefiniteCones(Term):
    """-s lies in semidefinite cones, for packed rows."""

    def add_to(self, builder: Builder) -> DualMap:
        (order,) = self.shape
        count = 2 * self.rows.size // (order * (order + 1))
        return builder.add_block(self.rows, Cone(Semidefinite(order, count)))


@dataclass(eq=False)
class ExponentialCones(Term):
    """p exp(t / p) <= r, for the rows (p, r, t)."""

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(-self.rows, ExponentialCone(self.rows.size // 3), lambda y: -y)


@dataclass(eq=False)
class PowerCones(Term):
    """|t| <= p^alpha r^(1 - alpha), for the rows (p, r, t)."""

    alpha: Array
    per_cone = ("alpha",)

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(-self.rows, PowerCone(self.alpha), lambda y: -y)


@dataclass(eq=False)
class NormBound(Term):
    """A bound on a sum of norms, kept whole so that it is solved as its penalised twin is."""

    cone: NormCone
    is_audited = True

    def variety(self, claim: Claim) -> Hashable:
        return self.cone

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(self.rows, self.cone)


@dataclass(eq=False)
class OneNormBalls(Term):
    """|s|_1 <= radius."""

    radius: Array
    per_cone = ("radius",)

    def variety(self, claim: Claim) -> Hashable:
        return is_plain(self.rows, claim)

    def slack(self, s: Array) -> Array:
        return np.repeat(np.maximum(self.radius, 0), self.shape[0])

    def add_to(self, builder: Builder) -> DualMap:
        """-sizes <= s <= sizes, and the sizes of each ball sum to at most its radius."""
        rows, n = self.rows, self.rows.size
        slopes = as_operator(rows.operator(builder.size)).row_sums if rows.is_lazy else rows.data
        sizes = builder.allocate(n).scale(largest(slopes) or 1.0)  # In the units of x.
        sums = sizes.sum_over(np.arange(n).reshape(-1, self.shape[0]).T).with_offset(-self.radius)
        stacked = Affine.stack([rows - sizes, -rows - sizes, sums])
        Y = Interval(stacked.size, 0.0, np.inf)
        return builder.add_block(stacked, Y, lambda y: y[:n] - y[n : 2 * n])
