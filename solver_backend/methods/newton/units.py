"""Guesses of the size of each independent part of a program, and of the rows that are far away.

Parts are solved as if each were alone: in units of its own, and without its far constraints.
The certificate judges the whole form, so a wrong guess costs only time.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Index, Mask, Sparse, as_sparse, selection
from ...kernels.linear import link, raise_to

GAP = 1e4  # Between one slack and the next, beyond which constraints are far.
ALIKE = 1e2  # Parts whose units are this near the usual ones keep those.


class Units(NamedTuple):
    is_far: Mask
    of_columns: tuple[Array | float, Array | float]
    """The units of x and of y in the part of each column, relative to the usual ones."""
    of_rows: tuple[Array | float, Array | float]
    usual: float
    """The usual size of x."""


def guess_units(
    p: Any, K: Sparse, P: Sparse | None, tier: int, known: Mask | None = None
) -> Units:
    """Far rows may hold parts together, so the guess is made again without the `known` ones."""
    of_column, of_row, count = find_parts(K, P, p.starts)
    slack, c = p.slacks(p.c), np.abs(p.c) * ~p.is_rounding
    curvature = means(p.weight + (0.0 if P is None else P.diagonal()), of_column, count)
    if p.is_curved:
        softness = means(p.curvature, of_row, count)
        curvature = np.maximum(curvature, (softness > 0) / (softness + 1e-300))
    cost = means(p.q, of_column, count)
    reach = cost / (curvature + 1e-300) * (curvature > 0)
    needed = largest_by_part(c * (slack <= 0), of_row, count)
    origin = means(p.scaled_origin, of_column, count)
    needed = np.where(needed > 0, needed, np.where(cost > 0, reach, origin))
    is_far = far_rows(slack, of_row, needed, tier) | ((of_row == 0) & (slack > 0))

    if known is not None:
        is_far = known | (is_far & (of_row > 0))
    elif (is_far & (of_row > 0)).any():
        K = as_sparse(selection(np.arange(p.m), p.m, ~is_far) @ K)
        return guess_units(p, K, P, tier, is_far)
    if count == 2 and not is_far.any():  # One part, beside that of the empty rows.
        return Units(is_far, (1.0, 1.0), (1.0, 1.0), 1.0)
    x = means(c * (slack <= 0), of_row, count)
    near = means(c * ~is_far, of_row, count)
    x = np.where(x > 0, x, np.where((near > 0) & ((near < reach) | (reach == 0)), near, reach))
    x = np.where(x > 0, x, origin)
    weights = np.bincount(of_column, minlength=count)
    usual, x = relative(x, weights)
    y = np.maximum(cost, curvature * x * usual)
    y = relative(np.where(y > 0, y, means(p.upper - p.lower, of_row, count)), weights)[1]
    return Units(is_far, (x[of_column], y[of_column]), (x[of_row], y[of_row]), usual)


def find_parts(K: Sparse, P: Sparse | None, starts: Index) -> tuple[Index, Index, int]:
    """The part of each column and of each row. Rows starts[g] to starts[g + 1] form a cone."""
    parent, pointers = np.arange(K.shape[1], dtype=np.int32), K.indptr[starts]
    for indptr, indices in [(pointers, K.indices), *([] if P is None else [(P.indptr, P.indices)])]:
        link(indptr.view(np.uint32), indices.view(np.uint32), parent)
    numbers = np.cumsum(parent == np.arange(parent.size))
    of_column = numbers[parent]  # Part 0 holds the empty rows.
    leading = of_column[np.append(K.indices, 0)[pointers[:-1]]] * (np.diff(pointers) > 0)
    return of_column, np.repeat(leading, np.diff(starts)), int(numbers[-1]) + 1


def far_rows(slack: Array, part: Index, needed: Array, tier: int) -> Mask:
    """The rows beyond `tier` + 1 gaps in their part's slacks, which rise from `needed`."""
    is_far, rows = np.zeros(slack.size, bool), np.flatnonzero(slack > needed[part])
    if not rows.size or slack[rows].max() < GAP * min(slack[rows].min(), _least(needed)):
        return is_far
    rows = rows[np.lexsort((slack[rows], part[rows]))]
    own, is_first = slack[rows], np.diff(part[rows], prepend=-1) > 0
    before = np.where(is_first, needed[part[rows]], np.roll(own, 1))
    is_gap = (own >= GAP * before) & (before > 0)
    gaps = is_gap.cumsum()
    is_far[rows] = gaps - np.maximum.accumulate((gaps - is_gap) * is_first) > tier
    return is_far


def means(values: Array, part: Index, count: int) -> Array:
    """The geometric mean in each part of the magnitudes that are not noise, or zero."""
    if not values.any():
        return np.zeros(count)
    sizes = np.abs(values)
    is_used = sizes > 1e-12 * largest_by_part(sizes, part, count)[part]
    used = np.bincount(part[is_used], minlength=count)
    logs = np.bincount(part[is_used], np.log(sizes[is_used]), count)
    return np.exp(logs / np.maximum(used, 1)) * (used > 0)


def largest_by_part(values: Array, part: Index, count: int) -> Array:
    most = np.zeros(count)
    raise_to(most, part, values)
    return most


def relative(sizes: Array, weights: Index) -> tuple[float, Array]:
    """The size of the heaviest part that has one, and each part's over it, or 1 if it is alike."""
    usual = sizes[np.argmax(weights * (sizes > 0))] or 1.0
    ratios = np.where(sizes > 0, sizes / usual, 1.0)
    return usual, np.where((ratios > ALIKE) | (ratios < 1 / ALIKE), ratios, 1.0)


def _least(values: Array) -> float:
    return float(values.min(initial=np.inf, where=values > 0))
