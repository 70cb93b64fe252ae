"""A fill-reducing order for a symmetric pattern, and the fill that it leaves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Index
from .jit import helper, kernel

# An eliminated variable becomes an element, which stands for the clique of its neighbours.
VARIABLE, ELEMENT, GONE = range(3)
# The columns of the table. A variable stands for WEIGHT alike ones, of which it is the OWNER. An
# element has LENGTH members from FIRST on, which weigh DEGREE, and OUTSIDE beyond the pivot's.
STATE, WEIGHT, OWNER, LENGTH, FIRST, DEGREE, OUTSIDE, MARK = range(8)
HEAD, NEXT, PREVIOUS, HASH, BUCKET, COLUMNS = range(8, 14)
NONE = -1
PRIME = 2**31 - 1
SLICE = 20_000_000  # Steps after which a long loop pauses, so that its caller can read the clock.
_wide: Callable[[Any], Any] = np.int64  # One type of integer, so that each helper compiles once.


@helper
def _enqueue(table: Index, i: int) -> None:
    """Variables of one degree form a doubly linked list."""
    after = table[i, NEXT] = table[table[i, DEGREE], HEAD]
    table[i, PREVIOUS], table[table[i, DEGREE], HEAD] = NONE, i
    if after != NONE:
        table[after, PREVIOUS] = i


@helper
def _dequeue(table: Index, i: int) -> None:
    before, after = table[i, PREVIOUS], table[i, NEXT]
    if after != NONE:
        table[after, PREVIOUS] = before
    if before != NONE:
        table[before, NEXT] = after
    else:
        table[table[i, DEGREE], HEAD] = after


@helper
def _compact(table: Index, members: Index, eliminated: Index) -> int:
    """Close the gaps that absorbed elements have left. Returns the first free place."""
    top = 0
    for e in eliminated:
        if table[e, STATE] == ELEMENT:
            for k in range(table[e, LENGTH]):
                members[top + k] = members[table[e, FIRST] + k]
            table[e, FIRST], top = top, top + table[e, LENGTH]
    return top


@helper
def _gather(table: Index, members: Index, neighbours: Index, pivot: int, top: int) -> int:
    """Mark the pivot's clique and list it from `top` on, absorbing its elements."""
    table[pivot, STATE], table[pivot, FIRST] = GONE, top
    for j in neighbours:
        is_element = table[j, STATE] == ELEMENT
        for k in range(table[j, LENGTH] if is_element else 1):
            i = members[table[j, FIRST] + k] if is_element else j
            if table[i, STATE] == VARIABLE and table[i, MARK] != pivot:
                table[i, MARK], members[top], top = pivot, i, top + 1
        if is_element:
            table[j, STATE] = GONE
    return top - table[pivot, FIRST]


@helper
def _prune(table: Index, lists: Index, start: int, i: int, pivot: int) -> int:
    """Swap what the pivot's clique covers in i's list for the pivot. Returns the weight beyond."""
    end, beyond, code = start, 0, pivot
    for j in lists[start : start + table[i, LENGTH]]:
        is_element = table[j, STATE] == ELEMENT
        if is_element and table[j, OUTSIDE] <= 0:
            table[j, STATE] = GONE
        elif is_element or (table[j, STATE] == VARIABLE and table[j, MARK] != pivot):
            lists[end], end = j, end + 1
            beyond += table[j, OUTSIDE if is_element else WEIGHT]
            code += (j * 48271 % PRIME) ** 2 % PRIME
    lists[end], table[i, LENGTH], table[i, HASH] = pivot, end + 1 - start, code % PRIME
    return beyond


@helper
def _owner(table: Index, i: int, pivot: int) -> int:
    """An earlier member of the clique with the same neighbours, or else i.

    Equal hashes are believed: a false match costs some fill, which is counted all the same.
    """
    bucket = table[i, HASH] % table.shape[0]
    j = table[bucket, BUCKET]
    is_member = j != NONE and table[j, STATE] == VARIABLE and table[j, MARK] == pivot
    if is_member and table[j, HASH] == table[i, HASH]:
        return j
    table[bucket, BUCKET] = i
    return i


