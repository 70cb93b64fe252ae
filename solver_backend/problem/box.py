"""A box that holds a solution, if each term only grows with differences or offsets from data.

Clipping x to the range of the data keeps it within its bounds, and lengthens no difference and no
offset from a centre. So it never raises the objective, and entries with no square are bounded too.
"""

import numpy as np

from ..arrays import Array, chosen

# Of the range, on either side. At a solution x does not touch the box, so that the box takes up no
# slope, and a small gap bounds the error of the duals too.
MARGIN = 0.05


def data_range(weight: Array, centre: Array, lower: Array, upper: Array) -> tuple[float, float]:
    """The least centre or upper bound, and the greatest centre or lower bound."""
    centres = chosen(weight > 0, centre)
    least = min(centres.min(initial=np.inf), upper.min())
    return float(least), float(max(centres.max(initial=-np.inf), lower.max()))


def proved_box(least: Array, most: Array) -> Array:
    """The two ends for each `data_range`. If they cross, any constant between them will do."""
    margin = MARGIN * (most - least)
    return np.where(least <= most, [least - margin, most + margin], np.clip(0.0, most, least)).T
