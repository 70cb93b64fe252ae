"""Operators stacked one below another."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ...arrays import Array, Index, Sparse, stack_rows
from .operator import Operator


class Stack(Operator):
    """The rows of each operator in turn."""

    def __init__(self, parts: Sequence[Operator]) -> None:
        ends = list(accumulate((K.shape[0] for K in parts), initial=0))
        self.parts, self.shape = parts, (ends[-1], parts[0].shape[1])
        self.key = tuple(parts)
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
