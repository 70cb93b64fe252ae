"""The dual residual: the slope of the Lagrangian along the entries that have no curvature."""

from functools import cached_property

import numpy as np

from ..arrays import NOISE, ROUNDING, ZERO, Array, over
from ..kernels.linear import dot
from ..kernels.primal import flat_errors
from ..problem.form import Point
from ..problem.functions import Flat
from .parts import Parts
from .sizes import MOST, Sizes


class Stationarity:
    def __init__(self, parts: Parts) -> None:
        self.form, self.parts = parts.form, parts

    def __call__(
        self, point: Point, flat: Flat, multipliers: Array, sizes: Sizes, scale: float
    ) -> tuple[float, float, Array]:
        """The share of the flat entries in the gap, the dual residual, and the slopes in that.

        A slope towards a near bound adds its fall to the gap. Any other must be small beside its
        own terms, and adds an estimate: what separates the dual objective from the Lagrangian.
        """
        form, parts, share, costs = self.form, self.parts, scale / point.x.size, flat.terms
        for block, y in zip(form.blocks, point.y, strict=True):
            if not block.set.is_constraint:
                block.K.magnitude.add_adjoint(np.abs(y), costs)
        unit = parts.largest(costs)
        least = np.minimum(np.maximum(unit, self._steepest) / 100, share / (sizes.most + 1e-300))
        ranges = np.stack([least, MOST * unit])
        entries = (flat.mask, point.x, form.anchor, flat.slope, flat.lower, flat.upper)
        terms, (left, errors) = costs + multipliers, np.zeros((2, form.size))
        floors = (self._shares, parts.of_entry, ranges)
        gap = flat_errors(*entries, terms, *floors, share, NOISE, errors, left)
        if sizes.drift > 1:  # The rounding that drift brings to the objective.
            gap += ROUNDING / 2 * dot(terms, np.maximum(sizes.entries - sizes.ceiling, 0.0))
        # Entries at rest, as most are in a sparse answer, must not thin out the others' errors.
        counts = parts.total(np.where(errors > ZERO, 1.0, 0.0))
        residual = float(np.sqrt((parts.total(errors**2) / np.maximum(counts, 1)).max()))
        return gap, residual, left

    @cached_property
    def _steepest(self) -> Array:
        """The largest slope that the bounded terms can have in each part."""
        slopes = np.zeros(self.form.size)
        for block in self.form.blocks:
            if (Y := block.set).is_bounded and Y.has_projection:
                block.K.magnitude.add_adjoint(
                    np.abs(Y.project(np.full(Y.size, 1e100), 0.0)), slopes
                )
        return self.parts.largest(slopes)

    @cached_property
    def _shares(self) -> Array:
        """Each entry's share of its rows, up to 1.

        The rows of a cost have common units, so there it is a share of the largest row in the
        part: small rows mean small slopes. Constraints count only for an entry that has no cost.
        One with a linear cost never lacks terms, and nor does one under a logarithm.
        """
        form, parts = self.form, self.parts
        of_costs, of_constraints = np.zeros((2, form.size))
        for K in (block.K for block in form.blocks if block.set.is_constraint):
            K.magnitude.add_adjoint(over(1.0, K.row_sums), of_constraints)
        for K in form.G.coupling.operators + [b.K for b in form.blocks if not b.set.is_constraint]:
            of_rows = parts.of_entry[K.leading_columns]
            most = parts.largest(K.row_sums, of_rows)[of_rows]
            K.magnitude.add_adjoint(over(1.0, most) * (K.row_sums > 0), of_costs)
        shares = np.where(of_costs > 0, of_costs, of_constraints)
        for block in form.blocks:
            if block.set.loss and block.set.loss.falls_forever:
                shares[block.K.magnitude.adjoint(np.ones(block.set.size)) > 0] = 0.0
        return np.minimum(shares, form.G.separable.linear == 0 if form.G.separable else 1.0)
