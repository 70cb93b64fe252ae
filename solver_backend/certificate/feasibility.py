"""The primal residual: how far the constraints are from holding.

Errors that are small in each row can add up along a chain, or hide behind an offset. The gap sees
that, through the multipliers. So only where they are at work may a row miss by more than rounding.
"""

import numpy as np

from ..arrays import NOISE, ZERO, Array, largest
from ..kernels.linear import dot
from ..problem.block import Block
from .sizes import Sizes

WATCHED = 1e-3  # The share of the objective that a variable's multipliers must account for.
UNWATCHED = 1e-8  # Of its size, what an entry counts for otherwise.
ROOMS = 4  # A ball or a band counts for so many times its width, however far out it lies.


class Feasibility:
    """The test at one point, where the constraints put the terms `multipliers` into K'y."""

    def __init__(self, sizes: Sizes, multipliers: Array, scale: float) -> None:
        self.sizes, local, x = sizes, sizes.parts.local, sizes.x
        counted = np.minimum(sizes.entries, sizes.ceiling)
        moved = np.abs(x - sizes.parts.form.anchor)
        width = local(x) + local(-x)
        reach = np.minimum(local(moved), np.where(width > 1e-8 * counted, width, np.inf))
        counted = np.where(reach < counted / 10, reach, counted)  # An offset does not count.
        work = local(multipliers * np.minimum(counted, moved), np.add)
        self.watched = counted * np.minimum(work / (WATCHED * scale + 1e-300), 1.0) ** 2

    def violation(self, block: Block, s: Array, excess: Array, y: Array) -> float:
        """The worst violation beyond rounding, relative to its own row or cone."""
        if block.set.groups is not None:
            return self._of_cones(block, s, excess)
        if not excess.any():
            return 0.0
        magnitude, bounded, terms = block.K.magnitude, self.sizes.bounded, self.sizes.terms(block)
        misses = np.abs(excess) - NOISE * terms
        watched, floors = magnitude.apply(self.watched), magnitude.apply(bounded)
        watched = np.minimum(watched, ROOMS * _room(block, s, y))
        # The rows that miss must also hold as their sum, in which what cancels does not count.
        signs = np.sign(excess) * (misses > 0)
        own = (misses, watched, np.maximum(floors - terms, 0.0))
        miss, seen, floor = (dot(np.abs(signs), one) for one in own)
        floor += dot(np.abs(block.K.adjoint(signs)), bounded)
        return max(_worst(misses, watched, floors), _worst(miss, seen, floor))

    def _of_cones(self, block: Block, s: Array, excess: Array) -> float:
        """A cone is judged by the half-space that cuts s off from it. That is one row, in which
        whatever cancels between the cone's rows, however large, does not count."""
        Y, magnitude, sizes, normal = block.set, block.K.magnitude, self.sizes, excess
        if Y.balance:  # Large rows would hide the small ones from a projection.
            factors = Y.balance(magnitude.apply(sizes.bounded, np.abs(block.c)))
            excess = Y.project(factors * s)
            normal = factors * excess
        elif block.c.any() and (inside := Y.interior()) is not None:
            # The rounding of constants may hide what x adds. It is forgiven only if x adds nothing.
            doubt = Y.level(np.abs(block.c)) * np.where(Y.level(sizes.terms(block)), NOISE, -ZERO)
            normal = excess = Y.project(s + doubt * inside)
        if not normal.any():
            return 0.0
        weights, left = np.abs(normal), np.abs(block.K.adjoint(normal))
        left /= np.maximum(magnitude.adjoint(weights), left) + 1e-300
        parts = (self.watched, sizes.bounded + NOISE / ZERO * sizes.entries)
        watched, floors = (Y.summed(weights * magnitude.apply(left * one)) for one in parts)
        has_radius = Y.summed(np.abs(block.c) * (block.K.row_sums == 0)) > 0
        room = np.where(has_radius, Y.summed(weights * np.abs(s)), np.inf)
        return _worst(Y.summed(excess * excess), np.minimum(watched, ROOMS * room), floors)


def _room(block: Block, s: Array, y: Array) -> Array | float:
    """Half the width of a band, or else the usual slack of inequalities, if many are idle."""
    if not block.set.box or block.set.box.lower.any():
        return np.inf
    sums = block.K.row_sums + 1e-100
    width, forces = -np.mean(block.c / sums), y * sums
    if width > 0 and largest(block.K.adjoint(1 / sums)) <= ZERO * s.size:  # The rows come in pairs.
        return width * sums
    is_idle = (s < 0) & (forces <= 1e-3 * forces.max())
    return np.median(-s[is_idle] / sums[is_idle]) * sums if 4 * is_idle.sum() >= s.size else np.inf


def _worst(misses: Array | float, watched: Array | float, floors: Array | float) -> float:
    beyond, terms = misses - ZERO * floors, watched + UNWATCHED * floors
    return float(np.max(beyond / (np.maximum(terms, UNWATCHED * beyond) + 1e-300), initial=0.0))
