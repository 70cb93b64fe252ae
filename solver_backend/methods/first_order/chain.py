"""Differences of neighbours in x, whose prox is exact: 1-D TV, fused lasso, isotonic order."""

import numpy as np

from ...arrays import Array, Index, is_uniform
from ...kernels.dynamic_programme import chain_prox
from ...kernels.linear import dot
from ...problem.block import Block
from ...problem.functions import Separable
from ...problem.sets import Box


class Chain:
    """A block whose rows are scale * (x[link + stride] - x[link]), each link at most once."""

    def __init__(self, block: Block, Y: Box, link: Index, stride: int, scale: Array) -> None:
        n = block.K.shape[1]
        self._order: Index | slice = slice(None)
        self._places: Index | slice = slice(None)
        if stride > 1:  # Lay the interleaved chains end to end.
            self._order = np.argsort(np.arange(n) % stride, kind="stable")
            self._places = np.argsort(self._order)
            link = self._places[link]
        is_whole = link.size == n - 1 and (link[:-1] < link[1:]).all()
        self.block, self.link, self.scale = block, slice(n - 1) if is_whole else link, scale
        self.lower, self.upper, self._y = np.zeros((3, n))
        ends = scale * Y.lower, scale * Y.upper
        self.lower[self.link], self.upper[self.link] = np.minimum(*ends), np.maximum(*ends)
        self._knots = np.empty((2 * n + 1, 3))
        self.work = 2e4 + 35.0 * n

    def prox(self, v: Array, curvature: Array) -> Array:
        mean = v.mean()
        most = 2 * dot(curvature, np.abs(v - mean)) + 1e-300  # A bound on |y|.
        offset = mean if abs(mean) > 1e3 * np.ptp(v) else 0.0  # Keeps the digits of the sums.
        v, curvature, u = v[self._order] - offset, curvature[self._order], np.empty_like(v)
        chain_prox(v, curvature, self.lower, self.upper, most, self._knots, u, self._y)
        return u[self._places] + offset

    @property
    def y(self) -> Array:
        """The block's dual variable in the last prox."""
        return self.block.set.project(self._y[self.link] / self.scale)


def find_chain(G: Separable, block: Block, absorbed: list[Block]) -> Chain | None:
    """The block as a chain, if its prox composes exactly with G's bounds and with `absorbed`.

    That holds if those apply one monotone map to every entry (Friedman et al., 2007).
    """
    Y, box = block.set, block.set.box
    if not (box and Y.holds_zero) or Y.is_curved or G.regions or block.has_offset:
        return None
    K = block.K.differences
    if K is None or np.isinf(box.lower).any() or (np.diff(K.indptr) != 2).any():
        return None
    link, scale = K.indices[::2].astype(np.intp), K.data[1::2]
    strides = K.indices[1::2] - link
    if not is_uniform(strides) or (K.data[::2] != -scale).any() or not scale.all():
        return None
    alike = [G.lower, G.upper]
    for other in absorbed:
        if not (other.set.box and other.K.selection) or other.set.size < G.weight.size:
            return None
        alike += [G.weight, other.K.selection[1], other.c, *other.set.box[:2]]
    if np.bincount(link).max(initial=0) != 1 or not all(map(is_uniform, alike)):
        return None
    return Chain(block, box, link, int(strides[0]), scale)
