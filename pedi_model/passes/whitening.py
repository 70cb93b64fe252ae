"""Changing variables, so that columns which nearly cancel become orthogonal.

The certificate measures each slope against its own terms. Along columns that nearly cancel, as 1
and a timestamp do, the slope is tiny beside those while the objective can still fall far. After
the change that direction is an unknown of its own. Any invertible change gives the same problem,
so this one is chosen from a sample of the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy.linalg import qr, solve_triangular

from solver_backend.arrays import (
    Array,
    Index,
    Mask,
    Sparse,
    as_sparse,
    largest,
    over,
    row_of_entries,
)
from solver_backend.kernels.linear import link

from ..affine import Affine, Explicit
from ..affine.affine import require_room
from ..terms import Cost, Duals, Equalities, LinearConstraints, LinearCost, Model, Squares, Term
from .bounds import single_entry_rows
from .interface import Pass, Point, worst_row

NOTE = "nearly dependent columns were made orthogonal"
UNDECIDED = (
    "PEDI cannot tell whether the problem has a solution, since columns of its data are nearly "
    "dependent and their rounding decides. Centre the data, or drop redundant constraints."
)

# Limits on the share of a column's length that lies outside the span of other columns.
DEPENDENT = 1e-14  # Below this it is rounding, and no direction.
NEARLY = 3e-3  # Below this a change is called for.
SKEW = 0.1  # Below this the column then takes part in the change.

LEAST_ENTRY = 1e-3  # Of the largest unknown, in the size of a row.
LEAST_SAMPLE, SAMPLE_SHARE = 20_000, 1 / 64  # Entries that are looked at.
LEAST_WORK, WORK_PER_ENTRY = 2e6, 100  # Of a factorisation, in rows times columns squared.
FEW_COLUMNS, LONG = 50, 8  # Among more columns, only those with that many entries count.
PATIENCE = 8  # Sound designs in a row, after which the smaller ones are taken on trust.


@dataclass(frozen=True, eq=False)
class Whitening(Pass):
    """Only free unknowns change, so bounds, sets and separable penalties stay what they are."""

    changes_basis = is_audited = True

    before: Model
    basis: Sparse
    """x before is this times x after."""

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        kept, (design, is_free) = model.kept, _design(model)
        if not (design and is_free.any()):
            return None
        if (basis := kept(_basis, *kept(_sample, design).arrays, is_free)) is None:
            return None
        is_changed = (np.diff(basis.indptr) > 1) | (basis.diagonal() != 1)
        terms = [kept(_in_basis, term, basis, is_changed) for term in model.terms]
        pairs = zip(model.terms, terms, strict=True)
        sources = [one for term, later in pairs if later is not term for one in term.sources]
        return cls(replace(model, terms=terms), model, basis, notes=[(NOTE, sources)])

    def unknowns(self, x: Array) -> Array:
        return self.basis @ x

    def invert(self, point: Point) -> Point:
        x = self.unknowns(point.x)
        if point.is_ray and self._is_rounding(x, point.duals):
            raise cp.SolverError(UNDECIDED)
        return super().invert(point)._replace(errors=list(self._misses(x, point.x)))

    def duals(self, x: Array, duals: Duals) -> Duals:
        pairs = zip(self.before.terms, self.after.terms, strict=True)
        return {term: duals[later] for term, later in pairs}

    def _is_rounding(self, x: Array, duals: Duals | None) -> bool:
        """Whether a ray's margin is only the rounding of the data, which the change magnifies."""
        margin = terms = 0.0
        for term, later in zip(self.before.terms, self.after.terms, strict=True):
            rows = term.rows
            if duals is None and isinstance(term, LinearCost):
                slope = rows.adjoint(np.ones(rows.size), x.size)
                margin, terms = margin + float(slope @ x), terms + float(np.abs(slope) @ np.abs(x))
            elif duals is not None and not rows.is_lazy:
                own, changed = self._terms(term, later, np.zeros(x.size), np.ones(x.size))
                prices = duals[later] * np.where(np.isfinite(rows.offset), rows.offset, 0.0)
                margin += prices.sum()
                terms += float(np.abs(prices) @ over(own, changed))
        return abs(margin) < DEPENDENT * terms

    def _terms(self, term: Term, later: Term, z: Array, floor: Array) -> tuple[Array, Array]:
        """The magnitudes in each row before and after, where no entry of z is below its floor."""
        own, changed = (abs(one.rows.to_sparse(z.size)) for one in (term, later))
        x = np.abs(self.basis @ z) + abs(self.basis) @ floor
        return own @ x, changed @ (np.abs(z) + floor)

    def _misses(self, x: Array, z: Array) -> Iterator[tuple[float, Any]]:
        """How far x misses each changed constraint, relative to the smaller terms of the two."""
        floor = np.full(z.size, LEAST_ENTRY * np.abs(z).max())
        for term, later in zip(self.before.terms, self.after.terms, strict=True):
            if later is term or isinstance(term, Cost) or term.rows.is_lazy:
                continue
            miss = term.rows.at(x)
            if not isinstance(term, LinearConstraints):
                miss = np.abs(miss - later.rows.at(z))
            elif isinstance(term, Equalities):
                miss = np.abs(miss)
            size = np.minimum(*self._terms(term, later, z, floor)) + np.abs(term.rows.offset)
            yield worst_row(term, miss, size)


