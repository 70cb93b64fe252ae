"""Affine maps that hold operators whose matrices are never formed, unless that is cheaper."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, compress

import numpy as np

from solver_backend.arrays import Array, Index, Mask, as_sparse, is_uniform, join, row_of_entries
from solver_backend.problem.operators import Operator, as_operator, stored
from solver_backend.problem.operators.composite import Stack

from .affine import Affine, Explicit, Matrix, row_times
from .gather import Gather

LEAST_ENTRIES = 250_000  # A smaller matrix costs little, and the passes can read it.
LEAST_ROW = 4  # Entries in a row, on average. Shorter rows may be differences on a grid.
LEAST_GAIN = 1.5  # In the speed of a product.
SPARSE_WORK = 0.6  # For each stored entry.
MOST_KEPT = 4_000_000  # Entries of a matrix that is formed for the sake of a few of its rows.


@dataclass(frozen=True, eq=False)
class LazyProduct:
    """x -> K inner(x), where `inner` has no offset."""

    K: Operator
    inner: Affine

    @property
    def size(self) -> int:
        return self.K.shape[0]

    @cached_property
    def work(self) -> float:
        return self.K.work + _work(self.inner)

    @cached_property
    def row_length(self) -> float:
        height, width = self.K.shape
        return self.K.entries / height * max(self.inner.entries / width, 1)

    @cached_property
    def _matrix(self) -> Affine:
        return Affine.of(self.K.matrix.copy(), np.zeros(self.size))

    def expanded(self, outer: Affine) -> Affine:
        """outer(this), stored. A few long rows come from a product with K' each."""
        K = self.K
        by_matrix = outer.entries * K.entries / self.size + K.entries * (K.entries > MOST_KEPT)
        if K.entries == np.inf:  # Probing finds them.
            by_matrix = min(K.shape) * K.work
        if outer.size * (K.work + sum(K.shape)) < by_matrix:
            rows = (outer.take(np.array([i])) for i in range(outer.size))
            left = Affine.stack([row_times(row, K) for row in rows])
        else:
            left = outer.compose(self._matrix)
        return left.compose(self.inner).explicit


def applied(K: Operator, rows: Affine) -> Affine:
    """K times the rows."""
    shift = np.ascontiguousarray(rows.offset)
    offset = K.apply(shift) if shift.any() else np.zeros(K.shape[0])
    product = LazyProduct(K, rows.with_offset(np.zeros(rows.size)))
    return Lazy([product], Gather.span(0, product.size), Affine.constant(offset))


