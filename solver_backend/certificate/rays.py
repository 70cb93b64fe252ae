"""The tests of infeasibility and unboundedness. A ray is measured by its own terms alone.

Each sum that must vanish does so to `ACCURACY` of its terms, and the ray's margin is `MARGIN`
times the share that was left, so that no change of the data of that order could undo it.
"""

import numpy as np

from ..arrays import ROUNDING, Array, join, largest
from ..kernels.linear import dot
from ..problem.form import Form

ACCURACY = 1e-11
MARGIN = 1e3
UNDERFLOW = 1e-150  # The sums of a ray so short may vanish only for lack of digits.


def is_farkas_ray(form: Form, ys: list[Array]) -> bool:
    """Whether <K x + c, y> > 0 wherever G is finite, once y is moved into its cones."""
    ys = [block.set.project(y, 0.0) for block, y in zip(form.blocks, ys, strict=True)]
    G, slope, terms = form.G.separable, form.adjoint(ys), np.zeros(form.size)
    margin = size = 0.0
    assert G is not None
    for block, y in zip(form.blocks, ys, strict=True):
        block.K.magnitude.add_adjoint(block.set.pooled(np.abs(y)), terms)
        margin, size = margin + dot(block.c, y), size + dot(np.abs(block.c), np.abs(y))
    shares = np.abs(slope) / (terms + 1e-300)
    is_flat = shares <= ACCURACY
    slope[is_flat] = 0.0
    lowest = np.where(slope > 0, G.lower, G.upper)
    for region in G.regions:
        lowest[region.index] = region.farthest(-slope[region.index])
    lowest[is_flat] = 0.0
    margin, size = margin + dot(slope, lowest), size + dot(terms, np.abs(lowest))
    return _is_clear(margin, size, shares[is_flat])


def is_descent_ray(form: Form, ray: Array) -> bool:
    """Whether the objective falls without end along `ray`, from any feasible point."""
    G, entries = form.G.separable, np.abs(ray)
    assert G is not None
    is_stopped = (G.weight > 0) | np.isfinite(np.where(ray > 0, G.upper, G.lower))
    if ray[is_stopped].any() or any(ray[region.index].any() for region in G.regions):
        return False
    slope, size = dot(G.linear, ray), dot(np.abs(G.linear), entries)
    operators = form.G.coupling.operators
    shares = [np.abs(K.apply(ray)) / (K.magnitude.apply(entries) + 1e-300) for K in operators]
    for block in form.blocks:
        Y = block.set.without_curvature()
        s, terms = block.K.apply(ray), block.K.magnitude.apply(entries)
        if Y.is_constraint:
            shares.append(Y.pooled(np.abs(Y.project(s))) / (Y.pooled(terms) + 1e-300))
        else:
            slope, size = slope + Y.support(s), size + max(Y.support(terms), Y.support(-terms))
    return _is_clear(-slope, size, join(shares))


def _is_clear(margin: float, size: float, shares: Array) -> bool:
    """What is left in each sum may count against the margin, as it does along a chain."""
    left = max(float(shares.sum()), ROUNDING / 10)
    return largest(shares) <= ACCURACY and margin > max(MARGIN * left * size, UNDERFLOW)
