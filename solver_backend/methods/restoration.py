"""Restoring rows that are far smaller than the rest, which a solve in norms cannot see."""

import numpy as np

from ..arrays import ZERO, Array, largest, shrunk
from ..certificate.components import Components
from ..certificate.scales import Scales
from ..problem.block import Block
from ..problem.functions import Separable

STEPS = 30  # Of a round, which must halve the worst miss.


def restored(components: Components, G: Separable, x: Array) -> Array:
    """A point near x whose rows hold better, each beside its own terms."""
    blocks = [b for b in components.form.blocks if b.set.is_constraint and b.set.has_projection]
    rounding, least = ZERO / 4 * Scales(components, x, None).floored + 1e-100, np.inf
    while True:
        moved, before, after = _round(blocks, G, x, rounding)
        if not after < min(before, least) / 2:
            return x
        x, least = moved, after


def _round(
    blocks: list[Block], G: Separable, x: Array, rounding: Array
) -> tuple[Array, float, float]:
    """Accelerated projected gradient on the rows' squared shares, with the worst before and after.

    Each entry moves in proportion to its size, as in matrix scaling, so the large ones hardly do.
    """
    sizes, stiffness, rows = np.abs(x) + rounding, np.full(x.size, 1e-100), []
    for block in blocks:
        weight = 1 / (block.set.level(block.K.magnitude.apply(sizes, np.abs(block.c))) + 1e-100)
        block.K.magnitude.add_adjoint(weight, stiffness)
        rows.append((block, weight, block.K.magnitude.apply(rounding)))
    stiffness /= sizes
    ahead, misses = x, np.zeros(STEPS)
    for k in range(STEPS):
        slope = np.zeros(x.size)
        for block, weight, allowed in rows:
            shares = weight * shrunk(block.set.project(block.affine(ahead)), allowed)
            block.K.add_adjoint(weight * shares, slope)
            misses[k] = max(misses[k], largest(shares))
        if not misses[k]:
            return ahead, misses[0], 0.0
        previous, x = x, np.clip(ahead - slope / stiffness, G.lower, G.upper)
        for region in G.regions:
            x[region.index] = region.project(x[region.index], stiffness[region.index])
        ahead = x + k / (k + 3) * (x - previous)
    return x, misses[0], misses[-1]
