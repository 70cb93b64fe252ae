"""Proposals with exact zeros, or nearer to the data. The certificate judges each afresh."""

from collections.abc import Iterator

import numpy as np

from ..arrays import ROUNDING, Array
from ..certificate.certificate import Certificate
from ..certificate.components import Components
from ..certificate.scales import Scales
from ..problem.form import Form, Point
from ..problem.sets import DualSet

NEGLIGIBLE = (1e-12, 1e-8, 1e-5)  # Shares of a size, below which an entry may be noise.


def onto_kinks(form: Form, certificate: Certificate) -> Point | None:
    """The point with each norm of plain entries that sits at its kink moved onto it, if any."""
    (x, ys, w), G = certificate.point, form.G.separable
    snapped = x.copy()
    for block, y in zip(form.blocks, ys, strict=True):
        if not (G and block.K.selection):
            continue
        s = block.affine(x)  # A huge cost elsewhere must not make all of it look like noise.
        size = min(certificate.scale, abs(block.set.support(s)) / NEGLIGIBLE[-1])
        if (at_kink := block.set.at_kink(s, y, size)) is not None:
            index, scale = block.K.selection
            snapped[index[at_kink]] = 0.0 - (block.c / scale)[at_kink]
    if G is None or np.array_equal(snapped, x):
        return None
    # Projecting onto a region would shift the zeros, so the other entries make up for them.
    is_moved = snapped != x
    for region in G.regions:
        if region.takes_any_curvature:
            stiffness = np.where(is_moved[region.index], 1e200, 1.0)
            snapped[region.index] = region.project(snapped[region.index], stiffness)
    return Point(snapped, ys, w)


def within_cap(components: Components, point: Point) -> Point | None:
    """The point with the entries that have run far beyond the data brought back, if any have."""
    if (G := components.form.G.separable) is None:
        return None
    scales = Scales(components, point.x, G.weight == 0)
    return point._replace(x=point.x.clip(-scales.cap, scales.cap)) if scales.beyond_cap else None


def without_noise(form: Form, point: Point, sizes: Point) -> Iterator[Point]:
    """The point with ever more of its entries zeroed, as they are negligible beside `sizes`."""
    last = point
    for share in NEGLIGIBLE:
        x = np.where(np.abs(point.x) > share * sizes.x, point.x, 0.0)
        ys = [
            _zeroed(block.set, y, share * size)
            for block, y, size in zip(form.blocks, point.y, sizes.y, strict=True)
        ]
        if not all(map(np.array_equal, [x, *ys], [last.x, *last.y])):
            yield (last := Point(x, ys, point.w))


def _zeroed(Y: DualSet, y: Array, noise: Array) -> Array:
    if not Y.has_projection:
        return y
    kept = np.where(np.abs(y) > noise, y, 0.0)
    if not Y.holds_zero:  # Projecting back onto a simplex from below would fill the zeros in.
        kept *= 1 + 4 * ROUNDING + 2 * np.abs(y - kept).sum() / (Y.level(np.abs(kept)) + 1e-100)
    return Y.project(kept, 0.0)
