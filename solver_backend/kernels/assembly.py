"""Loops that scale and assemble the matrices of Newton systems."""

import numpy as np

from ..arrays import Array, Index, Mask
from .jit import kernel, summing_kernel
from .linear import LONG_ROW, ONE

EVEN = 1.5  # The most that a pass may change a scale, for it to be the last.
PENALTY_RANGE = 1e4  # The rows of a penalty share a unit, so their factors differ by at most this.
MOST_SCALE = 1e12  # Of a column.
NOISE, FAR, INFINITE = 1e-14, 1e5, 1e15


@kernel
def equilibrate(
    indptr: Index, indices: Index, data: Array, groups: Index, floors: Array, is_known: Mask,
    passes: int, row_scale: Array, column_scale: Array, sums: Array,
) -> None:  # fmt: skip
    """Scale a CSR matrix until the entries of each row and column have a mean magnitude near one.

    That scaling is unique (Sinkhorn and Knopp, 1967), so it undoes any other. In the end each row
    is divided by its largest entry, or by its floor if that is more. Rows groups[g] to
    groups[g + 1] share one factor, and a column that `is_known` keeps its own. A bound says nothing
    about the scale of its column, so groups with one entry do not count.
    """
    for sweep in range(passes + 1):
        for j in range(column_scale.size):
            sums[j, 0] = sums[j, 1] = 0.0
        for g in range(groups.size - 1):
            first, last, total = indptr[groups[g]], indptr[groups[g + 1]], 0.0
            most = floors[groups[g]]
            for k in range(first, last):
                size = abs(data[k]) * column_scale[indices[k]]
                total, most = total + size, max(most, size)
            for i in range(groups[g], groups[g + 1]):
                row_scale[i] = 1.0 / most if most > 0.0 else 1.0
            if last > first + 1 and sweep < passes and total >= most > 0.0:
                mean, floor = total / (last - first), floors[groups[g]]
                factor = 1.0 / (min(mean, PENALTY_RANGE * floor) if floor else mean)
                for k in range(first, last):
                    sums[indices[k], 0] += abs(data[k]) * factor
                    sums[indices[k], 1] += 1.0
        is_even = True
        for j in range(column_scale.size):
            is_free = sums[j, 0] * column_scale[j] > 0.0 and not is_known[j]
            sums[j, 0] = sums[j, 1] / sums[j, 0] if is_free else column_scale[j]
            is_even &= column_scale[j] / EVEN <= sums[j, 0] <= column_scale[j] * EVEN
        if is_even:
            return
        for j in range(column_scale.size):
            column_scale[j] = min(sums[j, 0], MOST_SCALE)


@kernel
def typical_sizes(values: Array, is_slack: Mask, sides: Index, needs: Array, table: Array) -> None:
    """Put the geometric mean of each side's magnitudes in table[0], which starts at zero.

    It leaves out rounding, and the slacks that are far beyond the side's other values, or else
    beyond its entry of `needs`, or else beyond its least slack.
    """
    logs, counts, top, needed, least = table[0], table[1], table[2], table[3], table[4]
    for i in range(values.size):
        if top[sides[i]] < abs(values[i]) < INFINITE:
            top[sides[i]] = abs(values[i])
    for i in range(values.size):
        k, size = sides[i], abs(values[i])
        if size > NOISE * top[k] and not is_slack[i]:
            needed[k] = max(needed[k], size)
        elif NOISE * top[k] < size < INFINITE and not 0.0 < least[k] < size:
            least[k] = size
    for i in range(values.size):
        k, size = sides[i], abs(values[i])
        if size > NOISE * top[k] and size <= FAR * (needed[k] or needs[k] or least[k]):
            logs[k], counts[k] = logs[k] + np.log(size), counts[k] + 1.0
    for k in range(logs.size):
        logs[k] = np.exp(logs[k] / counts[k]) if counts[k] else 0.0


@kernel
def scale_entries(
    indptr: Index, indices: Index, data: Array, left: Array, right: Array, out: Array
) -> None:
    """The entries of diag(left) A diag(right)."""
    for i in range(left.size):
        for k in range(indptr[i], indptr[i + 1]):
            out[k] = left[i] * data[k] * right[indices[k]]


