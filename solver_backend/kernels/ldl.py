"""The loops of `linalg/ldl.py`.

Column j of L D has values[starts[j]:starts[j + 1]] in those `rows`. If slots[j] >= 0, its entries
in the rows of the tail are block[slots[j]] instead. Indices are unsigned where they can be, which
spares each access the test for a negative one.
"""

import numpy as np

from ..arrays import Array, Index
from .jit import helper, kernel, summing_kernel
from .linear import ONE
from .ordering import SLICE

TWO = np.uint64(2)
END = np.uint32(2**32 - 1)
HEAD, NEXT, CURSOR = range(3)
PIVOT_ROUNDING = 2e-15  # Relative to its terms.


@kernel
def locate(
    left: Index, right: Index, position: Index, starts: Index, rows: Index, tail: int,
    slots: Index, places: Index,
) -> None:  # fmt: skip
    """The place among the values of each entry (left[k], right[k]). The block follows `rows`."""
    for k in range(places.size):
        a, b = position[left[k]], position[right[k]]
        i, j = max(a, b), min(a, b)
        if i >= tail and slots[j] >= 0:
            places[k] = rows.size + slots[j] * (position.size - tail) + i - tail
            continue
        low, high = np.int64(starts[j]), np.int64(starts[j + 1]) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if rows[middle] < i else (low, middle)
        places[k] = low


@kernel
def scatter(places: Index, entries: Array, values: Array) -> None:
    """values[places] = entries, in order."""
    for k in range(places.size):
        values[places[k]] = entries[k]


@helper
def _reciprocal(pivot: float, sign: float, terms: float) -> float:
    """A pivot that has cancelled is raised above its rounding, and given its sign."""
    return sign / (abs(pivot) + PIVOT_ROUNDING * terms + 1e-300)


@helper
def _add_squares(column: Array, reciprocal: float, terms: Array) -> None:
    for i in range(column.size):
        terms[i] += abs(reciprocal) * column[i] ** 2


@summing_kernel
def _subtract(target: Array, factor: float, source: Array) -> None:
    for i in range(target.size):
        target[i] -= factor * source[i]


@summing_kernel
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@summing_kernel
def factor_sparse(
    start: int, starts: Index, rows: Index, values: Array, slots: Index, block: Array,
    reciprocals: Array, y: Array, lists: Index, diagonal: Array, signs: Array, terms: Array,
) -> int:  # fmt: skip
    """Left-looking elimination from column `start` towards the tail. Returns where it paused.

    `lists` links the finished columns by the row of their next entry. `y` is zero between columns.
    `terms` receives the sum of the magnitudes in each pivot, and `diagonal` is overwritten.
    """
    width, work = block.shape[1], np.uint64(0)
    tail, first_slot = np.uint64(y.size - width), block.shape[0] - width
    for j in range(0 if start else y.size):
        lists[j, HEAD], terms[j], y[j] = END, 0.0, 0.0
    for j in range(np.uint64(start), tail):
        if work > SLICE:
            return int(j)
        first, last, pivot = np.uint64(starts[j]), np.uint64(starts[j + ONE]), diagonal[j]
        k, slot, size = lists[j, HEAD], slots[j], terms[j]
        is_updated = is_tail_updated = False
        while k != END:
            p, end, following = (
                np.uint64(lists[k, CURSOR]),
                np.uint64(starts[k + 1]),
                lists[k, NEXT],
            )
            factor = values[p] * reciprocals[k]
            term, p = factor * values[p], p + ONE
            pivot, size = pivot - term, size + abs(term)
            if p < end:
                top, is_updated, work = np.uint64(rows[p]), True, work + end - p
                is_tail_updated |= rows[end - ONE] >= tail
                if end - p == ONE:
                    y[top] -= factor * values[p]
                elif end - p > 7 and rows[end - ONE] - top == end - p - ONE:  # It vectorises.
                    _subtract(y[top : top + end - p], factor, values[p:end])
                else:
                    for q in range(p, end):
                        y[rows[q]] -= factor * values[q]
                lists[k, CURSOR], lists[k, NEXT], lists[top, HEAD] = p, lists[top, HEAD], k
            if slot >= 0 and slots[k] >= 0:
                _subtract(block[slot], factor, block[slots[k]])
                work += np.uint64(width)
            k = following
        for q in range(first, last if is_updated else first):
            values[q], y[rows[q]] = values[q] + y[rows[q]], 0.0
        for q in range(np.uint64(width if is_tail_updated and slot >= 0 else 0)):
            block[slot, q], y[tail + q] = block[slot, q] + y[tail + q], 0.0
        reciprocals[j] = reciprocal = _reciprocal(pivot, signs[j], size)
        terms[j] = size
        if slot >= 0:
            _add_squares(block[slot], reciprocal, terms[tail:])
        if last - first == ONE and slot < 0 and rows[first] < tail:  # A leaf changes one pivot.
            term = reciprocal * values[first] * values[first]
            diagonal[rows[first]] -= term
            terms[rows[first]] += abs(term)
        elif first < last:
            top = np.uint64(rows[first])
            lists[j, CURSOR], lists[j, NEXT], lists[top, HEAD] = first, lists[top, HEAD], j
        p = last
        while p > first and rows[p - ONE] >= tail:  # The tail is updated at once.
            p, work = p - ONE, work + last - p
            own, factor = block[first_slot + np.int64(rows[p] - tail)], values[p] * reciprocal
            terms[rows[p]] += abs(factor * values[p])
            for q in range(p, last):
                own[rows[q] - tail] -= factor * values[q]
    return int(tail)


