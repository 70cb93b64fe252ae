"""The guess of where x lies, and of the sizes of x and y in each connected component.

It sets the start and the regularisation, and never a tolerance: a wrong guess costs only time.
"""

import numpy as np

from ..arrays import Array, Mask
from ..kernels.linear import raise_to
from ..problem.form import Form
from ..problem.guesses import FAR, NOISE, typical
from .layout import NodeLayout

FAINT = 1e-8  # The share of its curvature below which the square of one entry does not place it.
GAP = 1e5  # A slack that is so many times what must be met is ignored.


def guess_origin(form: Form) -> Array:
    """The form's anchor, less what faint squares put there, and at rest where a region has one."""
    G, x = form.G.separable, form.anchor.copy()
    assert G is not None
    if form.G.coupling and G.centre.any() and (others := form.G.coupling.diagonal()) is not None:
        is_faint = (G.weight > 0) & (G.weight < FAINT * others)
        x[is_faint] = np.clip(0.0, G.lower[is_faint], G.upper[is_faint])
    for region in G.regions:
        if region.rest is not None:
            x[region.index] = region.rest
    return x


def guess_units(
    layout: NodeLayout, h: Array, curvature: Array, is_slack: Mask, least: float
) -> tuple[Array, Array]:
    """Sizes of x and of y, or zero where nothing suggests one, from the equilibrated data.

    The rows' constants suggest x, and the costs suggest y. A node `is_slack` if its own constraint
    holds at w = 0, so that its constant need not be met at all. Where some sizes of x are known,
    the guess lies between them and their share `least`.
    """
    is_row = layout.signs < 0
    sizes = np.abs(h) * ~layout.is_negligible
    stiffness = medians(layout, curvature * ~is_row)
    softness = medians(layout, curvature * (is_row & ~layout.is_negligible))
    stiffness = np.maximum(stiffness, (softness > 0) / (softness + 1e-300))
    cost = _relevant(layout, sizes * ~is_row, is_slack, 0.0)
    reach = cost * (stiffness > 0) / (stiffness + 1e-300)
    x = _relevant(layout, sizes * is_row, is_slack, reach)
    x = np.where(x > 0, x, reach)
    if least:
        x = np.where(_largest(layout, layout.is_known.astype(float)) > 0, x.clip(least, 1.0), x)
    return x, np.maximum(cost, stiffness * x)


def _relevant(layout: NodeLayout, sizes: Array, is_slack: Mask, otherwise: Array | float) -> Array:
    """The median, without the slacks that are far beyond all other sizes."""
    sizes = _without_noise(layout, sizes * ~(is_slack & (sizes >= FAR)))
    needed = _largest(layout, sizes * ~is_slack)
    needed = np.where(needed > 0, needed, otherwise)
    if not needed.all():
        least = 1 / (_largest(layout, (sizes > 0) / (sizes + 1e-300)) + 1e-300)
        needed = np.where(needed > 0, needed, least)
    return medians(layout, sizes * (sizes <= GAP * needed[layout.component]))


def _without_noise(layout: NodeLayout, sizes: Array) -> Array:
    return sizes * (sizes > NOISE * _largest(layout, sizes * (sizes < FAR))[layout.component])


def _largest(layout: NodeLayout, values: Array) -> Array:
    raise_to(most := np.zeros(layout.components), layout.component, values)
    return most


def medians(layout: NodeLayout, sizes: Array) -> Array:
    """The median in each component of the sizes that are more than rounding, or zero."""
    if layout.components == 1:
        return np.array([typical(sizes)])
    used = np.flatnonzero(_without_noise(layout, sizes))
    sizes, component = sizes[used], layout.component[used]
    counts = np.bincount(component, minlength=layout.components)
    ranked = np.append(sizes[np.lexsort((sizes, component))], 0.0)
    return ranked[np.where(counts, counts.cumsum() - counts // 2 - 1, -1)]
