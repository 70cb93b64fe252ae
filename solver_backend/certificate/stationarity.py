"""The dual residual: the slope of the Lagrangian along the entries that have no curvature."""

from typing import NamedTuple

import numpy as np

from ..arrays import NOISE, ROUNDING, ZERO, Array
from ..kernels.linear import dot
from ..kernels.primal import flat_errors
from ..problem.form import Point
from ..problem.functions import Flat
from .scales import CAP, Scales

FLOOR = 1e-2  # Of the largest terms that the costs can give a slope in the component.


class Slopes(NamedTuple):
    """Those that no curvature or near bound stops, and the estimate that they add to the gap."""

    values: Array
    estimate: float


def stationarity(
    point: Point, flat: Flat, multipliers: Array, scales: Scales, objective_scale: float
) -> tuple[float, float, Slopes | None]:
    """The share of the flat entries in the gap, the dual residual, and the slopes that make it up.

    A slope towards a near bound adds its decrease to the gap. Any other is divided by its own
    terms, and adds slope times x, which separates the dual objective from the Lagrangian. The
    slopes are None if all are rounding, so that y is dual feasible.
    """
    form, components, costs = scales.form, scales.components, flat.terms
    assert form.G.separable
    has_floor, share = form.G.separable.linear == 0, objective_scale / form.size
    for block, y in zip(form.blocks, point.y, strict=True):
        if not block.set.is_constraint:
            block.K.magnitude.add_adjoint(np.abs(y), costs)
        if (loss := block.set.loss) and loss.falls_forever:  # These multipliers never vanish.
            rows = loss.matrices.identity() if loss.matrices else np.ones(y.size)
            has_floor &= block.K.magnitude.adjoint(rows) == 0
    largest = components.largest(costs)
    floor = FLOOR * np.maximum(largest, components.steepest)
    limits = np.stack([np.minimum(floor, share / (scales.largest + 1e-300)), CAP * largest])
    entries = (flat.mask, point.x, form.anchor, flat.slope, flat.lower, flat.upper)
    terms, (slopes, errors) = costs + multipliers, np.zeros((2, form.size))
    gap, estimate = flat_errors(
        *entries, terms, has_floor, components.of_entry, limits, share, errors, slopes
    )
    if scales.beyond_cap:  # The rounding that such an x brings to the objective.
        gap += ROUNDING / 2 * dot(terms, np.maximum(scales.entries - scales.cap, 0.0))
    # Entries with no error, as most are in a sparse answer, must not dilute the others' errors.
    counts = components.total(np.where(errors > ZERO, 1.0, 0.0))
    residual = float(np.sqrt((components.total(errors**2) / np.maximum(counts, 1)).max()))
    is_rounding = errors.max() <= 10 * NOISE and (np.abs(slopes) <= 10 * NOISE * terms).all()
    return gap + estimate, residual, None if is_rounding else Slopes(slopes, estimate)