@summing_kernel
def factor_panel(
    start: int, count: int, block: Array, reciprocals: Array, diagonal: Array, signs: Array,
    terms: Array,
) -> None:  # fmt: skip
    """Eliminate `count` columns of the tail, which all earlier ones have updated."""
    width = block.shape[1]
    tail, first_slot = signs.size - width, block.shape[0] - width
    for j in range(start, min(start + count, width)):
        own = block[first_slot + j, j:]
        for k in range(start, j):
            other = block[first_slot + k, j:]
            _subtract(own, other[0] * reciprocals[tail + k], other)
        node = tail + j
        reciprocals[node] = _reciprocal(own[0] + diagonal[node], signs[node], terms[node])
        _add_squares(own[1:], reciprocals[node], terms[node + 1 :])


@summing_kernel
def substitute(
    order: Index, starts: Index, rows: Index, values: Array, slots: Index, block: Array,
    reciprocals: Array, y: Array, right: Array, out: Array,
) -> None:  # fmt: skip
    """Solve, for vectors in the order of the nodes. `y` is scratch space."""
    size, width = np.uint64(order.size), block.shape[1]
    tail = order.size - width
    for j in range(size):
        y[j] = right[order[j]] if order[j] < right.size else 0.0
    for j in range(size):
        first, last, entry = np.uint64(starts[j]), np.uint64(starts[j + ONE]), y[j] * reciprocals[j]
        if ONE <= last - first <= TWO:  # Setting up a loop would cost more than its work.
            y[rows[first]] -= values[first] * entry
            if last - first == TWO:
                y[rows[last - ONE]] -= values[last - ONE] * entry
        else:
            for q in range(first, last):
                y[rows[q]] -= values[q] * entry
        if width and slots[j] >= 0:
            after = max(np.int64(j) + 1, tail)
            _subtract(y[after:], entry, block[slots[j], after - tail :])
    for back in range(size):
        k = size - ONE - back
        first, last, entry = np.uint64(starts[k]), np.uint64(starts[k + ONE]), y[k]
        if ONE <= last - first <= TWO:
            if last - first == TWO:
                entry -= values[last - ONE] * y[rows[last - ONE]]
            entry -= values[first] * y[rows[first]]
        else:
            for q in range(first, last):
                entry -= values[q] * y[rows[q]]
        if width and slots[k] >= 0:
            after = max(np.int64(k) + 1, tail)
            entry -= _inner(y[after:], block[slots[k], after - tail :])
        y[k] = entry * reciprocals[k]
        if order[k] < out.size:
            out[order[k]] = y[k]
