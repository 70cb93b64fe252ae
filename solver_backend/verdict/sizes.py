"""The sizes that errors are measured against. `docs/accuracy.md` states the rules.

A row or an entry is measured by its own terms. Those are kept within a range about the unit of
its part, so that a row of zeros can pass, and so that drift along a null space buys nothing.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array, Index, Mask
from ..kernels.linear import link, raise_to
from ..problem.block import Block
from ..problem.form import Form

LEAST, MOST = 1e-6, 1e3  # What an entry counts for, in units of its part.


class Parts:
    """The independent problems in a form: no row, ball or cone holds entries of two of them."""

    def __init__(self, form: Form) -> None:
        self.form = form

    @cached_property
    def _numbers(self) -> tuple[Index, dict[Block, Index]]:
        form, parent = self.form, np.arange(self.form.size, dtype=np.int32)
        for K in form.operators:
            K.link(parent)
        for region in form.G.separable.regions if form.G.separable else ():
            _link_rows(region.index, parent)
        columns = {block: _link_sets(block, parent) for block in form.blocks}
        numbers = (np.cumsum(parent == np.arange(form.size), dtype=np.int32) - 1)[parent]
        return numbers, {block: numbers[at] for block, at in columns.items()}

    @cached_property
    def known_roots(self) -> Index | None:
        """Hidden entries are presumed to tie all that they might. If there are any, this gives for
        each entry the first that is known to be tied to it."""
        seen = [K for K in self.form.operators if K.entries < np.inf]
        if len(seen) == len(self.form.operators):
            return None
        parent = np.arange(self.form.size, dtype=np.int32)
        for K in seen:
            K.link(parent)
        return parent

    @property
    def of_entry(self) -> Index:
        return self._numbers[0]

    @cached_property
    def count(self) -> int:
        return int(self.of_entry.max(initial=0)) + 1

    def of_rows(self, block: Block) -> Index:
        return self._numbers[1][block]

    def largest(self, values: Array, parts: Index | None = None) -> Array:
        """The maximum in each part of values on the entries, or on whatever `parts` numbers."""
        most = np.full(self.count, -np.inf)
        raise_to(most, self.of_entry if parts is None else parts, values)
        return most

    def total(self, values: Array) -> Array:
        if self.count == 1:
            return values.sum(keepdims=True)
        return np.asarray(np.bincount(self.of_entry, values), float)

    def spread(self, values: Array) -> Array:
        """One value for each part, on its entries. A single part's is left to broadcast."""
        return values if self.count == 1 else values[self.of_entry]

    @cached_property
    def has_cost(self) -> Mask:
        """Whether the objective depends on each part."""
        form, G = self.form, self.form.G.separable
        costs = G.weight + np.abs(G.linear) if G else np.ones(form.size)
        for K in form.G.coupling.operators + [b.K for b in form.blocks if not b.set.is_constraint]:
            K.magnitude.add_adjoint(K.row_sums, costs)
        return self.largest(costs) > 0


def _link_sets(block: Block, parent: Index) -> Index:
    """Join the rows of each ball or cone, and return for each row a column of its set."""
    columns, groups, is_filled = block.K.leading_columns, block.set.groups, block.K.row_sums > 0
    if groups is None or not parent.any():
        return columns
    chosen = np.zeros(block.set.size, np.int32)
    chosen[groups[is_filled]] = columns[is_filled]
    _link_rows(np.column_stack([columns, chosen[groups]])[is_filled], parent)
    return chosen[groups]


def _link_rows(index: Index, parent: Index) -> None:
    starts = index.shape[1] * np.arange(len(index) + 1, dtype=np.uint32)
    link(starts, index.astype(np.uint32).ravel(), parent)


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
        parts, form, G, is_flat = (
            self.parts,
            self.parts.form,
            self.parts.form.G.separable,
            self.is_flat,
        )
        if is_flat is None or G is None:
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
            data = _reached(c, terms) / np.maximum(sums, 1e-300)
            if block.set.is_constraint:
                idle = np.maximum(idle, parts.largest(data, parts.of_rows(block)))
                data = data * self._is_pressed(block, c)
            unit = np.maximum(unit, parts.largest(data, parts.of_rows(block)))
        if (B := form.G.coupling.B) and (d := form.G.coupling.d).any():
            data = np.abs(d) / np.maximum(B.row_sums, 1e-300) * (B.row_sums > 0)
            unit = np.maximum(unit, parts.largest(data, parts.of_entry[B.leading_columns]))
        unit = np.where(unit > 0, unit, idle)
        return np.where(unit > 0, np.minimum(unit, self.most), self.most)

    def _is_pressed(self, block: Block, c: Array) -> Mask:
        """The rows that zero breaks, or whose K x comes up to c. Drift raises only their terms."""
        Kx, box = block.K.apply(self.x), block.set.box
        if box:  # An inequality is not pressed by moving away from it.
            return (_reached(c, Kx) > 0) | (block.c > 0) | (box.lower < 0)
        return _reached(c, block.set.level(np.abs(Kx))) > 0

    @property
    def drift(self) -> float:
        """How many times farther out x lies than it may count for."""
        return float((self.most / (MOST * self.unit + 1e-300)).max())

    @cached_property
    def reach(self) -> Array:
        """The most that an entry of each part counts for. An offset does not count."""
        parts, x = self.parts, self.x
        width = self.parts.largest(x) + parts.largest(-x)
        moved = parts.largest(np.abs(x - parts.form.anchor))
        moved = np.minimum(moved, np.where(width > 0, width, np.inf))
        near = np.where(moved < self.most / 10, np.maximum(moved, LEAST * self.most), np.inf)
        return np.minimum(near, MOST * self.unit)

    @cached_property
    def counted(self) -> Array:
        """What each entry of x counts for in a row."""
        unit, reach = map(self.parts.spread, (np.minimum(self.unit, self.reach), self.reach))
        if (roots := self.parts.known_roots) is not None:  # A presumed tie raises no floor.
            most = np.zeros(roots.size)
            raise_to(most, roots, self.entries)
            unit = np.minimum(unit, most[roots])
        return np.clip(self.entries, LEAST * unit, reach)


def _reached(data: Array, terms: Array) -> Array:
    """The data that x's terms come up to. A bound that is far from x is not among them."""
    return np.where(terms >= 0.9 * data, data, 0.0)
