"""What each entry of x counts for in the terms |K| |x| of a row.

There is one cap, so that moving along a null space widens no tolerance, one floor, so that a row
of zeros can pass, and one offset, so that a shift of x hides no violation.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array, Mask, over
from ..problem.block import Block
from ..problem.operators import Operator
from .components import Components

CAP = 1e3  # Times the data scale of the component.
FLOOR = 1e-3  # Of the largest entry of the variable.
REACHED = 0.9  # The share of a datum that x must come up to.


class Scales:
    """The sizes at one x. Curvature or a bounded set holds the entries that are not `is_flat`.

    Without `counts_limits`, a bound or a constant is a datum only if zero violates it.
    """

    def __init__(
        self, components: Components, x: Array, is_flat: Mask | None, counts_limits: bool = True
    ) -> None:
        self.components, self.form, self.x, self.entries = components, components.form, x, np.abs(x)
        self.is_flat, self.counts_limits = is_flat, counts_limits

    @cached_property
    def largest(self) -> Array:
        """The largest entry of each component."""
        return self.components.largest(self.entries)

    @cached_property
    def data_scale(self) -> Array:
        return np.where(self.reached > 0, np.minimum(self.reached, self.largest), self.largest)

    @cached_property
    def reached(self) -> Array:
        """For each component, the largest datum that x reaches, divided by its row's 1-norm."""
        components, form, coupling = self.components, self.form, self.form.G.coupling
        if self.is_flat is None or (G := form.G.separable) is None:
            return self.largest
        held = self.entries * ~self.is_flat
        for bound in (G.lower, -G.upper) if G.is_boxed else ():
            bound = np.abs(bound) if self.counts_limits else bound
            held = np.maximum(held, np.where(self.entries >= REACHED * bound, bound, 0.0))
        scale = components.largest(held)
        for block in form.blocks:
            if block.c.any() and (scale < self.largest).any():
                data = components.largest(self._data(block), components.of_rows(block))
                scale = np.maximum(scale, data)
        if (B := coupling.B) and coupling.d.any():
            scale = np.maximum(scale, self._largest_ratio(coupling.d, B))
        if not scale.all():  # Losses and quadratics give x a size that ignores their null space.
            operators = [block.K for block in form.blocks if block.set.loss]
            operators += coupling.operators if G.linear.any() else []
            sizes = [self._largest_ratio(K.apply(self.x), K) for K in operators]
            scale = np.where(scale > 0, scale, np.max([scale, *sizes], axis=0))
        return scale

    def _largest_ratio(self, values: Array, K: Operator) -> Array:
        """For each component, the largest of the values over the 1-norm of its row of K."""
        labels = self.components.of_entry[K.leading_columns]
        return self.components.largest(over(np.abs(values), K.row_sums), labels)

    def _data(self, block: Block) -> Array:
        """A limit that zero satisfies is no datum until K x comes up to it."""
        Y, Kx = block.set, block.K.apply(self.x)
        c, reach = Y.level(np.abs(block.c)), Y.level(np.abs(Kx))
        if Y.box:
            is_limit = np.where(block.c < 0, Y.box.lower, Y.box.upper) == 0
            reach = np.where(is_limit, -np.sign(block.c) * Kx * self.counts_limits, np.inf)
        elif not Y.is_constraint or Y.project(block.c).any():
            reach = np.maximum(reach, Y.level(block.K.magnitude.apply(self.entries)))
        return over(np.where(reach >= REACHED * c, c, 0.0), Y.level(block.K.row_sums))

    @cached_property
    def cap(self) -> Array:
        return self.components.spread(CAP * self.data_scale)

    @cached_property
    def beyond_cap(self) -> float:
        """The largest ratio of an entry to its cap, less 1."""
        return max(float((self.largest / (CAP * self.data_scale + 1e-300)).max()) - 1, 0.0)

    @cached_property
    def of_variable(self) -> Array:
        """For each entry, the largest of its variable, up to the data scale. A variable that makes
        up no datum may tend to zero, so the least one of its component that does stands in."""
        components, anchor = self.components, self.form.anchor
        own, scale = components.local(self.entries), components.spread(self.data_scale)
        if (own < FLOOR * scale).any():
            weights, wanted = over(1.0, np.abs(anchor)), np.zeros(anchor.size)
            for block in [block for block in self.form.blocks if block.c.any()]:
                K, c = block.K.magnitude, np.abs(block.c)
                K.add_adjoint(over(np.sign(c), terms := K.apply(self.entries, c)), weights)
                if block.set.is_constraint:  # A row that x falls far short of wants each entry.
                    is_short = np.abs(block.set.project(block.c)) > 0.7 * terms
                    K.add_adjoint(is_short.astype(float), wanted)
            is_held = components.local(weights * self.entries + (wanted > 0), np.add) >= FLOOR
            least = -components.largest(np.where(is_held, -own, -np.inf))
            own = np.maximum(own, components.spread(least))
        return np.minimum(own, scale)

    @cached_property
    def floored(self) -> Array:
        """The sizes that set the rounding. An entry at a bound other than zero has no floor."""
        floor, G, x = FLOOR * self.of_variable, self.form.G.separable, self.x
        if G and G.is_boxed:
            floor = floor * ((x == 0) | ((G.lower < x) & (x < G.upper)))
        return np.clip(self.entries, floor, self.cap)

    @cached_property
    def centred(self) -> Array:
        """The capped sizes. A variable that is ten times nearer to a constant or to its anchor than
        to zero counts for that distance instead."""
        local, capped = self.components.local, np.minimum(self.entries, self.cap)
        width = local(self.x) + local(-self.x)
        distance = local(np.abs(self.x - self.form.anchor))
        distance = np.minimum(distance, np.where(width > 1e-8 * capped, width, np.inf))
        return np.where(distance < capped / 10, distance, capped)
