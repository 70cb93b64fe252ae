"""The connected components of a form. No size passes from one to another."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Index, Mask
from ..kernels.linear import raise_to
from ..problem.block import Block
from ..problem.form import Form
from ..problem.operators.operator import join_columns


class Components:
    """The independent problems in a form: no row, ball or cone holds entries of two of them."""

    def __init__(self, form: Form) -> None:
        self.form = form

    @cached_property
    def _labels(self) -> tuple[Index, dict[Block, Index]]:
        form, parent = self.form, np.arange(self.form.size, dtype=np.int32)
        for K in form.operators:
            K.link(parent)
        for region in form.G.separable.regions if form.G.separable else ():
            join_columns(parent, region.index[:, :-1].ravel(), region.index[:, 1:].ravel())
        columns = {block: _link_sets(block, parent) for block in form.blocks}
        labels = (np.cumsum(parent == np.arange(form.size), dtype=np.int32) - 1)[parent]
        return labels, {block: labels[at] for block, at in columns.items()}

    @property
    def of_entry(self) -> Index:
        return self._labels[0]

    def of_rows(self, block: Block) -> Index:
        return self._labels[1][block]

    @cached_property
    def count(self) -> int:
        return int(self.of_entry.max(initial=0)) + 1

    def largest(self, values: Array, labels: Index | None = None) -> Array:
        """The maximum in each component of values on the entries, or on whatever has `labels`."""
        most = np.full(self.count, -np.inf)
        raise_to(most, self.of_entry if labels is None else labels, values)
        return most

    def total(self, values: Array) -> Array:
        if self.count == 1:
            return values.sum(keepdims=True)
        return np.asarray(np.bincount(self.of_entry, values), float)

    def spread(self, values: Array) -> Array:
        """One value for each component, on its entries. A single value is left to broadcast."""
        return values if self.count == 1 else values[self.of_entry]

    def local(self, values: Array, reduce: np.ufunc = np.maximum) -> Array:
        """For each entry, the maximum or the sum over its variable or its component, if less."""
        of_components = self.largest(values) if reduce is np.maximum else self.total(values)
        return np.minimum(self.form.over_variables(reduce, values), self.spread(of_components))

    @cached_property
    def has_cost(self) -> Mask:
        """Whether the objective depends on each component."""
        form, G = self.form, self.form.G.separable
        costs = G.weight + np.abs(G.linear) if G else np.ones(form.size)
        for K in form.G.coupling.operators + [b.K for b in form.blocks if not b.set.is_constraint]:
            K.magnitude.add_adjoint(K.row_sums, costs)
        return self.largest(costs) > 0

    @cached_property
    def steepest(self) -> Array:
        """The largest slope that the norms and other bounded terms can have in each component."""
        slopes = np.zeros(self.form.size)
        for block in self.form.blocks:
            if block.set.is_bounded and block.set.has_projection:
                y = block.set.project(np.full(block.set.size, 1e100), 0.0)
                block.K.magnitude.add_adjoint(np.abs(y), slopes)
        return self.largest(slopes)

    @cached_property
    def constrained_count(self) -> int:
        """How many components have both a cost and a constraint, and at least 1."""
        is_constrained = np.zeros(self.count, bool)
        for block in self.form.blocks:
            is_constrained[self.of_rows(block)] |= block.set.is_constraint
        return max(int(np.count_nonzero(is_constrained & self.has_cost)), 1)


def _link_sets(block: Block, parent: Index) -> Index:
    """Join the rows of each ball or cone, and return for each row a column of its set."""
    columns, groups, is_filled = block.K.leading_columns, block.set.groups, block.K.row_sums > 0
    if groups is None or not parent.any():
        return columns
    chosen = np.zeros(block.set.size, np.int32)
    chosen[groups[is_filled]] = columns[is_filled]
    join_columns(parent, columns[is_filled], chosen[groups[is_filled]])
    return chosen[groups]
