"""Expressions with k rows for each entry: row `d * size + i` is component d of entry i."""

from collections.abc import Callable
from typing import Any

import numpy as np

from solver_backend import Semidefinite
from solver_backend.arrays import Array, Index, repeated, row_of_entries

from ..affine import Affine
from ..affine.shapes import groups, rearranged
from ..affine.slices import permuted
from ..tree.walk import Walker

MOST_PADDING = 4  # Times the rows that carry something.


def entries(rows: Affine, size: int, chosen: Index) -> Affine:
    """All the components of the chosen entries. A matrix `chosen` joins those of each column."""
    if rows.size == size:
        return rows.take(chosen)
    if size == chosen.size == 1:
        return rows
    return rows.take(np.arange(0, rows.size, size)[:, None] + chosen.ravel())


def regrouped(rows: Affine, node: Any) -> Affine:
    """The components of a reduction's argument, as components of the reduction."""
    argument = node.args[0]
    if node.size == 1:
        return rows
    if rows.size == argument.size:
        reduced = [int(k) % argument.ndim for k in np.atleast_1d(node.axis)]
        order = [k for k in range(argument.ndim) if k not in reduced] + reduced
        moved = permuted(rows, argument.shape, order)
        return moved or rearranged([rows], [argument.shape], lambda a: a[0].transpose(order))
    return entries(rows, argument.size, groups(argument.shape, node.axis))


def gathered(
    sums: Affine, walker: Walker, read: Callable[[Any], Affine | None], pad_with_first: bool = False
) -> tuple[Affine, Array] | None:
    """For each row of placeholders, the components that `read` gives the atoms' entries in it.

    Each comes with the magnitude of its coefficient. A row with fewer than others is padded
    with zero, or with its first. None means that `read` declined or the rows are too unequal.
    """
    atoms = walker.atoms_among(sums.indices)
    parts = [part for atom, _ in atoms if (part := read(atom)) is not None]
    if len(parts) < len(atoms):
        return None
    for atom, _ in atoms:
        walker.mark_read(atom)
    if len(atoms) == 1 and sums.is_selection:
        rows = entries(parts[0], atoms[0][0].size, sums.indices - atoms[0][1])
        return rows, (repeated if sums.size == 1 else np.resize)(np.abs(sums.data), rows.size)

    sizes, starts = np.array([(atom.size, start) for atom, start in atoms]).T
    firsts = np.cumsum([0] + [part.size for part in parts])
    atom = starts.searchsorted(sums.indices, "right") - 1  # Of each placeholder.
    counts = (np.diff(firsts) // sizes)[atom]
    ends = np.concatenate([[0], counts.cumsum()])
    shape = (int(np.diff(ends[sums.indptr]).max()), sums.size)
    if shape[0] * shape[1] > MOST_PADDING * max(ends[-1] + sums.size, 1000):
        return None
    entry, turn = row_of_entries(ends), np.arange(ends[-1])  # Of each component.
    row, atom = row_of_entries(sums.indptr)[entry], atom[entry]
    place = (turn - ends[sums.indptr[row]], row)
    table, weights = np.full(shape, firsts[-1]), np.ones(shape)
    table[place] = (
        firsts[atom] + sums.indices[entry] - starts[atom] + (turn - ends[entry]) * sizes[atom]
    )
    weights[place] = np.abs(sums.data[entry])
    if pad_with_first:
        table, weights = (np.where(table == firsts[-1], one[0], one) for one in (table, weights))
    return Affine.stack([*parts, Affine.constant(0.0)]).take(table), weights.ravel()


def weighted(rows: Affine, weights: Array) -> tuple[Affine, Array]:
    """The components and the weights of the entries that count."""
    if weights.all():
        return rows, weights
    chosen = np.flatnonzero(weights)
    return entries(rows, weights.size, chosen), weights[chosen]


def total(rows: Affine, weights: Array) -> Affine:
    return rows.sum_over(np.arange(rows.size)[:, None], weights[:, None])


def packed(rows: Affine, places: Index) -> Affine:
    """The symmetric parts of the matrices rows[places], packed as `Semidefinite` packs them."""
    cone = Semidefinite(places.shape[-1])
    pairs = [places[..., cone.rows, cone.columns], places[..., cone.columns, cone.rows]]
    both = np.reshape(pairs, (2, -1))
    return rows.sum_over(both, np.resize(cone.factor / 2, both.shape[1]))
