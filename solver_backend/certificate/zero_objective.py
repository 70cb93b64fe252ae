"""An objective that is zero but for rounding, so that no gap can be relative to it."""

from functools import cached_property

import numpy as np

from ..arrays import NOISE, ZERO, Array, largest
from ..kernels.linear import dot
from ..problem.form import Form, Point
from .scales import CAP, Scales


class ZeroObjective:
    def __init__(self, form: Form) -> None:
        self.form = form

    def rounding(
        self, point: Point, s: list[Array], scales: Scales, value: float, terms: float
    ) -> float:
        """The rounding of the objective if its `value` is no more than that, and otherwise 0."""
        G, most = self.form.G, largest(point.x)
        if value > 100 * ZERO * (terms + self._terms_at_ones * max(most, ZERO**0.5 * most * most)):
            return 0.0
        if G.separable:  # An x that has drifted to a limit or a ball's edge takes no scale from it.
            is_flat = np.zeros(G.size, bool) if scales.is_flat is None else scales.is_flat.copy()
            for region in G.separable.regions:
                is_flat[region.index] |= G.separable.weight[region.index] == 0
            scales = Scales(scales.components, point.x, is_flat, counts_limits=False)
        # Beyond the data scale, x brings its own rounding, unless a linear cost could hide in that.
        own = scales.entries * (G.separable.linear == 0) if G.separable else scales.entries
        cap = np.minimum(scales.cap / CAP + NOISE / ZERO * own, scales.cap)
        error = ZERO * np.clip(scales.entries, ZERO**0.5 * scales.cap / CAP, cap)
        value, terms = G.without_rounding(point.x, error)
        removed = abs(G.value(point.x) - G.constant - value)
        for block, s_j in zip(self.form.blocks, s, strict=True):
            if not block.set.is_constraint:
                term, size = block.set.without_rounding(s_j, block.K.magnitude.apply(error))
                value, terms = value + term, terms + size
                removed += abs(block.set.support(s_j) - term)
        if min(abs(value), abs(value + G.constant)) > ZERO * terms:
            return 0.0
        # An entry that vanishes takes a size from the data, never from another one's drift.
        floor = np.minimum(scales.of_variable, scales.components.spread(scales.reached))
        entries, of_constraints = np.clip(scales.entries, floor, cap), 0.0
        for block, y in zip(self.form.blocks, point.y, strict=True):
            size = dot(block.K.magnitude.apply(entries, np.abs(block.c)), np.abs(y))
            of_constraints += size * block.set.is_constraint
            terms += size * (not block.set.is_constraint)
        if of_constraints:  # Multipliers have a cap too.
            ends = (G.without_rounding(x, ZERO * cap)[1] + self._of_blocks(x) for x in (cap, -cap))
            terms += min(of_constraints, CAP * max(*ends, terms))
        return ZERO * terms + removed

    @cached_property
    def _terms_at_ones(self) -> float:
        """A rough size of the objective's terms, which rules most points out at little cost."""
        form, G = self.form, self.form.G.separable
        total = G.weight.sum() + np.abs(G.linear).sum() if G else 0.0
        total += sum(dot(K.row_sums, K.row_sums) for K in form.G.coupling.operators)
        total += P.row_sums.sum() / ZERO**0.5 if (P := form.G.coupling.P) else 0.0
        return total + self._of_blocks(np.ones(form.size))

    def _of_blocks(self, x: Array) -> float:
        """The size of the blocks' terms at x."""
        terms = [abs(block.set.support(block.K.magnitude.apply(x))) for block in self.form.blocks]
        return sum(filter(np.isfinite, terms))