@kernel
def minimum_degree(
    indptr: Index, lists: Index, table: Index, members: Index, pivots: Index, state: Index
) -> bool:
    """Approximate minimum degree (Amestoy, Davis and Duff, 1996). Returns whether it paused.

    `lists` holds each variable's neighbours, and is overwritten. `table` starts as NONE, `members`
    has room for `lists` and one clique, and `state` starts as (size, 0, 0, 0). It ends once the
    remaining variables are nearly dense.
    """
    left, done, top, least, work = state[0], state[1], state[2], state[3], 0
    for i in range(0 if done else left):
        table[i, STATE], table[i, WEIGHT], table[i, OWNER] = VARIABLE, 1, i
        table[i, LENGTH] = indptr[i + 1] - indptr[i]
        table[i, DEGREE] = min(table[i, LENGTH], left - 1)
        _enqueue(table, _wide(i))
    while left and work < SLICE:
        while table[least, HEAD] == NONE:
            least += 1
        if least > 50 + left // 2:
            break
        if top + left > members.size:
            top = _compact(table, members, pivots[:done])
        pivot = pivots[done] = _wide(table[least, HEAD])
        _dequeue(table, pivot)
        neighbours = lists[indptr[pivot] : indptr[pivot] + table[pivot, LENGTH]]
        clique = members[top : top + _gather(table, members, neighbours, pivot, _wide(top))]
        for i in clique:
            _dequeue(table, _wide(i))
            table[i, HASH], work = NONE, work + 10 + 3 * table[i, LENGTH]
            for e in lists[indptr[i] : indptr[i] + table[i, LENGTH]]:
                if table[e, STATE] == ELEMENT:
                    if table[e, MARK] != pivot:
                        table[e, MARK], table[e, OUTSIDE] = pivot, table[e, DEGREE]
                    table[e, OUTSIDE] -= table[i, WEIGHT]
        size, weight = 0, 0
        for member in clique:
            i = _wide(member)
            beyond = _prune(table, lists, _wide(indptr[i]), i, pivot)
            owner = table[i, OWNER] = _owner(table, i, pivot) if beyond else pivot
            weight += table[i, WEIGHT] if beyond else 0
            if owner == i:
                table[i, DEGREE], clique[size], size = min(table[i, DEGREE], beyond), i, size + 1
            else:
                table[i, STATE] = GONE
                table[owner, WEIGHT] += table[i, WEIGHT]
        left -= table[pivot, WEIGHT]
        for i in clique[:size]:
            table[i, DEGREE] = min(table[i, DEGREE] + weight, left) - table[i, WEIGHT]
            _enqueue(table, _wide(i))
            least = min(least, table[i, DEGREE])
        table[pivot, STATE], table[pivot, LENGTH], table[pivot, DEGREE] = ELEMENT, size, weight
        done, top = done + 1, top + size
    state[0], state[1], state[2], state[3] = left, done, top, least
    return work >= SLICE


@kernel
def peel_leaves(rows: Index, columns: Index, degree: Index, others: Index, leaves: Index) -> int:
    """List the nodes that go with no fill, as each has one neighbour left. Returns their number.

    `degree` receives that of the other nodes, and -1 for these. `others` is the exclusive or of a
    node's neighbours, and so names the last one. Both start at zero.
    """
    for k in range(rows.size):
        i, j = rows[k], columns[k]
        degree[i], others[i] = degree[i] + 1, others[i] ^ j
        degree[j], others[j] = degree[j] + 1, others[j] ^ i
    count = 0
    for first in range(degree.size - 1, -1, -1):
        leaf = first
        while leaf >= first and 0 <= degree[leaf] <= 1:
            neighbour = _wide(others[leaf]) if degree[leaf] else leaf
            degree[neighbour], others[neighbour] = degree[neighbour] - 1, others[neighbour] ^ leaf
            leaves[count], degree[leaf], count, leaf = leaf, -1, count + 1, neighbour
    return count


@kernel
def list_neighbours(
    rows: Index, columns: Index, labels: Index, is_lower: bool, ends: Index, lists: Index
) -> None:
    """Append each node's neighbours, or only the lesser ones, at its end. Empty `lists` count."""
    for k in range(rows.size):
        a, b = labels[rows[k]], labels[columns[k]]
        i, j = max(a, b), min(a, b)
        for _ in range(0 if j < 0 else 2 - is_lower):
            if lists.size:
                lists[ends[i]] = j
            ends[i], i, j = ends[i] + 1, j, i


@kernel
def walk_rows(
    start: int, stop: int, indptr: Index, indices: Index, tail: int, slots: Index, parent: Index,
    seen: Index, ends: Index, rows: Index,
) -> int:  # fmt: skip
    """Append each row of L to its sparse columns, up the elimination tree (Liu, 1990).

    Empty `rows` only count. `parent` and `seen` start at -1. Returns the row at which it paused.
    """
    work = 0
    for i in range(start, stop):
        if work > SLICE:
            return i
        seen[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = _wide(indices[k])
            while j < tail and seen[j] != i and (i < tail or slots[j] < 0):
                if rows.size:
                    rows[ends[j]] = i
                if parent[j] < 0:
                    parent[j] = i
                seen[j], ends[j], work, j = i, ends[j] + 1, work + 1, _wide(parent[j])
    return stop
