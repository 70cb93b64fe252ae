"""Products, sums and stacks of operators. Each keeps what it can prove of its parts' entries."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ...arrays import Array, Index, Mask, Sparse, as_sparse, is_uniform, stack_rows
from .operator import Operator, Probed, join_columns, require_matrix


class Composition(Operator):
    """outer @ inner."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        self.outer, self.inner, self.work = outer, inner, outer.work + inner.work
        self.shape = (outer.shape[0], inner.shape[1])
        products = outer.entries * inner.entries / max(inner.shape[0], 1)
        self.entries = min(products, float(np.prod(self.shape))) if products < np.inf else np.inf

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return self.outer.apply(self.inner.apply(x), c, out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return self.inner.add_adjoint(self.outer.adjoint(y), out)

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        between = np.zeros(self.inner.shape[0])
        square = self.outer.add_normal(self.inner.apply(x), c, between)
        self.inner.add_adjoint(between, out)
        return square

    def __matmul__(self, inner: Operator) -> Operator:
        return Composition(self.outer, self.inner @ inner)

    def describe(self) -> str:
        return " after ".join(K.describe() for K in (self.outer, self.inner) if not K.is_stored)

    def equals(self, other: Operator) -> bool:
        if not isinstance(other, Composition):
            return False
        return self.outer.equals(other.outer) and self.inner.equals(other.inner)

    @cached_property
    def magnitude(self) -> Operator:
        """Where each entry is a single product, nothing cancels in it."""
        if self.outer.is_thin[0] or self.inner.is_thin[1]:
            return self.outer.magnitude @ self.inner.magnitude
        return Probed(self)

    def squares(self) -> Operator | None:
        """Exact unless the inner map repeats entries, as a boundary does."""
        if not (self.outer.is_thin[0] or any(self.inner.is_thin)):
            return None
        outer, inner = self.outer.squares(), self.inner.squares()
        return outer @ inner if outer and inner else None

    def squared_norm_bound(self) -> float:
        bounds = self.outer.squared_norm_bound(), self.inner.squared_norm_bound()
        return bounds[0] * bounds[1] if all(bounds) else 0.0

    @property
    def has_tight_bound(self) -> bool:
        outer, inner = self.outer, self.inner
        if outer.shape[0] == outer.shape[1] and _only_moves(outer):
            return inner.has_tight_bound
        return _only_moves(inner) and outer.has_tight_bound

    @cached_property
    def _representatives(self) -> Index:
        """For each row of the inner map, a column that stands for all rows it is joined to."""
        roots = np.arange(self.inner.shape[0], dtype=np.int32)
        self.outer.link(roots)
        chosen, is_filled = np.zeros_like(roots), _filled_rows(self.inner)
        chosen[roots[is_filled]] = self.inner.leading_columns[is_filled]
        return chosen[roots]

    def link(self, parent: Index) -> None:
        self.inner.link(parent)
        is_filled = _filled_rows(self.inner)
        join_columns(
            parent, self.inner.leading_columns[is_filled], self._representatives[is_filled]
        )

    @cached_property
    def leading_columns(self) -> Index:
        return self._representatives[self.outer.leading_columns]

    def restricted(self, index: Index) -> Operator:
        inner = self.inner.restricted(index)
        used = np.flatnonzero(_filled_rows(inner)) if inner.is_stored else index[:0]
        return self.outer.restricted(used) @ inner.rows(used) if used.size else self.outer @ inner

    @cached_property
    def matrix(self) -> Sparse:
        require_matrix(self.entries if self.entries < np.inf else 0)
        return as_sparse(self.outer.matrix @ self.inner.matrix)


class Sum(Operator):
    """first + second."""

    def __init__(self, first: Operator, second: Operator) -> None:
        self.first, self.second, self.shape = first, second, first.shape
        self.work, self.entries = first.work + second.work, first.entries + second.entries

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return self.second.apply(x, self.first.apply(x, c), out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return self.second.add_adjoint(y, self.first.add_adjoint(y, out))

    def equals(self, other: Operator) -> bool:
        if not isinstance(other, Sum):
            return False
        return self.first.equals(other.first) and self.second.equals(other.second)

    @cached_property
    def _shared_rows(self) -> Mask:
        return _filled_rows(self.first) & _filled_rows(self.second)

    @cached_property
    def _is_disjoint(self) -> bool:
        """Whether no entry is in both: in the rows that both fill, they fill other columns."""
        rows = self._shared_rows.astype(float)
        first, second = (K.magnitude.adjoint(rows) > 0 for K in (self.first, self.second))
        return not (first & second).any()

    @cached_property
    def magnitude(self) -> Operator:
        return self.first.magnitude + self.second.magnitude if self._is_disjoint else Probed(self)

    def squares(self) -> Operator | None:
        first, second = self.first.squares(), self.second.squares()
        return first + second if first and second and self._is_disjoint else None

    def squared_norm_bound(self) -> float:
        return (
            self.first.squared_norm_bound() ** 0.5 + self.second.squared_norm_bound() ** 0.5
        ) ** 2

    def link(self, parent: Index) -> None:
        self.first.link(parent)
        self.second.link(parent)
        shared = self._shared_rows
        join_columns(
            parent, self.first.leading_columns[shared], self.second.leading_columns[shared]
        )

    @cached_property
    def leading_columns(self) -> Index:
        first, second = self.first.leading_columns, self.second.leading_columns
        return np.where(_filled_rows(self.first), first, second)

    def restricted(self, index: Index) -> Operator:
        return self.first.restricted(index) + self.second.restricted(index)

    @cached_property
    def matrix(self) -> Sparse:
        return as_sparse(self.first.matrix + self.second.matrix)


class Stack(Operator):
    """The rows of each part in turn."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        ends = list(accumulate((K.shape[0] for K in parts), initial=0))
        self.parts, self.shape = parts, (ends[-1], parts[0].shape[1])
        self._pieces = [(K, slice(*rows)) for K, rows in zip(parts, pairwise(ends), strict=True)]
        self.work, self.entries = sum(K.work for K in parts), sum(K.entries for K in parts)

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        out = np.empty(self.shape[0]) if out is None else out
        for K, rows in self._pieces:
            K.apply(x, None if c is None else c[rows], out[rows])
        return out

    def add_adjoint(self, y: Array, out: Array) -> Array:
        for K, rows in self._pieces:
            K.add_adjoint(y[rows], out)
        return out

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        return sum(K.add_normal(x, c[rows], out) for K, rows in self._pieces)

    def equals(self, other: Operator) -> bool:
        if not isinstance(other, Stack) or len(self.parts) != len(other.parts):
            return False
        return all(own.equals(K) for own, K in zip(self.parts, other.parts, strict=True))

    @cached_property
    def magnitude(self) -> Operator:
        return Stack([K.magnitude for K in self.parts])

    def squares(self) -> Operator | None:
        parts = [squares for K in self.parts if (squares := K.squares())]
        return Stack(parts) if len(parts) == len(self.parts) else None

    def squared_norm_bound(self) -> float:
        return sum(K.squared_norm_bound() for K in self.parts)

    def link(self, parent: Index) -> None:
        for K in self.parts:
            K.link(parent)

    @cached_property
    def leading_columns(self) -> Index:
        return np.concatenate([K.leading_columns for K in self.parts])

    def restricted(self, index: Index) -> Operator:
        return Stack([K.restricted(index) for K in self.parts])

    @cached_property
    def matrix(self) -> Sparse:
        return stack_rows([K.matrix for K in self.parts], self.shape[1])


def _filled_rows(K: Operator) -> Mask:
    return K.row_sums > 0


def _only_moves(K: Operator) -> bool:
    """Whether it picks distinct entries and scales them alike."""
    return all(K.is_thin) and K.selection is not None and is_uniform(np.abs(K.selection[1]))
