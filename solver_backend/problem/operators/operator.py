"""The interface of a linear map, and the lazy products, sums and adjoints of any such maps."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array, Index, Mask, Sparse, as_sparse, is_uniform
from ...kernels.assembly import add_gram
from ...kernels.linear import dot, link
from .lanczos import lanczos
from .probing import impulse_responses, require_matrix

MARGIN = 1.05  # On the squared norm, which Lanczos approaches from below.
TIGHT = 0.8  # A bound that the estimate comes this near is good enough.
PROBES = 4
DENSE_SHARE = 0.2  # Of nonzero entries, above which BLAS forms K'K sooner than a sparse loop.
STORED_GAIN = 5  # The ratio of entries to a product's work, up to which columns are stored.
GRAM_ROWS = 1024  # Scaled at a time, so that the matrix is not copied.


class Operator(ABC):
    """A linear map K. A subclass needs `shape`, `work`, `apply` and `add_adjoint`.

    All else follows from those. Whatever a subclass knows of its entries makes solves faster.
    """

    shape: tuple[int, int]
    work: float
    """The cost of one product with K or K', in operations of about a nanosecond."""

    @abstractmethod
    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        """K x + c. `out` may be c."""

    @abstractmethod
    def add_adjoint(self, y: Array, out: Array) -> Array:
        """out += K'y."""

    def adjoint(self, y: Array) -> Array:
        return self.add_adjoint(y, np.zeros(self.shape[1]))

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        """out += K'(K x + c). Returns |K x + c|^2."""
        s = self.apply(x, c)
        self.add_adjoint(s, out)
        return dot(s, s)

    def __matmul__(self, inner: "Operator") -> "Operator":
        return Composition(self, inner)

    def __add__(self, other: "Operator") -> "Operator":
        return Sum(self, other)

    @property
    def T(self) -> "Operator":
        return Adjoint(self)

    def describe(self) -> str:
        """The map and how it is applied, in a few words."""
        return f"a {self.shape[0]} x {self.shape[1]} operator"

    key: tuple[Any, ...] = ()
    """The operators, arrays and numbers that determine the map among those of its class."""

    def equals(self, other: "Operator") -> bool:
        """Whether both are known to be the same map."""
        is_alike = type(self) is type(other) and 0 < len(self.key) == len(other.key)
        return self is other or (is_alike and all(map(_are_equal, self.key, other.key)))

    # Sizes

    @cached_property
    def magnitude(self) -> "Operator":
        """The map v -> |K| v for v >= 0, or a lower bound on it where entries are hidden."""
        return Probed(self)

    @cached_property
    def row_sums(self) -> Array:
        """The 1-norm of each row."""
        return self.magnitude.apply(np.ones(self.shape[1]))

    def squares(self) -> "Operator | None":
        """The map with each entry squared, or an estimate, where that is cheap."""
        return None

    @cached_property
    def column_squares(self) -> Array | None:
        """The squared 2-norm of each column."""
        squares = self.squares()
        return squares.adjoint(np.ones(self.shape[0])) if squares else None

    @property
    def diagonal(self) -> Array | None:
        """The diagonal of a square K, where it is stored."""
        return None

    @cached_property
    def norm(self) -> float:
        """An upper bound on the 2-norm: `squared_norm_bound` where that is nearly tight, as for
        differences, and otherwise the converged Lanczos estimate with a margin."""
        bound = self.squared_norm_bound()
        return bound**0.5 if bound == 0 or self.has_tight_bound else self.estimated_norm(bound)

    def estimated_norm(self, bound: float) -> float:
        zero = np.zeros(self.shape[0])

        def normal(v: Array) -> Array:
            product = np.zeros(v.size)
            self.add_normal(v, zero, product)
            return product

        estimate = lanczos(normal, self.shape[1], enough=TIGHT * bound)
        return float(np.sqrt(bound if estimate > TIGHT * bound else min(bound, MARGIN * estimate)))

    def scaled(self, rows: Array, columns: Array) -> "Operator":
        """diag(rows) K diag(columns)."""
        return DiagonalOperator(rows) @ self @ DiagonalOperator(columns)

    _last_scaled = (np.zeros(0), 0.0)  # A re-solve keeps the operator, and so this too.

    def scaled_norm(self, rows: Array | None, columns: Array | None) -> float:
        """`norm`, with each row and column over the root of its factor."""
        if rows is None and columns is None:
            return self.norm
        left, right = (
            np.ones(size) if factors is None else factors**-0.5
            for factors, size in zip((rows, columns), self.shape, strict=True)
        )
        if not np.array_equal(self._last_scaled[0], scales := np.concatenate([left, right])):
            self._last_scaled = (scales, self.scaled(left, right).norm)
        return self._last_scaled[1]

    def squared_norm_bound(self) -> float:
        """A proved bound, or inf where it cannot be had or is known to be loose."""
        return np.inf

    @property
    def has_tight_bound(self) -> bool:
        """Whether that bound is known to be so near that no estimate is needed."""
        return False

    # Structure

    is_stored = False
    """Whether `matrix` is stored."""

    @property
    def is_thin(self) -> tuple[bool, bool]:
        """Whether each row, and whether each column, is known to have at most one entry."""
        return False, False

    @property
    def selection(self) -> tuple[Index, Array] | None:
        """(index, scale) if K x = scale * x[index]."""
        return None

    @property
    def has_short_rows(self) -> bool:
        """Whether the rows are stored and have a few entries each, as on a grid or a chain."""
        return False

    @property
    def is_difference(self) -> bool:
        """Whether each row is known to be a multiple of x[i] - x[j], or empty."""
        if (K := self.differences) is None or (np.diff(K.indptr) & ~2).any():
            return False
        return not (K.data[::2] + K.data[1::2]).any()

    @property
    def differences(self) -> Sparse | None:
        """Those rows."""
        return self.matrix if self.has_short_rows else None

    def link(self, parent: Index) -> None:
        """Join, in a union-find forest over the columns, those that may share a row."""
        parent[:] = 0

    @property
    def leading_columns(self) -> Index:
        """For each row, a column that `link` joins to all of the row's own."""
        return np.zeros(self.shape[0], np.int32)

    # For factorisations

    entries: float = np.inf
    """About how many nonzero entries `matrix` has, or inf if only probing can find them."""

    def restricted(self, index: Index) -> "Operator":
        """The columns `index`, which must increase."""
        return ColumnSubset(self, index)

    def rows(self, index: Index) -> "Operator":
        """The rows `index`, which must increase."""
        return self.T.restricted(index).T

    @property
    def band(self) -> int:
        """The farthest that an entry of K'K may lie from the diagonal."""
        return self.shape[1] - 1

    def band_gram(self, weights: Array, band: int) -> Array:
        """K' diag(weights) K, with entry (j + k, j) at [j, k]."""
        K, S = self.matrix, np.zeros((self.shape[1], band + 1))
        add_gram(K.indptr, K.indices, K.data, weights, band, S.ravel())
        return S

    def gram(self, weights: Array) -> Array:
        """K' diag(weights) K as a dense matrix, for weights that are not negative."""
        K, (m, n) = self.matrix, self.shape
        if self.entries > DENSE_SHARE * m * n:
            return weighted_gram(lambda rows: K[rows].toarray(), n, weights)
        half = np.zeros((n, n))
        add_gram(K.indptr, K.indices, K.data, weights, n, half.ravel())
        return half + np.triu(half, 1).T

    @cached_property
    def matrix(self) -> Sparse:
        """Probed with a product for each column, or for each row if they are fewer."""
        m, n = self.shape
        if n <= m:
            return as_sparse(impulse_responses(self.apply, n, m).T)
        return impulse_responses(self.adjoint, m, n)