class Lazy(Affine):
    """x -> outer(the results of the products, in turn) + rest(x). Only `rest` has an offset.

    Whatever moves, scales or adds rows acts on `outer` and `rest`, which are stored. So a product
    that is used in many places is computed once.
    """

    is_lazy = True

    def __init__(self, products: Sequence[LazyProduct], outer: Affine, rest: Affine) -> None:
        self.products, self.outer, self.rest = products, outer, rest
        self.size, self.offset = rest.size, rest.offset
        self._starts = list(accumulate((product.size for product in products), initial=0))

    @property
    def stored(self) -> Affine:
        return self.rest

    @property
    def operands(self) -> list[Affine]:
        return [product.inner for product in self.products]

    @property
    def sole_product(self) -> LazyProduct | None:
        """The product that this map is, but for its offset."""
        is_sole = len(self.products) == 1 and self.rest.is_constant
        is_sole = is_sole and _multiple_of_identity(self.outer, self._starts[-1]) == 1
        return self.products[0] if is_sole else None

    # Choosing between the two forms

    @cached_property
    def _uses(self) -> Index:
        """How many entries of `outer` read each product."""
        if len(self.products) == 1:
            return np.array([self.outer.data.size])
        owners = np.searchsorted(self._starts, self.outer.indices, "right") - 1
        return np.bincount(owners, minlength=len(self.products))

    @cached_property
    def entries(self) -> float:  # type: ignore[override]
        lengths = [min(product.row_length, self._width) for product in self.products]
        return self.rest.entries + min(float(self._uses @ lengths), self.size * self._width)

    @cached_property
    def _width(self) -> float:
        """At least the number of columns that the products read."""
        lazy = sum(one._width for one in self.operands if isinstance(one, Lazy))
        return lazy + sum(one.stored.entries for one in self.operands)

    @cached_property
    def work(self) -> float:
        own = sum(one.work for one, uses in zip(self.products, self._uses, strict=True) if uses)
        return own + SPARSE_WORK * (self.outer.entries + self.rest.entries)

    def settled(self) -> Affine:
        is_large = self.size > 1 and self.entries > max(LEAST_ENTRIES, LEAST_ROW * self.size)
        pays = is_large and LEAST_GAIN * self.work < SPARSE_WORK * self.entries
        return self if pays else self.explicit

    @cached_property
    def explicit(self) -> Affine:
        parts, outer = [self.rest], self.outer
        for k in np.flatnonzero(self._uses).tolist():
            first, last = self._starts[k : k + 2]
            own = outer.only((outer.indices >= first) & (outer.indices < last))
            columns = own.indices - np.int32(first)
            own = Explicit(own.indptr, columns, own.data, own.offset, own.rounding)
            parts.append(self.products[k].expanded(own))
        return Affine.sum(parts)

    # Algebra

    def scale(self, factor: Array | float) -> Affine:
        scaled = self.outer.scale(factor).with_offset(np.zeros(self.size))  # Even for inf.
        return Lazy(self.products, scaled, self.rest.scale(factor))

    def take(self, rows: Index) -> Affine:
        return Lazy(self.products, self.outer.take(rows), self.rest.take(rows))

    def mix(self, M: Matrix) -> Affine:
        """A single row is stored at once, so that the placeholders in a sum can be read."""
        mixed = Lazy(self.products, self.outer.mix(M), self.rest.mix(M))
        return mixed.settled() if mixed.size == 1 else mixed

    def only(self, is_kept: Mask) -> Affine:
        return Lazy(self.products, self.outer, self.rest.only(is_kept))

    def with_offset(self, offset: Array) -> Affine:
        return Lazy(self.products, self.outer, self.rest.with_offset(offset))

    def __add__(self, other: Affine) -> Affine:
        if not isinstance(other, Lazy):
            return Lazy(self.products, self.outer, self.rest + other)
        products, (first, second) = _in_common([self, other])
        return Lazy(products, first + second, self.rest + other.rest)

    @classmethod
    def _stack(cls, parts: Sequence[Affine]) -> Affine:
        products, outers = _in_common(parts)
        rests = [part.rest if isinstance(part, Lazy) else part for part in parts]
        return Lazy(products, Affine.stack(outers), Affine.stack(rests))

    def compose(self, inner: Affine) -> Affine:
        parts = [applied(one.K, one.inner.compose(inner)) for one in self.products]
        return self.outer.compose(Affine.stack(parts)) + self.rest.compose(inner)

    # Products

    @property
    def has_finite_matrix(self) -> bool:
        parts = [self.outer, self.rest, *self.operands]
        sums = (one.K.apply(np.ones(one.K.shape[1])) for one in self.products)
        return all(part.has_finite_matrix for part in parts) and all(
            np.isfinite(s).all() for s in sums
        )

    def at(self, x: Array) -> Array:
        results = join([product.K.apply(product.inner.at(x)) for product in self.products])
        return self.outer.at(results) + self.rest.at(x)

    def adjoint(self, y: Array, columns: int) -> Array:
        total, between = self.rest.adjoint(y, columns), self.outer.adjoint(y, self._starts[-1])
        for product, part in zip(self.products, np.split(between, self._starts[1:-1]), strict=True):
            total += product.inner.adjoint(product.K.adjoint(part), columns)
        return total

    def operator(self, columns: int) -> Operator:
        outer, used = self.outer, [k for k, uses in enumerate(self._uses) if uses]
        if not used:
            return as_operator(self.rest.operator(columns))
        products = [self.products[k] for k in used]
        if len(used) < len(self.products):
            outer = self._outer_among(_first_rows(products))
        height = sum(product.size for product in products)
        factor = _multiple_of_identity(outer, height)
        parts = [_operator(one.K, one.inner.scale(factor or 1.0), columns) for one in products]
        K = parts[0] if len(parts) == 1 else Stack(parts)
        K = K if factor else stored(as_sparse(outer.to_sparse(height))) @ K
        return K if self.rest.is_constant else K + as_operator(self.rest.operator(columns))

    def _outer_among(self, first_rows: dict[LazyProduct, int]) -> Affine:
        """`outer`, for results that start at other rows."""
        shifts = np.array([first_rows.get(one, 0) for one in self.products]) - self._starts[:-1]
        if not shifts.any():
            return self.outer
        outer, owners = self.outer, np.searchsorted(self._starts, self.outer.indices, "right") - 1
        moved = (outer.indices + shifts[owners]).astype(np.int32)
        order = np.argsort(row_of_entries(outer.indptr).astype(int) << 32 | moved, kind="stable")
        unsorted = Explicit(outer.indptr, moved, outer.data, outer.offset, outer.rounding)
        return unsorted.picked(order, outer.indptr, outer.offset)


def operators_in(rows: Affine) -> Iterator[Operator]:
    """The operators that the map applies, from the outermost."""
    if isinstance(rows, Lazy):
        for product in compress(rows.products, rows._uses):
            yield product.K
            yield from operators_in(product.inner)


def _work(rows: Affine) -> float:
    return rows.work if isinstance(rows, Lazy) else SPARSE_WORK * rows.entries


def _first_rows(products: Sequence[LazyProduct]) -> dict[LazyProduct, int]:
    starts = accumulate((product.size for product in products), initial=0)
    return dict(zip(products, starts, strict=False))


def _in_common(parts: Sequence[Affine]) -> tuple[list[LazyProduct], list[Affine]]:
    """The distinct products of all the parts, and each part's `outer` for those."""
    products = [one for part in parts if isinstance(part, Lazy) for one in part.products]
    first_rows = _first_rows(list(dict.fromkeys(products)))
    return list(first_rows), [
        part._outer_among(first_rows)
        if isinstance(part, Lazy)
        else Affine.constant(np.zeros(part.size))
        for part in parts
    ]


def _multiple_of_identity(rows: Affine, columns: int) -> float | None:
    if rows.size != columns or not rows.is_selection:
        return None
    index, slopes = rows.selection
    is_multiple = is_uniform(np.atleast_1d(slopes)) and np.array_equal(index, np.arange(columns))
    return float(np.ravel(slopes)[0]) if is_multiple else None


def _operator(K: Operator, inner: Affine, columns: int) -> Operator:
    is_whole = _multiple_of_identity(inner, columns) == 1
    return K if is_whole else K @ as_operator(inner.operator(columns))
