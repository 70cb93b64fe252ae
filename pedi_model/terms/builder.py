"""Collecting G and the blocks of the backend's form."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from solver_backend import Block, Quadratic
from solver_backend.arrays import Array, Index, Sparse, as_sparse, join
from solver_backend.kept import Kept
from solver_backend.problem.functions.regions import Region
from solver_backend.problem.operators import Operator, as_operator
from solver_backend.problem.sets import DualSet

from ..affine import Affine, Gather, is_increasing
from ..affine.affine import dense_row
from ..affine.rounding import of_sum


class Diagonal(NamedTuple):
    """The sum of curvature (x[columns] - target)^2 / 2."""

    columns: Index
    curvature: Array
    target: Array

    @staticmethod
    def sum(parts: Sequence["Diagonal"], size: int) -> tuple[Any, Any, float]:
        """The weight, the centre and the constant that they add up to. It stays centred."""
        if not parts:
            return 0.0, 0.0, 0.0
        joined: Any = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        index, curvature, target = joined
        if index.size == size and is_increasing(index):
            return curvature, target, 0.0
        weight, centre = np.bincount(index, curvature, size), np.zeros(size)
        centre[index] = target  # Exact where an unknown has one square; a weighted mean otherwise.
        miss = target - centre[index]
        if not miss.any():
            return weight, centre, 0.0
        centre += np.bincount(index, curvature * miss, size) / np.maximum(weight, 1e-300)
        return weight, centre, curvature @ (target - centre[index]) ** 2 / 2


class Builder:
    """Terms add their parts here. Matrices are made last, when the number of unknowns is known."""

    def __init__(self, size: int, kept: Kept | None = None) -> None:
        self.size, self.constant, self._kept = size, 0.0, kept or Kept()
        self.linear: list[Affine] = []
        """Each adds its rows to G, without their offsets."""
        self.diagonal: list[Diagonal] = []
        self.squares: list[Affine] = []
        """Each adds |rows|^2 / 2 to G."""
        self.quadratic: list[tuple[Affine, Sparse]] = []
        """Each adds x'A'P A x / 2 to G."""
        self.sets: list[DualSet] = []
        self.rows: list[Affine] = []

    def add(self, term: Any) -> Callable[[Array, list[Array]], Array]:
        """Enter a term, and return the way back to its dual."""
        (part, dual), first = self._kept(_part, term, self.size), len(self.sets)
        self.size, self.constant = part.size, self.constant + part.constant
        for name, entries in vars(part).items():
            if isinstance(entries, list):
                getattr(self, name).extend(entries)
        return lambda x, y: dual(x, y[first:])

    def allocate(self, count: int) -> Affine:
        """Further unknowns, which have no bounds."""
        self.size += count
        return Gather.span(self.size - count, count)

    def add_block(
        self, rows: Affine, Y: DualSet, dual: Callable[[Array], Array] = np.asarray
    ) -> Callable[[Array, list[Array]], Array]:
        """Add the maximum of <rows, y> over Y. `dual` turns that y into the term's dual."""
        place = len(self.sets)
        self.sets.append(Y)
        self.rows.append(rows)
        return lambda x, y: dual(y[place])

    def finish(
        self, lower: Array, upper: Array, regions: Sequence[Region]
    ) -> tuple[Quadratic, list[Block]]:
        size = max(self.size, 1)
        if free := size - lower.size:
            lower = join([lower, np.full(free, -np.inf)])
            upper = join([upper, np.full(free, np.inf)])
        kept = self._kept
        weight, centre, constant = kept(Diagonal.sum, self.diagonal, size)
        B, d = kept(_stacked, self.squares, size)
        G = Quadratic(
            size,
            weight=weight,
            centre=centre,
            linear=_slope(self.linear, size),
            constant=self.constant + constant,
            B=B,
            d=d,
            P=kept(_hessian, self.quadratic, size),
            lower=lower,
            upper=upper,
            regions=regions,
        )
        return G, [kept(_block, *pair, size) for pair in zip(self.rows, self.sets, strict=True)]


def _part(term: Any, size: int) -> tuple[Builder, Callable[[Array, list[Array]], Array]]:
    builder = Builder(size)
    return builder, term.add_to(builder)


def _block(rows: Affine, Y: DualSet, size: int) -> Block:
    return Block(rows.operator(size), Y, rows.offset)


def _slope(linear: list[Affine], size: int) -> Array | float:
    if not linear:
        return 0.0
    rows = Affine.stack(linear)
    slope = dense_row(rows.indices, rows.data, size)
    if rows.size > 1:
        slope[np.abs(slope) < dense_row(rows.indices, rows.errors(of_sum(rows.size)), size)] = 0
    return slope


def _stacked(squares: list[Affine], size: int) -> tuple[Operator | None, Array | float]:
    if not squares:
        return None, 0.0
    rows = Affine.stack(squares)
    return as_operator(rows.operator(size), "B"), rows.offset


def _hessian(quadratic: list[tuple[Affine, Sparse]], size: int) -> Operator | None:
    forms = [_congruent(P, rows, size) for rows, P in quadratic]
    if any(rows.is_lazy for rows, _ in quadratic):
        forms = [as_operator(form, "P") for form in forms]
    return as_operator(sum(forms[1:], forms[0]), "P") if forms else None


def _congruent(P: Sparse, rows: Affine, size: int) -> Any:
    if rows.is_lazy:
        K = rows.operator(size)
        return K.T @ (as_operator(P, "P") @ K)
    A = rows.to_sparse(size)
    is_identity = rows.is_selection and np.array_equal(A.indices, np.arange(size))
    if is_identity and (A.data == 1).all():
        return P
    return rows.mix(P).mix(as_sparse(A.T)).to_sparse(size)
