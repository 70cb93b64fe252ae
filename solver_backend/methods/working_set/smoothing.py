"""A rough fit to many kinks, from Newton steps on ever narrower Huber functions in their place.

Only the rows within the width have curvature, so a step costs little more than two products
(Madsen and Nielsen, 1993).
"""

import numpy as np
from scipy.linalg import lapack

from ...arrays import Array
from ...kernels.linear import dot
from ...problem.block import Block
from ...problem.functions import Separable

NARROWEST = 3  # Rows within the last width, for each unknown.
SAMPLED = 10  # Rows in a Hessian, for each unknown.
NARROWING = 0.5
LAST_STEPS = 4
HALVINGS = 7


def smoothed_fit(G: Separable, block: Block, x: Array) -> Array:
    """From x, towards the least of a free G plus the block, whose set is a bounded box."""
    assert block.set.box
    K, (lower, upper, _), rng = block.K, block.set.box, np.random.default_rng(0)
    middle, half, lengths = (lower + upper) / 2, (upper - lower) / 2, K.row_sums + 1e-300
    s, least = block.affine(x), 20 + NARROWEST * x.size
    steps = int(np.log(least / s.size) / np.log(NARROWING)) + LAST_STEPS
    for k in range(1, steps + 1):
        count, distance = max(int(s.size * NARROWING**k), least), np.abs(s) / lengths
        near = np.argpartition(distance, count)[: count + 1]
        if not 0 < (width := distance[near[-1]]) < np.inf:
            break
        curvature = half / (width * lengths) * (K.row_sums > 0)
        sample = np.sort(rng.permutation(near)[: 20 + SAMPLED * x.size])
        H = K.rows(sample).gram(curvature[sample] * near.size / sample.size)
        H += np.diag(G.weight + 1e-8 * H.diagonal() + 1e-12 * H.diagonal().max())
        own = G.weight * x - G.rhs
        gradient = K.add_adjoint((middle + curvature * s).clip(lower, upper), own.copy())
        _, dx, info = lapack.dposv(H, -gradient)
        if info:
            break
        ds, short, long = K.apply(dx), 0.0, 4.0
        for _ in range(HALVINGS):
            length = (short + long) / 2
            y = (middle + curvature * (s + length * ds)).clip(lower, upper)
            is_short = dot(y, ds) + dot(own + length * G.weight * dx, dx) < 0
            short, long = (length, long) if is_short else (short, length)
        x, s = x + short * dx, s + short * ds
    return x
