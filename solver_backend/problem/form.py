"""The form that every algorithm solves."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Index, Sparse, as_sparse, join, stack_rows
from ..cones import Product
from .block import Block
from .box import data_range, proved_box
from .functions import Function
from .operators import Operator
from .sets import Lifting


class Point(NamedTuple):
    """A primal point and a dual point for each block."""

    x: Array
    y: list[Array]
    w: Array | None = None
    """The dual variable of G's B x + d, from an algorithm that keeps one."""


class Form:
    """min over x of G(x) + the sum of the blocks' terms.

    `K`, `c`, `cone`, `A` and `b` give the blocks together as the paper writes them:
    max of <K x + c, y> over y in `cone` with A y = b. They are built on request, and leave out
    the curvature of intervals.

    `starts` is for the canonicaliser: the first entry of each variable, as each has its own unit.
    """

    def __init__(
        self, G: Function, blocks: Sequence[Block] = (), *, starts: Index | None = None
    ) -> None:
        self.G, self.blocks, self.size = G, list(blocks), G.size
        self.starts = np.zeros(1, int) if starts is None else starts
        for block in self.blocks:
            if block.K.shape[1] != G.size:
                raise ValueError(f"K has {block.K.shape[1]} columns, but x has {G.size} entries.")

    def __repr__(self) -> str:
        blocks = "; ".join(block.set.describe() for block in self.blocks) or "no blocks"
        return f"<Form: {self.size} unknowns, gamma = {self.gamma:.3g}, {blocks}>"

    def describe(self) -> tuple[str, list[str]]:
        """Its sizes, and each block."""
        sizes = f"{self.size} unknowns, {self.rows} rows, gamma = {self.gamma:.3g}"
        return sizes, [block.set.describe() for block in self.blocks]

    @property
    def gamma(self) -> float:
        """The proved modulus of strong convexity of G."""
        return self.G.gamma

    @property
    def rows(self) -> int:
        return sum(block.set.size for block in self.blocks)

    @property
    def has_constraints(self) -> bool:
        return any(block.set.is_constraint for block in self.blocks)

    @property
    def operators(self) -> list[Operator]:
        return [block.K for block in self.blocks] + self.G.coupling.operators

    def objective(self, x: Array) -> float:
        """The value at x, which is taken to meet the constraints."""
        x = np.array(x, dtype=float)
        return self.G.value(x) + sum(block.set.support(block.affine(x)) for block in self.blocks)

    def adjoint(self, y: Sequence[Array]) -> Array:
        """K'y."""
        total = np.zeros(self.size)
        for block, y_j in zip(self.blocks, y, strict=True):
            block.K.add_adjoint(y_j, total)
        return total

    def gradient(self, x: Array, y: Mapping[Block, Array]) -> Array:
        """The gradient of a separable G at x, plus K'y over the blocks that are given."""
        assert self.G.separable
        gradient = np.zeros(x.size)
        for block, y_j in y.items():
            block.K.add_adjoint(y_j, gradient)
        self.G.separable.add_gradient(x, gradient)
        self.G.coupling.add_gradient(x, gradient)
        return gradient

    @cached_property
    def anchor(self) -> Array:
        """Where the data put each entry: the centre of its square, or else of its norm."""
        G = self.G.separable
        if G is None:
            return self.G.start()
        x = G.centre.copy()
        for block in self.blocks if not G.weight.all() else []:
            if block.set.is_norm and block.K.selection is not None:
                index, scale = block.K.selection
                is_set = (G.weight[index] == 0) & (block.c != 0)
                x[index[is_set]] = (-block.c / scale)[is_set]
        return G.project(x)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """For a separable G, bounds that hold a solution: its own, within any `proved_box`."""
        G = self.G.separable
        assert G is not None
        if self.G.coupling or G.regions or G.linear.any():
            return G.lower, G.upper
        least, most = data_range(G.weight, G.centre, G.lower, G.upper)
        for block in self.blocks:
            Y, K = block.set, block.K
            if Y.loss or not (Y.holds_zero if Y.box else Y.without_curvature().balls):
                return G.lower, G.upper
            if K.selection:
                kinks = -block.c / K.selection[1]
                least, most = kinks.min(initial=least), kinks.max(initial=most)
            elif block.has_offset or not K.is_difference:
                return G.lower, G.upper
        low, high = proved_box(np.array(least), np.array(most))
        return np.maximum(G.lower, low), np.minimum(G.upper, high)

    def over_variables(self, reduce: np.ufunc, values: Array) -> Array:
        """For each entry, the reduction of the values over its variable."""
        return np.repeat(reduce.reduceat(values, self.starts), self._lengths)

    @cached_property
    def _lengths(self) -> Index:
        return np.diff(self.starts, append=self.size)

    def start(self) -> Point:
        G, x = self.G.separable, self.G.start()
        if G and any(block.set.loss for block in self.blocks):
            x = G.project(self._within_losses(G.linear))
        elif G and not G.weight.all():
            x = G.project(np.where(G.weight > 0, x, self.anchor))
        return Point(x, [block.set.start() for block in self.blocks])

    def _within_losses(self, linear: Array) -> Array:
        """The anchor, since a linear cost is there to balance the losses and not the squares."""
        x = self.anchor.copy()
        for block in self.blocks:
            if block.set.loss and block.K.selection:
                index, scale = block.K.selection
                s = block.set.loss.guess(block.affine(x), -linear[index] / scale)
                x[index] = (s - block.c) / scale
        return x

    @cached_property
    def _liftings(self) -> list[tuple[Block, Lifting]]:
        return [(block, block.set.lifting()) for block in self.blocks]

    @cached_property
    def K(self) -> Sparse:
        parts = [as_sparse(lifting.E.T @ block.K.matrix) for block, lifting in self._liftings]
        return stack_rows(parts, self.size)

    @cached_property
    def c(self) -> Array:
        return join([lifting.E.T @ block.c for block, lifting in self._liftings])

    @cached_property
    def cone(self) -> Product:
        return Product(*[lifting.cone for _, lifting in self._liftings])

    @cached_property
    def A(self) -> Sparse:
        return as_sparse(
            sp.block_diag([lifting.A for _, lifting in self._liftings] or [Sparse((0, 0))])
        )

    @cached_property
    def b(self) -> Array:
        return join([lifting.b for _, lifting in self._liftings])

    def has_layout_of(self, other: "Form") -> bool:
        """Whether a point of one is a point of the other."""
        layouts = [
            (form.size, [(type(block.set), block.set.size) for block in form.blocks])
            for form in (self, other)
        ]
        return layouts[0] == layouts[1]

    def reusing(self, earlier: "Form") -> "Form":
        """An equal form that keeps the operators of `earlier`, with their norms, where it can."""
        blocks = [
            Block(old.K, new.set, new.c, new.name)
            if new.K is not old.K and new.K.equals(old.K)
            else new
            for new, old in zip(self.blocks, earlier.blocks, strict=True)
        ]
        return Form(self.G.reusing(earlier.G), blocks, starts=self.starts)
