"""Squares of uneven weight under a spectral norm, as in matrix completion.

The norm's prox is exact only if they are even. As rows of B they are taken by their gradient, and
the prox is left to the norm, which needs a tenth of the steps that its dual variable would.
"""

import numpy as np

from ...arrays import is_uniform
from ...problem.form import Form
from ...problem.functions import Quadratic
from ...problem.operators import picking


def evened(form: Form) -> Form:
    """An equal form, which has no weights on the entries of such a norm."""
    G, Y = form.G.separable, form.blocks[0].set if len(form.blocks) == 1 else None
    if not (G and Y and Y.is_norm) or Y.box or Y.balls or Y.is_curved or form.G.coupling:
        return form
    if not form.blocks[0].K.selection or G.is_boxed or G.regions or is_uniform(G.weight):
        return form
    index = np.flatnonzero(G.weight)
    roots = np.sqrt(G.weight[index])
    B, d = picking(index, form.size, roots), -roots * G.centre[index]
    moved = Quadratic(
        form.size, centre=G.centre, linear=G.linear, constant=form.G.constant, B=B, d=d
    )
    return Form(moved, form.blocks, starts=form.starts)
