"""L D L' of a small quasi-definite matrix, whose pivots have known signs.

Indices are unsigned, which spares each access the test for a negative one.
"""

import numpy as np

from ..arrays import Array, Index
from .jit import helper, kernel, summing_kernel

ONE, WORD = np.uint64(1), np.uint64(64)
GONE = 2**30  # The degree of a node that has been eliminated.


@helper
def _count_bits(word: np.uint64) -> np.uint64:
    """LLVM knows this pattern, and emits one instruction."""
    word -= (word >> ONE) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@kernel
def connect(rows: Index, columns: Index, graph: Index) -> None:
    """Set both bits of each edge. Row i of `graph` is the set of i's neighbours."""
    for k in range(rows.size):
        i, j = np.uint64(rows[k]), np.uint64(columns[k])
        graph[i, j // WORD] |= ONE << (j % WORD)
        graph[j, i // WORD] |= ONE << (i % WORD)


@kernel
def eliminate(
    graph: Index, degree: Index, most_flops: float, order: Index, starts: Index, members: Index
) -> float:
    """Minimum degree, on a graph in which each node is its own neighbour.

    Column k of L has the nodes members[starts[k]] to members[starts[k + 1]]. Returns the flops of
    a factorisation, or inf as soon as they pass `most_flops` or `members` is full.
    """
    size, words = graph.shape
    k, filled, flops, least = 0, 0, 0.0, 0
    while k < size:
        limit, least = least, GONE
        for pivot in range(size):
            if degree[pivot] > limit:
                least = min(least, degree[pivot])
                continue
            flops += 0.5 * degree[pivot] ** 2
            if flops > most_flops or filled + degree[pivot] > members.size:
                return np.inf
            own, bit = np.uint64(pivot) // WORD, ONE << (np.uint64(pivot) % WORD)
            graph[pivot, own] ^= bit
            for word in range(words):
                left = graph[pivot, word]
                while left:
                    node = np.uint64(word) * WORD + _count_bits(~left & (left - ONE))
                    left &= left - ONE
                    graph[node, own] ^= bit
                    count = np.int64(0)
                    for other in range(words):
                        graph[node, other] |= graph[pivot, other]
                        count += np.int64(_count_bits(graph[node, other]))
                    members[filled], degree[node] = node, count
                    filled, least = filled + 1, min(least, int(count))
            order[k], degree[pivot], starts[k + 1] = pivot, GONE, filled
            k += 1
    return flops


@summing_kernel
def factor(
    indptr: Index, indices: Index, data: Array, diagonal: Array, signs: Array,
    row_starts: Index, row_columns: Index, starts: Index, rows: Index,
    ends: Index, values: Array, reciprocals: Array, y: Array,
) -> None:  # fmt: skip
    """Row by row, from the columns above the diagonal. A pivot of the wrong sign is replaced."""
    for k in range(diagonal.size):
        for p in range(indptr[k], indptr[k + 1]):
            y[indices[p]] = data[p]
        pivot, ends[k] = diagonal[k], starts[k]
        for p in range(row_starts[k], row_starts[k + 1]):
            j = row_columns[p]
            first, last, entry = np.uint64(starts[j]), np.uint64(ends[j]), y[j]
            top = np.uint64(rows[first])
            if last - first > 3 and k - top == last - first:  # No gaps, so it vectorises.
                for q in range(last - first):
                    y[top + q] -= values[first + q] * entry
            else:
                for q in range(first, last):
                    y[rows[q]] -= values[q] * entry
            values[last], ends[j], y[j] = entry * reciprocals[j], last + ONE, 0.0
            pivot -= entry * values[last]
        reciprocals[k] = 1.0 / pivot if pivot * signs[k] > 1e-14 else 1e6 * signs[k]


@summing_kernel
def substitute(
    order: Index, starts: Index, rows: Index, values: Array, reciprocals: Array,
    right: Array, y: Array, out: Array,
) -> None:  # fmt: skip
    """Solve, for vectors in the order of the nodes. `y` is zero before and after."""
    size = order.size
    for j in range(size):
        entry = y[j] + right[order[j]]
        for q in range(starts[j], starts[j + 1]):
            y[rows[q]] -= values[q] * entry
        y[j] = entry * reciprocals[j]
    for back in range(size):
        i = np.uint64(size - 1 - back)
        entry = y[i]
        for q in range(starts[i], starts[i + ONE]):
            entry -= values[q] * y[rows[q]]
        y[i] = out[order[i]] = entry
    for j in range(size):
        y[j] = 0.0


@summing_kernel
def add_symmetric(
    order: Index, indptr: Index, nodes: Index, data: Array, v: Array, out: Array
) -> None:
    """out += A v, where column order[k] of one triangle of A has `data` at the `nodes`."""
    for k in range(order.size):
        own, total = v[order[k]], 0.0
        for p in range(indptr[k], indptr[k + 1]):
            total += data[p] * v[nodes[p]]
            out[nodes[p]] += data[p] * own
        out[order[k]] += total


@kernel
def second_order_entries(
    starts: Index, v: Array, most_dense: int, diagonal: Array, entries: Array
) -> int:
    """Q_v = 2 v v' - det(v) J on each cone: its diagonal, and minus what lies below it.

    A larger cone gives det(v) and then a and b, for Q_v = det(v) I - a a' + b b', which keeps the
    matrix quasi-definite (Domahidi, Chu and Boyd, 2013). Returns the number of entries.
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
    return p


@kernel
def block_entries(blocks: Array, diagonal: Array, entries: Array) -> None:
    """The same for any dense blocks."""
    p, (count, dim, _) = 0, blocks.shape
    for k in range(count):
        for i in range(dim):
            diagonal[k * dim + i] = blocks[k, i, i]
            for j in range(i):
                entries[p], p = -blocks[k, i, j], p + 1


@kernel
def semidefinite_entries(
    V: Array, rows: Index, columns: Index, factors: Array, diagonal: Array, entries: Array
) -> int:
    """The same for Y -> V Y V, with Y packed as `Semidefinite` packs it."""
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
    return p
