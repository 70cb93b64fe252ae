"""An objective that is zero but for rounding, so that no gap can be relative to it."""

from functools import cached_property

import numpy as np

from ..arrays import NOISE, ZERO, Array, largest
from ..kernels.linear import dot
from ..problem.form import Point
from .parts import Parts
from .sizes import MOST, Sizes


class Vanishing:
    def __init__(self, parts: Parts) -> None:
        self.form, self.parts = parts.form, parts

    def __call__(
        self, point: Point, s: list[Array], sizes: Sizes, value: float, terms: float
    ) -> float:
        """The rounding of the objective if its `value` is no more than that, and otherwise 0."""
        most = largest(point.x)
        may_vanish = value <= 100 * ZERO * (
            terms + self._slopes * max(most, ZERO**0.5 * most * most)
        )
        return self._rounding(point, s, sizes) if may_vanish else 0.0

    @cached_property
    def _slopes(self) -> float:
        """About the objective's terms for an x of ones. It spares most calls of `_rounding`."""
        form, G = self.form, self.form.G.separable
        total = G.weight.sum() + np.abs(G.linear).sum() if G else 0.0
        total += sum(dot(K.row_sums, K.row_sums) for K in form.G.coupling.operators)
        total += P.row_sums.sum() / ZERO**0.5 if (P := form.G.coupling.P) else 0.0
        terms = [abs(block.set.support(block.K.row_sums)) for block in form.blocks]
        return total + sum(filter(np.isfinite, terms))

    def _rounding(self, point: Point, s: list[Array], sizes: Sizes) -> float:
        G = self.form.G
        if G.separable and (G.separable.regions or G.separable.is_boxed):
            # Drifting to a bound, or to the edge of a ball, makes no unit.
            is_flat = np.zeros(G.size, bool) if sizes.is_flat is None else sizes.is_flat.copy()
            for region in G.separable.regions:
                is_flat[region.index] |= G.separable.weight[region.index] == 0
            sizes = Sizes(self.parts, point.x, is_flat, counts_edges=False)
        # Beyond its unit, x brings only the rounding that cannot be helped.
        most = np.minimum(sizes.ceiling / MOST + NOISE / ZERO * sizes.entries, sizes.ceiling)
        error = ZERO * np.clip(sizes.entries, 1e-6 * sizes.own_unit, most)
        entries = np.clip(sizes.entries, sizes.own_unit, most)
        value, terms = G.without_rounding(point.x, error)
        removed = abs(G.value(point.x) - G.constant - value)
        for block, s_j in zip(self.form.blocks, s, strict=True):
            if not block.set.is_constraint:
                term, size = block.set.without_rounding(s_j, block.K.magnitude.apply(error))
                value, terms = value + term, terms + size
                removed += abs(block.set.support(s_j) - term)
        if min(abs(value), abs(value + G.constant)) > ZERO * terms:
            return 0.0
        priced = 0.0
        for block, y in zip(self.form.blocks, point.y, strict=True):
            size = dot(block.K.magnitude.apply(entries, np.abs(block.c)), np.abs(y))
            if block.set.is_constraint:
                priced += size
            else:
                terms += size
        if priced:  # Larger multipliers buy nothing.
            terms += min(priced, MOST * max(self._costs(entries), self._costs(-entries), terms))
        return ZERO * terms + removed

    def _costs(self, x: Array) -> float:
        """The size of the objective's terms at x."""
        terms = [abs(block.set.support(block.K.magnitude.apply(x))) for block in self.form.blocks]
        _, own = self.form.G.without_rounding(x, ZERO * np.abs(x))
        return own + sum(filter(np.isfinite, terms))