def weighted_gram(slab: Callable[[slice], Array], columns: int, weights: Array) -> Array:
    """K' diag(weights) K, where `slab(rows)` gives a new array with those rows of K."""
    gram, roots = np.zeros((columns, columns)), np.sqrt(weights)[:, None]
    for start in range(0, weights.size, GRAM_ROWS):
        rows = slab(at := slice(start, start + GRAM_ROWS))
        rows *= roots[at]
        gram += rows.T @ rows
    return gram


class Composition(Operator):
    """outer @ inner."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        self.outer, self.inner, self.work = outer, inner, outer.work + inner.work
        self.shape, self.key = (outer.shape[0], inner.shape[1]), (outer, inner)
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
        if outer.shape[0] == outer.shape[1] and _is_scaled_selection(outer):
            return inner.has_tight_bound
        return _is_scaled_selection(inner) and outer.has_tight_bound

    @cached_property
    def _representatives(self) -> Index:
        """For each row of the inner map, a column that stands for all rows it is joined to."""
        roots = np.arange(self.inner.shape[0], dtype=np.int32)
        self.outer.link(roots)
        chosen, is_nonzero = np.zeros_like(roots), _nonzero_rows(self.inner)
        chosen[roots[is_nonzero]] = self.inner.leading_columns[is_nonzero]
        return chosen[roots]

    def link(self, parent: Index) -> None:
        self.inner.link(parent)
        is_nonzero = _nonzero_rows(self.inner)
        leading = self.inner.leading_columns
        join_columns(parent, leading[is_nonzero], self._representatives[is_nonzero])

    @cached_property
    def leading_columns(self) -> Index:
        return self._representatives[self.outer.leading_columns]

    def restricted(self, index: Index) -> Operator:
        inner = self.inner.restricted(index)
        used = np.flatnonzero(_nonzero_rows(inner)) if inner.is_stored else index[:0]
        return self.outer.restricted(used) @ inner.rows(used) if used.size else self.outer @ inner

    @cached_property
    def matrix(self) -> Sparse:
        require_matrix(self.entries if self.entries < np.inf else 0)
        return as_sparse(self.outer.matrix @ self.inner.matrix)


class Sum(Operator):
    """first + second."""

    def __init__(self, first: Operator, second: Operator) -> None:
        self.first, self.second, self.shape = first, second, first.shape
        self.key = (first, second)
        self.work, self.entries = first.work + second.work, first.entries + second.entries

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return self.second.apply(x, self.first.apply(x, c), out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return self.second.add_adjoint(y, self.first.add_adjoint(y, out))

    @cached_property
    def _shared_rows(self) -> Mask:
        return _nonzero_rows(self.first) & _nonzero_rows(self.second)

    @cached_property
    def _is_disjoint(self) -> bool:
        """Whether no entry is in both: in the rows that both use, they use different columns."""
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
        return sum(K.squared_norm_bound() ** 0.5 for K in self.key) ** 2

    def link(self, parent: Index) -> None:
        self.first.link(parent)
        self.second.link(parent)
        join_columns(parent, *(K.leading_columns[self._shared_rows] for K in self.key))

    @cached_property
    def leading_columns(self) -> Index:
        first, second = self.first.leading_columns, self.second.leading_columns
        return np.where(_nonzero_rows(self.first), first, second)

    def restricted(self, index: Index) -> Operator:
        return self.first.restricted(index) + self.second.restricted(index)

    @cached_property
    def matrix(self) -> Sparse:
        return as_sparse(self.first.matrix + self.second.matrix)


class ColumnSubset(Operator):
    """Some columns of an operator, at the cost of its whole product."""

    def __init__(self, K: Operator, index: Index) -> None:
        self.K, self.index, self.shape, self.work = K, index, (K.shape[0], index.size), K.work

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        whole = np.zeros(self.K.shape[1])
        whole[self.index] = x
        return self.K.apply(whole, c, out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        out += self.K.adjoint(y)[self.index]
        return out

    @cached_property
    def magnitude(self) -> Operator:
        return ColumnSubset(self.K.magnitude, self.index)

    def squares(self) -> Operator | None:
        return ColumnSubset(squares, self.index) if (squares := self.K.squares()) else None


class Probed(Operator):
    """A lower bound on |K| where the entries are hidden: |K| v >= |K (signs v)| for any signs.

    Signs of unequal sizes, up to 1, keep the equal entries of a difference from cancelling.
    """

    def __init__(self, K: Operator) -> None:
        self.K, self.shape, self.work = K, K.shape, PROBES * K.work

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        rng, sizes = np.random.default_rng(0), np.abs(self.K.apply(x))
        for _ in range(PROBES - 1):
            signs = rng.uniform(-0.25, 0.25, x.size)
            signs += np.copysign(0.75, signs)
            np.maximum(sizes, np.abs(self.K.apply(signs * x)), out=sizes)
        return np.add(sizes, 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return Probed(self.K.T).apply(y, out, out)


class DiagonalOperator(Operator):
    """x -> scale * x."""

    def __init__(self, scale: Array) -> None:
        self.scale, self.shape, self.work = scale, (scale.size, scale.size), scale.size

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return np.add(self.scale * x, 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return self.apply(y, out, out)


class Adjoint(Operator):
    """K'."""

    def __init__(self, K: Operator) -> None:
        self.K, self.shape, self.work, self.entries = K, K.shape[::-1], K.work, K.entries

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        return np.add(self.K.adjoint(x), 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return self.K.apply(y, out, out)

    @cached_property
    def magnitude(self) -> Operator:
        return self.K.magnitude.T

    @cached_property
    def matrix(self) -> Sparse:
        return as_sparse(self.K.matrix.T)


def join_columns(parent: Index, first: Index, second: Index) -> None:
    """Join first[i] and second[i], for each i, in a union-find forest."""
    pairs = np.column_stack([first, second]).astype(np.uint32).ravel()
    link(np.arange(0, pairs.size + 1, 2, dtype=np.uint32), pairs, parent)


def _are_equal(a: Any, b: Any) -> bool:
    return a.equals(b) if hasattr(a, "equals") else np.array_equal(a, b)


def _nonzero_rows(K: Operator) -> Mask:
    return K.row_sums > 0


def _is_scaled_selection(K: Operator) -> bool:
    """Whether K selects distinct entries and scales them alike."""
    return all(K.is_thin) and K.selection is not None and is_uniform(np.abs(K.selection[1]))
