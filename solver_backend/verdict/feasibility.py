"""The primal residual: how far the constraints are from holding.

Errors that are small in each row can add up along a chain, or hide behind an offset. The gap sees
that, through the multipliers. So only where they are at work may a row miss by more than rounding.
"""

import numpy as np

from ..arrays import NOISE, ZERO, Array
from ..problem.block import Block
from .sizes import Sizes

WATCHED = 1e-3  # The share of the objective that a variable's multipliers must account for.
UNWATCHED = 1e-8  # Of its size, what an entry counts for otherwise.


def watched_sizes(sizes: Sizes, multipliers: Array, scale: float) -> Array:
    """What each entry counts for in a row. `multipliers` are the constraints' terms in K'y."""
    counted = np.minimum(sizes.entries, sizes.ceiling)
    work = sizes.parts.local(multipliers * counted, np.add)
    return counted * work / (np.maximum(work, WATCHED * scale) + 1e-300) + UNWATCHED * sizes.bounded


def violation(block: Block, s: Array, excess: Array, sizes: Sizes, counted: Array) -> float:
    """The worst violation beyond rounding, relative to its own row or cone.

    A cone is judged by the half-space that cuts s off from it. That is one row, in which whatever
    cancels between the cone's rows, however large, does not count.
    """
    Y, magnitude, normal = block.set, block.K.magnitude, excess
    if Y.balance:  # Large rows would hide the small ones from a projection.
        factors = Y.balance(magnitude.apply(sizes.bounded, np.abs(block.c)))
        excess = Y.project(factors * s)
        normal = factors * excess
    elif block.c.any() and (inside := Y.interior()) is not None:
        # The rounding of constants may hide what x adds, so it is forgiven only where x adds none.
        doubt = Y.level(np.abs(block.c)) * np.where(Y.level(sizes.terms(block)), NOISE, -ZERO)
        normal = excess = Y.project(s + doubt * inside)
    if not normal.any():
        return 0.0
    weights, rounding = np.abs(normal), ZERO * sizes.bounded + NOISE * sizes.entries
    if Y.groups is not None:
        left = np.abs(block.K.adjoint(normal))
        left /= np.maximum(magnitude.adjoint(weights), left) + 1e-300
        counted, rounding = left * counted, left * rounding
    misses = Y.summed(excess * excess) - Y.summed(weights * magnitude.apply(rounding))
    terms = Y.summed(weights * magnitude.apply(counted))
    return float((misses / (np.maximum(terms, UNWATCHED * misses) + 1e-300)).max(initial=0.0))
