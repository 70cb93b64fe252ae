"""Guesses of the sizes of x and y. They set steps and starts, and never a tolerance."""

from math import sqrt

import numpy as np

from ..arrays import Array
from ..kernels.linear import dot
from .form import Form
from .sets import DualSet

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


def steepest_dual(Y: DualSet, s: Array) -> Array:
    """The y that a bounded term has far out along s, or else any point of Y."""
    return Y.project(1e30 * s) if Y.holds_zero and Y.is_bounded else Y.start()


def stiffness(form: Form, x: Array, norm: float = 1.0) -> float:
    """The size of the gradients at x over the size of x, where `norm` is that of K."""
    x_size = sqrt(dot(x, x) / x.size) or data_size(form)
    if (spread := 10 * float(x.std())) > 1e-12 * x_size:  # A common offset is no guide.
        x_size = min(x_size, spread)
    gradient = np.zeros(x.size)
    if G := form.G.separable:
        gradient = form.gradient(x, {})
        if form.has_constraints and G.linear.any():
            # The start balances the cost against its ridge, perhaps far beyond the constraints.
            gradient = np.maximum(np.abs(gradient), np.abs(G.linear))
            x_size = min(x_size, 10 * data_size(form))
    ys = [steepest_dual(b.set, np.ones(b.set.size)) for b in form.blocks if b.set.is_bounded]
    return sqrt((dot(gradient, gradient) + norm**2 * sum(dot(y, y) for y in ys)) / x.size) / x_size


def primal_weight(form: Form, x: Array, norm: float = 1.0) -> float:
    """A first rho = 1 / tau for a splitting method that starts at x."""
    return max(stiffness(form, x, norm), form.gamma) or 1.0
