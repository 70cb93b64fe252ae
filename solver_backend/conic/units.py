"""The guess of where x lies, and of the sizes of x and y in each connected component.

It sets the start and the regularisation, and never a tolerance: a wrong guess costs only time.
"""

import numpy as np

from ..arrays import Array, Mask, over
from ..kernels.assembly import typical_sizes
from ..problem.form import Form
from .layout import NodeLayout

NEGLIGIBLE = 1e-8  # Of an entry's curvature. A square with less does not say where it lies.


def guess_origin(form: Form) -> Array:
    """The form's anchor, without the centres of negligible squares, and at a region's corner if
    that is nearer to zero."""
    G, x = form.G.separable, form.anchor.copy()
    assert G is not None
    if form.G.coupling and G.centre.any() and (others := form.G.coupling.diagonal()) is not None:
        is_free = (G.weight > 0) & (G.weight < NEGLIGIBLE * others)
        x[is_free] = np.clip(0.0, G.lower[is_free], G.upper[is_free])
    for region in G.regions:
        if region.rest is not None:
            own = x[region.index]
            x[region.index] = np.where(np.abs(region.rest) < np.abs(own), region.rest, own)
    return x


def guess_units(
    layout: NodeLayout, h: Array, curvature: Array, is_slack: Mask, least: float
) -> tuple[Array, Array]:
    """Sizes of x and of y, or zero where nothing suggests one, from the equilibrated data.

    The rows' constants suggest x, and the costs suggest y. A node `is_slack` if its own constraint
    holds at w = 0, so that its constant need not be met at all. Where some sizes of x are known,
    the guess lies between them and their share `least`.
    """
    h, curvature = h * layout.is_significant, curvature * layout.is_significant
    stiffness, softness = typical_by_side(layout, curvature)
    stiffness = np.maximum(stiffness, over(1.0, softness))
    cost, x = typical_by_side(layout, h, is_slack)
    if stiffness.any():  # Where no row must be met, x goes as far as the cost pushes it.
        reach = over(cost, stiffness)
        x = typical_by_side(layout, h, is_slack, reach)[1] if reach.any() else x
        x = np.where(x > 0, x, reach)
    if least:
        is_known = np.bincount(layout.component, layout.is_known) > 0
        x = np.where(is_known, x.clip(least, 1.0), x)
    return x, np.maximum(cost, stiffness * x)


def typical_by_side(
    layout: NodeLayout, values: Array, is_slack: Mask | None = None, reach: Array | float = 0.0
) -> Array:
    """Two rows, with each component's typical magnitude on its x and on its rows, or zero."""
    table = np.zeros((6, 2 * layout.components))
    table[5, 1::2] = reach
    is_slack = np.zeros(layout.size, bool) if is_slack is None else is_slack
    typical_sizes(values, is_slack, layout.sides, table[5], table)
    return table[0].reshape(-1, 2).T