@kernel
def regularise(
    sides: Index, counts: Array, shrinkage: Array, w: Array, floor: float, shift: Array,
    sizes: Array, shifts: Array, weights: Array,
) -> None:  # fmt: skip
    """Give each node's shift and the weight of its residual their units, from the iterate w.

    Sides 2 k and 2 k + 1 hold the x and the y of component k. `sizes` is scratch space for the
    reciprocal of each side's root mean square.
    """
    for k in range(sizes.size):
        sizes[k] = 0.0
    total = 0.0
    for i in range(w.size):  # A run of one side is summed in a register.
        total += (shrinkage[i] * w[i]) ** 2
        if i + 1 == w.size or sides[i + 1] != sides[i]:
            sizes[sides[i]], total = sizes[sides[i]] + total, 0.0
    for k in range(sizes.size):
        sizes[k] = 1.0 / np.sqrt(sizes[k] / counts[k] + floor)
    for i in range(w.size):
        weights[i] = sizes[sides[i] ^ np.uint32(1)]
        shifts[i] = shift[sides[i] & 1] * shrinkage[i] ** 2 * sizes[sides[i]] / weights[i]


@summing_kernel
def symmetric_product(
    lines: int, indptr: Index, indices: Index, data: Array, diagonal: Array, v: Array, out: Array
) -> None:
    """out = (diag(diagonal) + A + A') v, for the first `lines` rows of A. Indices are unsigned."""
    for i in range(v.size):
        out[i] = diagonal[i] * v[i]
    for i in range(np.uint64(lines)):
        first, last, own, total = np.uint64(indptr[i]), np.uint64(indptr[i + ONE]), v[i], 0.0
        length = last - first
        if length <= 3:  # Setting up a loop would cost more than its work.
            for k in range(3):
                if k < length:
                    p = first + np.uint64(k)
                    total += data[p] * v[indices[p]]
                    out[indices[p]] += data[p] * own
        elif length >= LONG_ROW and indices[last - ONE] - indices[first] == length - ONE:
            row, source, target = data[first:last], v[indices[first] :], out[indices[first] :]
            for k in range(row.size):
                total += row[k] * source[k]
                target[k] += row[k] * own
        else:
            for q in range(first, last):
                total += data[q] * v[indices[q]]
                out[indices[q]] += data[q] * own
        out[i] += total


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
def second_order_entries(
    starts: Index, v: Array, most_dense: int, diagonal: Array, entries: Array
) -> None:
    """Q_v = 2 v v' - det(v) J on each cone: its diagonal, and minus what lies below it.

    A larger cone gives det(v) and then a and b, for Q_v = det(v) I - a a' + b b', which keeps the
    matrix quasi-definite (Domahidi, Chu and Boyd, 2013).
    """
    p = 0
    for k in range(starts.size - 1):
        head, stop, square = starts[k], starts[k + 1], 0.0
        for i in range(head + 1, stop):
            square += v[i] * v[i]
        norm = np.sqrt(square)
        det = (v[head] - norm) * (v[head] + norm)
        if stop - head <= most_dense:
            for i in range(head, stop):
                diagonal[i] = v[i] * v[i] + square if i == head else 2 * v[i] * v[i] + det
                for j in range(head, i):
                    entries[p], p = -2 * v[i] * v[j], p + 1
            continue
        a, b = np.sqrt(norm * (v[head] - norm)), np.sqrt(norm * (v[head] + norm))
        diagonal[head], entries[p], entries[p + 1], p = det, -a, b, p + 2
        for i in range(head + 1, stop):
            axis = v[i] / norm if norm > 0.0 else 0.0
            diagonal[i], entries[p], entries[p + 1], p = det, a * axis, b * axis, p + 2


@kernel
def block_entries(blocks: Array, diagonal: Array, entries: Array) -> None:
    """The diagonal of dense blocks, and minus what lies below it."""
    p, (count, dim, _) = 0, blocks.shape
    for k in range(count):
        for i in range(dim):
            diagonal[k * dim + i] = blocks[k, i, i]
            for j in range(i):
                entries[p], p = -blocks[k, i, j], p + 1


@kernel
def semidefinite_entries(
    V: Array, rows: Index, columns: Index, factors: Array, diagonal: Array, entries: Array
) -> None:
    """`block_entries` of Y -> V Y V, with Y packed as `Semidefinite` packs it."""
    p = 0
    for k in range(V.shape[0]):
        for a in range(rows.size):
            top, bottom = V[k, rows[a]], V[k, columns[a]]
            for b in range(a + 1):
                i, j = np.uint64(rows[b]), np.uint64(columns[b])
                value = 0.5 * factors[a] * factors[b] * (top[i] * bottom[j] + top[j] * bottom[i])
                if b < a:
                    entries[p], p = -value, p + 1
                else:
                    diagonal[k * rows.size + a] = value