def _design(model: Model) -> tuple[list[Term], Mask]:
    """The terms whose columns should be orthogonal, and which unknowns are free.

    Those are the costs that couple unknowns, or else the constraints. A few constraints beside
    the costs are left out, since an idle one would hide what the costs cannot tell apart. Many on
    the same unknowns are part of the design, as the bands of a filter are.
    """
    is_free = np.isinf(model.lower) & np.isinf(model.upper)
    costs: list[Term] = []
    constraints: list[Term] = []
    for term in model.terms:
        rows = term.rows
        if rows.is_lazy or isinstance(term, LinearCost):
            continue
        if rows.is_selection:
            is_free[rows.selection[0]] = False
        elif rows.entries <= rows.size and rows.lengths.max() <= 1:
            is_free[rows.indices] = False
        else:
            (costs if isinstance(term, Cost) else constraints).append(term)
    for singles in single_entry_rows(replace(model, terms=constraints)):
        is_free[singles.column] = False
    of_costs, of_constraints = (sum(t.rows.size for t in terms) for terms in (costs, constraints))
    if costs and of_constraints >= max(of_costs / LONG, float(is_free.sum())):
        first, *rest = (np.bincount(term.rows.indices) > 0 for term in costs + constraints)
        if all(np.array_equal(first, columns) for columns in rest):
            return costs + constraints, is_free
    return costs or constraints, is_free


def _sample(terms: list[Term]) -> Affine:
    """Rows from all over the terms. Squares have their weights, and constraints one size: that of
    the costs, which come first."""
    share = max(LEAST_SAMPLE / sum(term.rows.entries for term in terms), SAMPLE_SHARE)
    parts, unit = [], 0.0
    for term in terms:
        rows, size = term.rows, term.rows.size
        at = np.arange(min(size, max(ceil(share * size), 2 * LONG)))
        if at.size < size:  # The jitter keeps a period in the data from hiding any kind of row.
            at = at * size // at.size + (at * sqrt(2) % 1 * (size // at.size)).astype(int)
            rows = rows.sample(at)
        if isinstance(term, Squares):
            rows = rows.scale(np.sqrt(term.weight[at]))
        if isinstance(term, Cost):
            unit = max(unit, largest(rows.data))
        else:
            rows = rows.where((rows.lengths > 1) & _is_in_bulk(term)[at])
            sizes = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1])
            rows = rows.scale((unit or 1.0) / sizes)
        parts.append(rows)
    return Affine.stack(parts)


def _is_in_bulk(term: Term) -> Mask:
    """The rows of the larger constraints. One row beside them may be idle, and hide the rest."""
    owners = np.zeros(term.rows.size, int) if term.owners is None else term.owners
    sizes = np.bincount(owners)
    return np.asarray(LONG * sizes >= sizes.max())[owners]


def _basis(indptr: Index, indices: Index, data: Array, is_free: Mask) -> Sparse | None:
    """The change for a sample with those arrays, if it needs one."""
    sample, size = Explicit(indptr, indices, data, np.zeros(indptr.size - 1)), is_free.size
    is_kept, parts, patience = np.ones(size, bool), [], PATIENCE
    for free, held, design in _separate(sample, is_free):
        if (change := _orthogonalising(design, free.size)) is not None:
            i, j = change.nonzero()
            parts.append((change[i, j], free[i], np.append(free, held)[j]))
            is_kept[free], patience = False, PATIENCE
        elif not (patience := patience - 1):
            break
    if not parts:
        return None
    kept = np.flatnonzero(is_kept)
    values, i, j = map(np.concatenate, zip((np.ones(kept.size), kept, kept), *parts, strict=True))
    return Sparse((values, (i, j)), shape=(size, size))


