"""The terms that go into G."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import MANY, Array, Index, Sparse, as_sparse, distinct, repeated

from ..affine import Affine
from ..affine.rounding import of_sum
from .builder import Builder, Diagonal
from .term import Claim, Cost, DualMap

LARGEST_FACTORED = 3000  # The order up to which a quadratic form is written as a sum of squares.


@dataclass(eq=False)
class Smooth(Cost):
    """A differentiable term, whose dual is its gradient."""

    name: ClassVar[str]


@dataclass(eq=False)
class LinearCost(Smooth):
    """sum(s)."""

    name = "a linear cost"

    def growth(self) -> tuple[Array, float]:
        return np.ones(1), 1.0

    def add_to(self, builder: Builder) -> DualMap:
        ones = np.ones(self.rows.size)
        builder.linear.append(self.rows)
        builder.constant += self.rows.offset.sum()
        return lambda x, y: ones


@dataclass(eq=False)
class Squares(Smooth):
    """sum(weight s^2) / 2. A square of one unknown goes on G's diagonal, and any other into B."""

    weight: Array
    name, per_cone = "squares", ("weight",)

    @staticmethod
    def of(rows: Affine, weight: Array) -> "Squares":
        """A large x - z is held as z - x and read-only, so that G can share z as its centre."""
        if rows.is_sliced and rows.is_selection and rows.size > MANY:
            rows = -rows
            rows.offset.flags.writeable = False
        return Squares(rows, weight)

    def growth(self) -> tuple[Array, float]:
        return self.weight, 2.0

    def variety(self, claim: Claim) -> Hashable:
        return self.rows.is_selection

    @cached_property
    def _lengths(self) -> Index | None:
        """The entries that count in each row, or None if each has one."""
        if self.rows.is_selection and self.weight.all():
            return None
        return (2 if self.rows.is_lazy else self.rows.lengths) * (self.weight > 0)

    @property
    def diagonal(self) -> list[Diagonal]:
        rows, weight = self.rows, self.weight
        if self._lengths is not None:
            if not (is_single := self._lengths == 1).any():
                return []
            rows, weight = rows.where(is_single), weight[is_single]
        columns, slope = rows.selection
        curvature = repeated(distinct(weight) * slope**2, rows.size)
        centre = rows.offset if np.array_equal(slope, -1) else 0.0 - rows.offset / slope
        return [Diagonal(columns, curvature, centre)]

    def add_to(self, builder: Builder) -> DualMap:
        rows, weight, lengths = self.rows, self.weight, self._lengths
        builder.diagonal += self.diagonal
        if lengths is not None:
            builder.constant += weight[lengths == 0] @ rows.offset[lengths == 0] ** 2 / 2
            if (is_coupled := lengths > 1).any():
                builder.squares.append(rows.where(is_coupled).scale(np.sqrt(weight[is_coupled])))
        return lambda x, y: weight * rows.at(x)


@dataclass(eq=False)
class QuadraticForm(Smooth):
    """s'P s / 2."""

    P: Sparse
    name = "a quadratic"

    def growth(self) -> tuple[Array, float]:
        return self.P.diagonal(), 2.0

    @classmethod
    def joined(cls, terms: Sequence[Self]) -> tuple[Self, Index | None]:
        P = as_sparse(sp.block_diag([term.P for term in terms]))
        return replace(super().joined(terms)[0], P=P), None

    def add_to(self, builder: Builder) -> DualMap:
        """A few long rows, as the exposures to factors are, stay a product of low rank."""
        rows, P = self.rows, self.P
        is_wide = not rows.is_lazy and rows.lengths.max() > max(2 * rows.size, 16)
        if is_wide and (roots := times_root(P, rows)):
            builder.squares += [roots] if roots.size else []
        else:
            builder.quadratic.append((rows, P))
            if rows.offset.any():
                rounding = of_sum(np.diff(P.indptr)) * (abs(P) @ np.abs(rows.offset))
                linear = Affine.row(P @ rows.offset, rounding).compose(rows)
                builder.linear.append(linear)
                builder.constant += linear.offset[0] / 2
        return lambda x, y: P @ rows.at(x)


def times_root(P: Sparse, rows: Affine) -> Affine | None:
    """R rows, with R'R = P, or None if P is too large to factorise."""
    if P.shape[0] > LARGEST_FACTORED:
        return None
    matrix = P.toarray()
    try:
        root = np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        unit = np.sqrt(np.abs(matrix.diagonal()))  # So that no large entry hides a small one.
        unit[unit == 0] = 1.0
        values, vectors = np.linalg.eigh(matrix / unit / unit[:, None])
        kept = values > 1e-14 * len(values) * values[-1]
        root = (vectors[:, kept] * np.sqrt(values[kept])).T * unit
    return rows.mix(as_sparse(root))
