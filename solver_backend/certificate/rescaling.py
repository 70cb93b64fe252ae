"""Making y dual feasible, as in gap-safe screening (Fercoq, Gramfort and Salmon, 2015)."""

import numpy as np

from ..arrays import Array, over
from ..problem.form import Form, Point


def rescaled(form: Form, point: Point, slopes: Array) -> Point | None:
    """The point with its slopes moved into the norms of plain entries, and all duals shrunk until
    those lie in their sets. None if an entry with a slope is in no such norm."""
    (x, ys, w), B = point, form.G.coupling.B
    ys, left, room = list(ys), slopes.copy(), np.zeros(x.size)
    norms = {j: b for j, b in enumerate(form.blocks) if b.set.is_norm and b.K.selection}
    for block in norms.values():
        block.K.magnitude.add_adjoint(np.ones(block.set.size), room)
    if form.has_constraints or slopes[room == 0].any():
        return None
    theta = 1.0
    for j, block in norms.items():
        index, scale = block.K.selection  # type: ignore[misc]
        ys[j], left[index] = ys[j] - left[index] / scale, 0.0
        inside = block.set.project(ys[j], 0.0) if block.set.has_projection else 0 * ys[j]
        cut = over(block.set.level(np.abs(ys[j] - inside)), block.set.level(np.abs(ys[j])))
        theta = min(theta, 1 - float(cut.max()))
    w = B.apply(x, form.G.coupling.d) if B and w is None else w
    pairs = zip(form.blocks, ys, strict=True)
    ys = [b.set.project(theta * y, 0.0) if b.set.has_projection else y for b, y in pairs]
    return Point(x, ys, None if w is None else theta * w)
