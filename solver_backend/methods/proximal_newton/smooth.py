"""The differentiable terms: losses, and the piecewise squares of curved intervals."""

import numpy as np

from ...arrays import Array
from ...problem.block import Block
from ...problem.form import Form
from ...problem.losses import Hessian
from ...problem.sets import DualSet, Interval


def is_smooth(Y: DualSet) -> bool:
    return Y.loss.has_hessian if Y.loss else bool(Y.box) and Y.is_curved


def smooth_terms(form: Form) -> list[Block]:
    """The smooth blocks, and G's squares as one more."""
    terms, B = [block for block in form.blocks if is_smooth(block.set)], form.G.coupling.B
    if B:
        terms.append(Block(B, Interval(B.shape[0], -np.inf, np.inf, 1.0), form.G.coupling.d))
    return terms


def hessian(Y: DualSet, s: Array, huber_share: float) -> Hessian:
    """The Hessian. The linear parts of a huber get a share of their majoriser's curvature."""
    if Y.loss:
        return Y.loss.hessian(s)
    assert Y.box
    slope = Y.subgradient(s)
    is_square = slope == s / Y.box.curvature
    return Hessian(np.where(is_square, 1 / Y.box.curvature, huber_share * slope / s))
