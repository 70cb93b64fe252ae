"""Finishing a ray that only touches its cone, as that of an unstable system's Lyapunov equation.

The embedding's steps square the cone's scaling, and run out of digits near 1e-9. Steps of affine
scaling, by least squares on the scaled rows themselves, go on to rounding.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lstsq

from ....arrays import Array, largest
from ....cones import Orthant, Product
from .conditions import Conditions
from .pairs import TriplePairs

MOST_FLOPS = 3e8  # Of one step.
MOST_STEPS = 16
NEAR = 2e-11  # Of y. A larger K'y is not worth a check.


def thinned(conditions: Conditions, w: Array) -> Iterator[Array]:
    """From a w inside the cones, others with an ever smaller K'y and the same c'y."""
    c, first = conditions, conditions.first
    n = int((c.signs > 0).sum())
    is_symmetric = all(batch.kind is not TriplePairs for batch in c.cones)
    if not is_symmetric or (c.signs[n:] > 0).any() or c.size * (n + 1.0) ** 2 > MOST_FLOPS:
        return
    cone = Product(Orthant(c.orthant.stop - first), *(batch.cone for batch in c.cones))
    columns, w = np.zeros((n + 1, c.size)), w[: c.size].copy()
    columns[c.columns, c.rows], columns[n, n:] = c.data, c.h[n:]
    for _ in range(MOST_STEPS):
        root, slope = cone.sqrt(w[first:]), np.append(columns[:n] @ w, 0.0)
        if not np.isfinite(root).all():
            return
        free = np.abs(w[n:]).max()
        scaled = np.hstack([free * columns[:, n:first], _scaled(cone, root, columns[:, first:])])
        step = lstsq(scaled, -slope, 1e-15, lapack_driver="gelsy")[0]
        length = min(1.0, 0.95 * cone.longest_step(cone.identity(), step[first - n :]))
        w[n:first] += length * free * step[: first - n]
        w[first:] += length * cone.quadratic(root, step[first - n :])
        if (1 - length) * largest(slope) <= NEAR * free:
            yield w
        if not 0.05 < length < 1:
            return


def _scaled(cone: Product, root: Array, columns: Array) -> Array:
    parts = zip(cone.factors, cone.slices, strict=True)
    return np.hstack([columns[:, at] @ factor.Q(root[at]) for factor, at in parts])
