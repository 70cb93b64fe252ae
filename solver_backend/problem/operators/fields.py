"""Finding stencils on several fields, as in TGV, whose grids may differ in size.

The largest field keeps the order of its entries. Each cone that touches a placed entry takes its
position from it and places its other entries, until all lie on the one grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ...arrays import Index, Sparse, is_uniform
from .grid import LEAST_FILL, Grid, Place, whole_lines
from .operator import Operator

MOST_COMPONENTS = 12  # That are sought in matrices.
UNPLACED = np.iinfo(np.int64).min


@dataclass(eq=False)
class Tap:
    """The same entry of every row of one component."""

    block: int
    component: int
    coefficient: float
    columns: Index
    plane: int = 0
    offset: int | None = None


def find_fields(operators: Sequence[Operator], dims: list[int]) -> Grid | None:
    """The grid with a cone of each operator at each position, if their rows all repeat."""
    if max(dims) == 1 or sum(dims) > MOST_COMPONENTS:
        return None
    balls, taps = [0, *accumulate(dims)], []
    for block, (K, dim) in enumerate(zip(operators, dims, strict=True)):
        if K.differences is None or not (own := _taps(K.differences, dim, block, balls[block])):
            return None
        taps += own
    entries = _split_into_planes(taps, operators[0].shape[1])
    if (layout := _place(taps, entries, len(dims))) is None:
        return None
    columns, cones = layout
    offsets, coefficients = _pairs(taps, balls[-1])
    for block, cone in enumerate(cones):
        is_own = (balls[block] <= offsets[:, 3]) & (offsets[:, 3] < balls[block + 1])
        cone += (least := offsets[is_own, 1:3].min())
        offsets[is_own, 1:3] -= least
    reach = whole_lines(max(int(offsets[:, 1:3].max()), 1))
    shift, length = reach - columns.min(), whole_lines(int(np.ptp(columns)) + 1) + 2 * reach
    mask, places = np.zeros((balls[-1], length), np.uint8), []
    for block, cone in enumerate(cones):
        components = np.arange(balls[block], balls[block + 1])[:, None]
        places.append((components * length + cone + shift).ravel())
        mask.ravel()[places[-1]] = 1
    rows = sum(place.size for place in places)
    if np.count_nonzero(mask) < rows or rows < LEAST_FILL * mask.size:
        return None
    fields = [Place(own, _as_slice(columns[own] + shift)) for own in entries]
    duals, shapes = [[Place(slice(None), one)] for one in places], [K.shape for K in operators]
    return Grid(fields, reach, offsets, coefficients, mask, np.array(balls), duals, shapes)


def _taps(K: Sparse, dim: int, block: int, first: int) -> list[Tap]:
    """Nothing, unless the rows of each component have the same coefficients in the same order."""
    count, taps = K.shape[0] // dim, []
    for member in range(dim):
        ends = K.indptr[member * count : (member + 1) * count + 1]
        if count == 1 or ends[0] == ends[1] or not is_uniform(np.diff(ends)):
            return []
        data, columns = (a[ends[0] : ends[-1]].reshape(count, -1).T for a in (K.data, K.indices))
        if not all(map(is_uniform, data)):
            return []
        taps += [
            Tap(block, first + member, values[0], own.astype(np.intp))
            for values, own in zip(data, columns, strict=True)
        ]
    return taps


def _split_into_planes(taps: list[Tap], n: int) -> list[slice]:
    """Cut x wherever no tap has columns on both sides, and tell each tap its plane."""
    starts, last = [0], -1
    for tap in sorted(taps, key=lambda tap: tap.columns.min()):
        if tap.columns.min() > last >= 0:
            starts.append(last + 1)
        tap.plane, last = len(starts) - 1, max(last, int(tap.columns.max()))
    return [slice(*ends) for ends in zip(starts, [*starts[1:], n], strict=True)]


def _place(taps: list[Tap], entries: list[slice], blocks: int) -> tuple[Index, list[Index]] | None:
    """Positions of the columns and of each block's cones, which every tap's offset agrees with."""
    columns, cones = np.full(entries[-1].stop, UNPLACED), dict[int, Index]()
    widest = max(entries, key=lambda own: own.stop - own.start)
    columns[widest] = np.arange(widest.stop - widest.start)
    while waiting := [tap for tap in taps if tap.offset is None]:
        placed = {tap: columns[tap.columns] != UNPLACED for tap in waiting}
        ready = [tap for tap in waiting if tap.block in cones or placed[tap].all()]
        if not ready:
            return None
        tap = max(ready, key=lambda tap: placed[tap].mean())
        here, is_placed = columns[tap.columns], placed[tap]
        cone = cones.setdefault(tap.block, here)
        offsets = (here - cone)[is_placed]
        tap.offset = int(offsets[0]) if offsets.size else 0
        columns[tap.columns] = cone + tap.offset
        if not is_uniform(offsets) or (columns[tap.columns] != cone + tap.offset).any():
            return None
    for own in entries:
        field = columns[own]
        is_loose = field == UNPLACED  # Entries that no row holds go after the rest.
        field[is_loose] = field.max() + 1 + np.arange(is_loose.sum())
        if np.bincount(field - field.min()).max() > 1:
            return None
    return columns, [cones[block] for block in range(blocks)]


def _pairs(taps: list[Tap], components: int) -> tuple[Index, np.ndarray]:
    """The offsets and coefficients of `Grid`. An odd tap is paired with a zero."""
    pairs: list[list[Tap]] = []
    for tap in taps:
        last = pairs[-1] if pairs else []
        if [(other.component, other.plane) for other in last] == [(tap.component, tap.plane)]:
            last.append(tap)
        else:
            pairs.append([tap])
    firsts = [next(p for p in pairs if p[0].component == d) for d in range(components)]
    pairs = firsts + [pair for pair in pairs if pair not in firsts]
    offsets = [(p[0].plane, p[0].offset, p[-1].offset, p[0].component) for p in pairs]
    coefficients = [(p[0].coefficient, p[-1].coefficient * (len(p) - 1)) for p in pairs]
    return np.array(offsets), np.array(coefficients)


def _as_slice(positions: Index) -> slice | Index:
    is_range = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if is_range else positions
