"""Loops that set up and assemble the Newton systems."""

import numpy as np

from ..arrays import Array, Index
from .jit import kernel


@kernel
def balance_logarithms(
    starts: Index, indices: Index, logs: Array, passes: int, column: Array, sums: Array
) -> None:
    """Minimise the sum of (logs + row + column)^2 by turns (Curtis and Reid, 1972).

    Row g holds the entries starts[g] to starts[g + 1]. `sums` is scratch space of two rows.
    """
    for _ in range(passes):
        for j in range(column.size):
            sums[0, j] = sums[1, j] = 0.0
        for g in range(starts.size - 1):
            first, last = starts[g], starts[g + 1]
            if last - first > 1:
                mean = 0.0
                for k in range(first, last):
                    mean += (logs[k] + column[indices[k]]) / (last - first)
                for k in range(first, last):
                    sums[0, indices[k]] += mean - logs[k]
                    sums[1, indices[k]] += 1.0
        change = 0.0
        for j in range(column.size):
            if sums[1, j] > 0.0:
                change = max(change, abs(sums[0, j] / sums[1, j] - column[j]))
                column[j] = sums[0, j] / sums[1, j]
        if change < 0.01:
            return


@kernel
def equilibrate(
    indptr: Index, indices: Index, data: Array, groups: Index, passes: int,
    row_scale: Array, column_scale: Array, column_size: Array,
) -> None:  # fmt: skip
    """Ruiz scaling of a CSR matrix in place. Rows groups[g] to groups[g + 1] share one factor.

    A bound says nothing about the scale of its column, so groups with one entry do not count.
    """
    for sweep in range(passes + 1):
        for j in range(column_size.size):
            column_size[j] = 0.0
        for g in range(groups.size - 1):
            first, last = indptr[groups[g]], indptr[groups[g + 1]]
            size = 0.0
            for k in range(first, last):
                size = max(size, abs(data[k]) * column_scale[indices[k]])
            factor = 1.0 / size if size > 0.0 else 1.0
            for i in range(groups[g], groups[g + 1]):
                row_scale[i] = factor
            for k in range(first, last):
                j = indices[k]
                scaled = data[k] * factor * column_scale[j]
                if sweep == passes:
                    data[k] = scaled
                elif last - first > 1:
                    column_size[j] = max(column_size[j], abs(scaled))
        for j in range(column_size.size):
            if column_size[j] > 0.0:
                column_scale[j] /= np.sqrt(column_size[j])


@kernel
def add_gram(
    indptr: Index, indices: Index, data: Array, weight: Array, stride: int, out: Array
) -> None:
    """Add the lower triangle of K' diag(weight) K, with entry (i, j) at out[i + j stride]."""
    for row in range(weight.size):
        if weight[row] != 0.0:
            for k in range(indptr[row], indptr[row + 1]):
                column, scaled = np.uint64(indices[k] * stride), weight[row] * data[k]
                for other in range(np.uint64(k), np.uint64(indptr[row + 1])):
                    out[column + np.uint64(indices[other])] += scaled * data[other]


@kernel
def factor_band(S: Array) -> int:
    """S = L D L' in place, where S[j, k] is entry (j + k, j). Leaves 1 / D in column 0.

    Returns 0 if all pivots are positive, as LAPACK does.
    """
    n, width = S.shape
    for j in range(n):
        if not S[j, 0] > 0.0:
            return j + 1
        S[j, 0] = inverse = 1.0 / S[j, 0]
        if width == 3 and j + 2 < n:  # Setting up the loops would cost more than their work.
            first, second = S[j, 1], S[j, 2]
            S[j + 1, 0] -= first * inverse * first
            S[j + 1, 1] -= first * inverse * second
            S[j + 2, 0] -= second * inverse * second
            S[j, 1], S[j, 2] = first * inverse, second * inverse
            continue
        for k in range(1, min(width, n - j)):
            multiplier = S[j, k] * inverse
            for i in range(k, width):
                S[j + k, i - k] -= multiplier * S[j, i]
            S[j, k] = multiplier
    return 0


@kernel
def solve_band(S: Array, rows: Array) -> None:
    """Solve in place for each of `rows`, with the factors from `factor_band`."""
    n, width = S.shape
    for b in range(rows.shape[0]):
        # Two neighbours stay in registers: all else waits on them.
        x, nearest, second = rows[b], 0.0, 0.0
        for j in range(n):
            total = x[j]
            if width > 3:
                for k in range(3, min(width, j + 1)):
                    total -= S[j - k, k] * x[j - k]
            if width > 2:
                total -= S[max(j - 2, 0), 2] * second
            second, nearest = nearest, total - S[max(j - 1, 0), 1] * nearest
            x[j] = nearest
        nearest = second = 0.0
        for j in range(n - 1, -1, -1):
            total = x[j] * S[j, 0]
            if width > 3:
                for k in range(3, min(width, n - j)):
                    total -= S[j, k] * x[j + k]
            if width > 2:
                total -= S[j, 2] * second
            second, nearest = nearest, total - S[j, 1] * nearest
            x[j] = nearest


@kernel
def split_rank_two(
    starts: Index, balls: int, values: Array, directions: Array, base: Array, diagonal: Array
) -> None:
    """From the frame of v to Q_v, which is `base` times the identity but for two directions.

    `values` and directions[0] come as those of v, and leave as those of Q_v. The first cones are
    balls, whose fixed head leaves one direction, along the tail.
    """
    for k in range(starts.size - 1):
        head, first, second = starts[k], values[k, 0] ** 2, values[k, 1] ** 2
        base[k] = values[k, 0] * values[k, 1]
        if k < balls:
            values[k, 0], values[k, 1], along, across = (first + second) / 2, base[k], 1.0, 0.0
        else:
            values[k, 0], values[k, 1], along, across = first, second, np.sqrt(0.5), np.sqrt(0.5)
        for i in range(head, starts[k + 1]):
            directions[1, i] = -across * directions[0, i]
            directions[0, i] *= along
            diagonal[i] = base[k]
        directions[0, head] = directions[1, head] = across


@kernel
def times_rank_two(
    starts: Index, values: Array, directions: Array, base: Array, power: float, v: Array, out: Array
) -> None:
    """out = Q^power v, for the Q of `split_rank_two` and a matrix v."""
    for k in range(starts.size - 1):
        scale = base[k] ** power
        first, second = values[k, 0] ** power - scale, values[k, 1] ** power - scale
        for column in range(v.shape[1]):
            a, b = 0.0, 0.0
            for i in range(starts[k], starts[k + 1]):
                a += directions[0, i] * v[i, column]
                b += directions[1, i] * v[i, column]
            a, b = a * first, b * second
            for i in range(starts[k], starts[k + 1]):
                out[i, column] = scale * v[i, column] + a * directions[0, i] + b * directions[1, i]


@kernel
def residual_norm(a: Array, weight: Array, b: Array) -> float:
    """max |a| + max |weight b|, or NaN if they hold one."""
    first, second, total = 0.0, 0.0, 0.0
    for i in range(a.size):
        first, total = max(first, abs(a[i])), total + a[i]
    for i in range(b.size):
        second, total = max(second, abs(weight[i] * b[i])), total + weight[i] * b[i]
    return first + second + 0.0 * total
