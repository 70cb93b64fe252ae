"""Differences of neighbours in x, whose prox is exact: 1-D TV, fused lasso, isotonic order."""

import numpy as np

from ..arrays import Array, Index, is_uniform
from ..kernels.dynamic_programme import chain_prox
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.functions import Quadratic
from ..problem.sets import Interval


class Chain:
    """A block whose rows are scale * (x[link + stride] - x[link]), each link at most once."""

    def __init__(self, block: Block, Y: Interval, link: Index, stride: int, scale: Array) -> None:
        n = block.K.shape[1]
        self._order: Index | slice = slice(None)
        self._places: Index | slice = slice(None)
        if stride > 1:  # Lay the interleaved chains end to end.
            self._order = np.argsort(np.arange(n) % stride, kind="stable")
            self._places = np.argsort(self._order)
            link = self._places[link]
        self.block, self.link, self.scale = block, link, scale
        self.lower, self.upper, self._y = np.zeros((3, n))
        ends = scale * Y.lower, scale * Y.upper
        self.lower[link], self.upper[link] = np.minimum(*ends), np.maximum(*ends)
        self._knots = np.empty((2 * n + 1, 3))
        self.work = 2e4 + 35.0 * n

    def prox(self, v: Array, curvature: Array) -> Array:
        v, curvature, u = v[self._order], curvature[self._order], np.empty_like(v)
        most = 2 * dot(curvature, np.abs(v - v.mean())) + 1e-300  # No y is ever as large.
        chain_prox(v, curvature, self.lower, self.upper, most, self._knots, u, self._y)
        return u[self._places]

    @property
    def y(self) -> Array:
        """The block's dual variable in the last prox."""
        return self.block.set.project(self._y[self.link] / self.scale)


def find_chain(G: Quadratic, block: Block, absorbed: list[Block]) -> Chain | None:
    """The block as a chain, if its prox composes exactly with G's bounds and with `absorbed`.

    It does when those then apply one monotone map to every entry (Friedman et al., 2007).
    """
    Y = block.set
    if not (isinstance(Y, Interval) and Y.holds_zero and block.K.is_explicit):
        return None
    K = block.K.matrix
    if Y.is_curved or Y.is_free or G.regions or block.c.any() or (np.diff(K.indptr) != 2).any():
        return None
    link, scale = K.indices[::2].astype(np.intp), K.data[1::2]
    strides = K.indices[1::2] - link
    if not is_uniform(strides) or (K.data[::2] != -scale).any() or not scale.all():
        return None
    alike = [G.lower, G.upper]
    for other in absorbed:
        if not isinstance(other.set, Interval) or other.set.size < G.size:
            return None
        alike += [G.weight, other.K.matrix.data, other.c, other.set.lower, other.set.upper]
    if np.bincount(link).max(initial=0) != 1 or not all(map(is_uniform, alike)):
        return None
    return Chain(block, Y, link, int(strides[0]), scale)
