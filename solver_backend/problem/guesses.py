"""Guesses of the size of x. They set steps and starts, and never a tolerance."""

import numpy as np

from ..arrays import Array
from .form import Form

NOISE, FAR = 1e-14, 1e15


def typical(values: Array) -> float:
    """The median magnitude among a sample of the finite nonzero values, or zero."""
    sizes = values.ravel()[:: 1 + values.size // 500]
    if not np.count_nonzero(sizes) and not (sizes := values[values != 0]).size:
        return 0.0
    sizes = np.abs(sizes)
    sizes.sort()
    finite, last = sizes.searchsorted(FAR), sizes.searchsorted(1e200)
    first = sizes.searchsorted(max(NOISE * sizes[finite - 1] if finite else 0.0, 1e-300), "right")
    return float(sizes[(first + last - 1) // 2]) if first < last else 0.0


def without_noise(values: Array) -> Array:
    """With zero for what looks like rounding beside the largest value that is not "infinite"."""
    sizes = np.abs(values)
    return np.where(sizes > NOISE * sizes.max(initial=0.0, where=sizes < FAR), values, 0.0)


def data_size(form: Form, default: float = 1.0) -> float:
    """The least size that any kind of data suggests for x."""
    G, coupling, groups = form.G.separable, form.G.coupling, []
    rows = [(block.c, block.K) for block in form.blocks]
    if G:
        groups += [G.centre, G.lower, G.upper] if G.is_boxed else [G.centre]
        groups += [region.farthest(np.ones(region.index.shape)) for region in G.regions]
        rows += [(coupling.d, coupling.B)] if coupling.B else []
    groups += [c / np.maximum(K.row_sums, 1e-300) for c, K in rows if c.any()]
    return min(filter(None, map(typical, groups)), default=default)
