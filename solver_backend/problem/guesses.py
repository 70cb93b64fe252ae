"""The sizes that tolerances and first steps are relative to, read from the data."""

import numpy as np

from ..arrays import Array, largest
from .form import Form
from .functions import Quadratic


def typical(values: Array) -> float:
    """The median magnitude among a sample of the finite nonzero values, or zero."""
    sizes = values.ravel()[:: 1 + values.size // 500]
    if not sizes.any():
        sizes = values[values != 0]
    sizes = np.sort(np.abs(without_dust(sizes)))
    first, last = np.searchsorted(sizes, [1e-300, 1e200])
    return float(sizes[(first + last - 1) // 2]) if first < last else 0.0


def without_dust(values: Array) -> Array:
    """With zero for what looks like rounding beside the largest value that is not "infinite"."""
    sizes = np.abs(values)
    return np.where(sizes > 1e-14 * sizes.max(initial=0.0, where=sizes < 1e15), values, 0.0)


def data_sizes(form: Form) -> Array:
    """The sizes that each kind of data suggests for x, in rising order. There is at least one."""
    G, groups = form.G, []
    rows = [(block.c, block.K) for block in form.blocks]
    if isinstance(G, Quadratic):
        groups += [G.centre, G.lower, G.upper] if G.is_boxed else [G.centre]
        groups += [region.farthest(np.ones(region.index.shape)) for region in G.regions]
        rows += [(G.d, G.B)] if G.B else []
    groups += [c / np.maximum(K.row_sums, 1e-300) for c, K in rows if c.any()]
    return np.sort(list(filter(None, map(typical, groups))) or [1.0])


def entry_sizes(form: Form) -> Array:
    """For each entry of x, a mean of c over the 1-norm of its rows. inf where that c is zero."""
    offsets, weights = np.zeros((2, form.size))
    for block in form.blocks:
        block.K.magnitude.add_adjoint(block.set.pool(np.abs(block.c)), offsets)
        block.K.magnitude.add_adjoint(block.K.row_sums, weights)
    return np.divide(offsets, weights, out=np.full(form.size, np.inf), where=offsets > 0)


def without_offset(form: Form, x: Array) -> Array:
    """x less the anchor or its own mean, if that takes off most of it, and otherwise x itself.

    An offset says nothing about how large an error in x matters.
    """
    size = largest(x)
    if largest(from_anchor := x - form.anchor) < size / 10:
        return from_anchor
    return x - x.mean() if size and 0 < np.ptp(x) < size / 10 else x