def _separate(sample: Affine, is_free: Mask) -> Iterator[tuple[Index, Index, Array]]:
    """Designs that share no row, as those of two responses do, from the largest.

    Each is its free columns, its other columns, and a dense array of both. Where there are too
    many, those nearest to a constant are taken, since an offset is what most often cancels.
    """
    indptr, indices, _ = sample.arrays
    counts = np.bincount(indices, minlength=is_free.size)
    long = np.flatnonzero(counts >= (LONG if np.count_nonzero(counts) > FEW_COLUMNS else 1))
    if not is_free[long].any():
        return
    owner = np.arange(is_free.size, dtype=np.int32)
    link(indptr.view(np.uint32), indices.view(np.uint32), owner)
    of_rows = np.where(sample.lengths > 0, owner[indices.take(indptr[:-1], mode="clip")], -1)
    sizes = np.bincount(owner[long], counts[long] * is_free[long])
    roots = np.flatnonzero(sizes)
    for root in roots[np.argsort(-sizes[roots], kind="stable")]:
        rows, columns = sample.where(of_rows == root), long[owner[long] == root]
        free = columns[is_free[columns]]
        held = columns[~is_free[columns] & (LONG * counts[columns] >= rows.size)]
        if rows.size < min(free.size, 2 * LONG):  # In so few rows, columns are alike by chance.
            continue
        work = max(LEAST_WORK, WORK_PER_ENTRY * rows.entries)
        if free.size > (most := min(rows.size, int(sqrt(work / rows.size)))):
            sums, squares = (np.bincount(rows.indices, a) for a in (abs(rows.data), rows.data**2))
            evenness = sums[free] ** 2 / squares[free]
            free = np.sort(free[np.argsort(-evenness, kind="stable")[: most // 2 + 1]])
        if (width := free.size + held.size) > 1:
            place = np.full(is_free.size, width)  # The last column takes what is left out.
            place[np.append(free, held)] = np.arange(width)
            design = np.zeros((rows.size, width + 1), order="F")
            design[row_of_entries(rows.indptr), place[rows.indices]] = rows.data
            yield free, held, design[:, :width]


def _orthogonalising(design: Array, free: int) -> Array | None:
    """The first `free` unknowns in terms of all the new ones, if some columns nearly cancel.

    A column that depends on others to rounding is left as it is, and so is one that stands well
    apart from those before it, which keeps sparse columns sparse.
    """
    norms = np.linalg.norm(design, axis=0)
    if not (np.isfinite(norms).all() and norms.all()):
        return None
    unit = design / norms
    Q, R, order = qr(unit[:, :free], mode="economic", pivoting=True, check_finite=False)
    shares = np.abs(R.diagonal())
    rank = int(np.count_nonzero(shares > DEPENDENT))
    inside = Q[:, :rank].T @ unit[:, free:]
    outside = np.linalg.norm(unit[:, free:] - Q[:, :rank] @ inside, axis=0)
    outside[outside <= DEPENDENT] = 1.0
    if min(shares[rank - 1], outside.min(initial=1.0)) > NEARLY:
        return None
    R, order = R[:rank, :rank], order[:rank]
    inverse = solve_triangular(R, np.eye(rank))
    own = np.where(shares[:rank] < SKEW, inverse * np.sign(R.diagonal()), np.eye(rank))
    projection = solve_triangular(R, inside) * norms[free:] * (outside < SKEW)
    change = np.eye(free, norms.size)
    targets = np.append(order, np.arange(free, norms.size))
    change[np.ix_(order, targets)] = np.hstack([own * norms[order].min(), -projection])
    change[order] /= norms[order, None]
    return change


def _in_basis(term: Term, basis: Sparse, is_changed: Mask) -> Term:
    """The sums cancel by design, so they are taken with all the digits that the machine has."""
    rows = term.rows
    if rows.is_lazy:
        return term.substituted(Affine.of(as_sparse(basis).copy(), np.zeros(is_changed.size)))
    if not is_changed[rows.indices].any():
        return term
    require_room(int(np.diff(basis.indptr)[rows.indices].sum()))
    product = rows.to_sparse(is_changed.size).astype(np.longdouble) @ basis.astype(np.longdouble)
    return replace(term, rows=Affine.of(product.astype(float), rows.offset))
