"""The sizes that errors are measured against. `docs/accuracy.md` states the rules.

A row or an entry is measured by its own terms. Those are kept within a range about the unit of
its part, so that a row of zeros can pass, and so that drift along a null space buys nothing.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array, Mask, over
from ..kernels.linear import raise_to
from ..problem.block import Block
from ..problem.functions import Separable
from .parts import Parts

LEAST, MOST = 1e-3, 1e3  # What an entry counts for, in units.
HELD = 1e-3  # The share of a datum that shows a variable not to be vanishing.


class Sizes:
    """The sizes at one x. Entries that are not `is_flat` cannot drift, so they count as data.

    Without `counts_edges`, a bound that x reaches is a datum only if zero breaks it.
    """

    def __init__(
        self, parts: Parts, x: Array, is_flat: Mask | None, counts_edges: bool = True
    ) -> None:
        self.parts, self.x, self.is_flat, self.counts_edges = parts, x, is_flat, counts_edges
        self._terms: dict[Block, Array] = {}

    @cached_property
    def entries(self) -> Array:
        return np.abs(self.x)

    def terms(self, block: Block) -> Array:
        """|K| |x|."""
        if block not in self._terms:
            self._terms[block] = block.K.magnitude.apply(self.entries)
        return self._terms[block]

    @cached_property
    def most(self) -> Array:
        """The largest entry of each part."""
        return self.parts.largest(self.entries)

    @cached_property
    def unit(self) -> Array:
        """The largest datum of each part that x reaches, in the units of x."""
        parts, form, is_flat = self.parts, self.parts.form, self.is_flat
        if is_flat is None or (G := form.G.separable) is None:
            return self.most
        held = self.entries * ~is_flat
        for bound in (G.lower, -G.upper) if G.is_boxed else ():
            bound = np.abs(bound) if self.counts_edges else np.maximum(bound, 0.0)
            held = np.maximum(held, _reached(bound, self.entries))
        unit = idle = parts.largest(held)
        for block in form.blocks:
            if not block.c.any() or (self.most <= unit).all():
                continue
            rows = (np.abs(block.c), self.terms(block), block.K.row_sums)
            c, terms, sums = map(block.set.level, rows)
            data = over(_reached(c, terms), sums)
            if block.set.is_constraint:
                idle = np.maximum(idle, parts.largest(data, parts.of_rows(block)))
                data = data * self._is_pressed(block, c)
            unit = np.maximum(unit, parts.largest(data, parts.of_rows(block)))
        if (B := form.G.coupling.B) and (d := form.G.coupling.d).any():
            data = over(np.abs(d), B.row_sums)
            unit = np.maximum(unit, parts.largest(data, parts.of_entry[B.leading_columns]))
        if not unit.all():
            unit = np.where(unit > 0, unit, self._of_curvature(G))
            unit = np.where(unit > 0, unit, idle)
        return np.where(unit > 0, np.minimum(unit, self.most), self.most)

    def _of_curvature(self, G: Separable) -> Array:
        """For each part, the size that a loss or a quadratic gives x. Drift changes neither."""
        parts, form = self.parts, self.parts.form
        unit, coupling, slope = np.zeros(parts.count), form.G.coupling, np.zeros(form.size)
        if coupling and G.linear.any():
            B, P = coupling.B, coupling.P
            terms = np.zeros(form.size) + (P.row_sums if P else 0.0)
            terms += B.magnitude.adjoint(B.row_sums) if B else 0.0
            coupling.add_gradient(self.x, slope)
            energy = np.abs(parts.total(self.x * slope)) * (parts.total(np.abs(G.linear)) > 0)
            unit = np.sqrt(over(energy, parts.total(terms)))
        for block in form.blocks:
            if block.set.loss:
                sizes = over(np.abs(block.K.apply(self.x)), block.K.row_sums)
                unit = np.maximum(unit, parts.largest(sizes, parts.of_rows(block)))
        return unit

    def _is_pressed(self, block: Block, c: Array) -> Mask:
        """The rows that zero breaks, or whose K x comes up to c. Drift raises only their terms."""
        Kx, box = block.K.apply(self.x), block.set.box
        if box:  # An inequality is not pressed by moving away from it.
            return (_reached(c, Kx) > 0) | (block.c > 0) | (box.lower < 0)
        return _reached(c, block.set.level(np.abs(Kx))) > 0

    @cached_property
    def drift(self) -> float:
        """How many times farther out x lies than it may count for."""
        return float((self.most / (MOST * self.unit + 1e-300)).max())

    @cached_property
    def ceiling(self) -> Array:
        """The most that each entry counts for."""
        return self.parts.spread(MOST * self.unit)

    @cached_property
    def own_unit(self) -> Array:
        """For each entry, the largest of its variable. If that vanishes, the least variable of its
        part that data hold away from zero stands in, which no further variable can raise."""
        parts, own = self.parts, self.parts.local(self.entries)
        unit = parts.spread(self.unit)
        if (own < unit).any():
            is_held = parts.local(self._shares_of_data(), np.add) >= HELD
            least = -parts.largest(np.where(is_held, -own, -np.inf))
            unit = np.minimum(unit, np.maximum(own, parts.spread(least)))
        if (roots := parts.known_roots) is not None:  # A presumed tie raises no floor.
            most = np.zeros(roots.size)
            raise_to(most, roots, self.entries)
            unit = np.minimum(unit, most[roots])
        return unit

    def _shares_of_data(self) -> Array:
        """How much each entry makes up of the rows that have a constant, and of its own anchor.
        In a row that asks for more than x gives, each entry is wanted in full."""
        form = self.parts.form
        weights = (form.anchor != 0) / (np.abs(form.anchor) + 1e-300)
        wanted = np.zeros(form.size)
        for block in form.blocks:
            if block.c.any():
                terms = self.terms(block) + np.abs(block.c)
                block.K.magnitude.add_adjoint((block.c != 0) / (terms + 1e-300), weights)
                if block.set.is_constraint and block.set.box:
                    is_short = np.abs(block.set.project(block.c)) > 2 * self.terms(block)
                    block.K.magnitude.add_adjoint(is_short / (block.K.row_sums + 1e-100), wanted)
        return weights * self.entries + wanted

    @cached_property
    def bounded(self) -> Array:
        """What each entry counts for in rounding. At a bound other than zero it is no noise."""
        least, G, x = LEAST * self.own_unit, self.parts.form.G.separable, self.x
        if G and G.is_boxed:
            least = least * ((x == 0) | ((G.lower < x) & (x < G.upper)))
        return np.clip(self.entries, least, self.ceiling)


def _reached(data: Array, terms: Array) -> Array:
    """The data that x's terms come up to. A bound that is far from x is not among them."""
    return np.where(terms >= 0.9 * data, data, 0.0)
