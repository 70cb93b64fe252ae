"""Redundant equations that agree to nine digits, as tabulated data do, count as consistent."""

from typing import NamedTuple

import numpy as np

from ..arrays import NOISE, ZERO, Array, Index, over
from ..kernels.linear import dot
from .block import Block
from .form import Form
from .functions.coupling import Coupling
from .normal_matrix import NormalMatrix

PRECISION = 1e-9
MOST_TERMS = 100  # Terms beyond so many times their row's constant come from an offset of x.
OFFSET = 20  # Times its variable's range: an entry that is larger has an offset.
LEAST_BUDGET = 1000  # In products with the normal matrix.
# Nothing but size tells 1.7e9 and 1.7e9 + 1 from 0.3333333333 and 1 / 3, so an offset is large.
LEAST_OFFSET = 1e4
EXACT = 1e-3  # Of its terms: the weight of a row whose constant is zero, or cannot be changed.


class Reconciled(NamedTuple):
    form: Form
    change: float
    """The largest, relative to its row's terms."""
    moves: Array
    """About how far each entry of x would have to move to make the changes, relatively."""


def reconciled(form: Form, budget: float) -> Reconciled | None:
    """The form with the least change of its equations' constants that makes them agree, if they
    need one and it is within their last digits. `budget` is the work that may go into it."""
    own = [block for block in form.blocks if _is_equation(block)]
    if (G := form.G.separable) is None or not own:
        return None
    fixed = [b for region in G.regions for b in region.constraints(form.size) if _is_equation(b)]
    index, x = np.flatnonzero(G.lower < G.upper), form.anchor.copy()
    _fit(x, index, {block: block.K.row_sums for block in own + fixed}, budget)
    if not np.isfinite(x).all():
        return None
    terms = {block: block.K.magnitude.apply(np.abs(x)) for block in own + fixed}
    if all((np.abs(b.affine(x)) <= NOISE / 2 * (terms[b] + np.abs(b.c))).all() for b in terms):
        return None
    units = {b: np.maximum(EXACT * terms[b], np.abs(b.c) * (b in own)) for b in terms}
    _fit(x, index, units, budget)

    sizes, blocks, change, moves = _without_offsets(form, x), {}, 0.0, np.zeros(form.size)
    margin = 0.0  # That of the Farkas ray s / units^2, beyond what the last digits can make.
    for block in own:
        s, K = block.affine(x), block.K
        constants, sums = np.abs(block.c), K.magnitude.apply(sizes)
        of_coefficients = np.minimum(sums, MOST_TERMS * constants) / 10  # In their tenth digit.
        digits = PRECISION * (np.minimum(constants, sums) + of_coefficients)
        misses = over(np.abs(s), units[block])
        allowed = over(digits + 4 * NOISE * terms[block], units[block])
        if not (misses <= 10 * allowed).all():
            return None
        margin += dot(misses, misses - allowed)
        change = max(change, over(np.abs(s), terms[block] + np.abs(block.c)).max(initial=0.0))
        K.add_adjoint(over(s, K.row_sums * (terms[block] + np.abs(block.c))), moves)
        blocks[block] = Block(K, block.set, block.c - s, block.name)
    changed = Form(form.G, [blocks.get(block, block) for block in form.blocks], starts=form.starts)
    return Reconciled(changed, change, moves) if change > NOISE / 2 and margin <= 0 else None


def _is_equation(block: Block) -> bool:
    return bool(block.set.is_constraint and block.set.box and block.set.box.lower.any())


def _fit(x: Array, index: Index, units: dict[Block, Array], budget: float) -> None:
    """Move x[index] to the least squares of the rows, each in its unit, by iterative refinement."""
    weights = {block: over(1.0, unit) ** 2 for block, unit in units.items()}
    rows = [(block.K, weight) for block, weight in weights.items()]
    M = NormalMatrix(Coupling(), rows, np.zeros(index.size), index)
    for _ in range(3):
        slope = sum(block.K.adjoint(weight * block.affine(x)) for block, weight in weights.items())
        total = 0.0
        for step in M.steps(-np.asarray(slope)[index], ZERO, budget + LEAST_BUDGET * M.work):
            x[index] += step.move
            if step.left <= ZERO * (total := total + step.gain):
                break


def _without_offsets(form: Form, x: Array) -> Array:
    """What x can absorb brings no digits, so timestamps that clash by a second stay infeasible."""
    ranges = form.over_variables(np.maximum, x) - form.over_variables(np.minimum, x)
    return np.where(np.abs(x) > np.maximum(OFFSET * ranges, LEAST_OFFSET), ranges, np.abs(x))
