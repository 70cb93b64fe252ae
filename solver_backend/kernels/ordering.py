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
    indptr: Index, lists: Index, widest: int, table: Index, members: Index, pivots: Index
) -> int:
    """Approximate minimum degree (Amestoy, Davis and Duff, 1996). Returns the number of pivots.

    `lists` holds each variable's neighbours, and is overwritten. `table` starts as NONE, and
    `members` has room for `lists` and one clique. It stops once the rest is nearly dense, or
    no degree is below `widest`.
    """
    left, done, top, least = pivots.size, 0, 0, 0
    for i in range(left):
        table[i, STATE], table[i, WEIGHT], table[i, OWNER] = VARIABLE, 1, i
        table[i, LENGTH] = table[i, DEGREE] = indptr[i + 1] - indptr[i]
        _enqueue(table, _wide(i))
    while left:
        while table[least, HEAD] == NONE:
            least += 1
        if least > min(widest, 50 + left // 2):
            break
        if top + left > members.size:
            top = _compact(table, members, pivots[:done])
        pivot = pivots[done] = _wide(table[least, HEAD])
        _dequeue(table, pivot)
        neighbours = lists[indptr[pivot] : indptr[pivot] + table[pivot, LENGTH]]
        clique = members[top : top + _gather(table, members, neighbours, pivot, _wide(top))]
        for i in clique:
            _dequeue(table, _wide(i))
            table[i, HASH] = NONE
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
    return done


@kernel
def count_fill(
    indptr: Index, indices: Index, most: float, parent: Index, seen: Index, counts: Index
) -> None:
    """The entries in each column of the Cholesky factor of a symmetric pattern (Liu, 1990).

    Gives up once there are `most` in all. `parent` and `seen` start at -1.
    """
    total = 0.0
    for i in range(indptr.size - 1):
        seen[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = _wide(indices[k])
            while j < i and seen[j] != i:
                seen[j] = i
                counts[j] += 1
                total += 1.0
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        if total > most:
            return
