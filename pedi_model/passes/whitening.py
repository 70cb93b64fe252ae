"""Changing variables, so that columns which nearly cancel become orthogonal.

The certificate measures each slope against its own terms. Along columns that nearly cancel, as 1
and a timestamp do, the slope is tiny beside those while the objective can still fall far. After
the change that direction is an unknown of its own. Any invertible change gives the same problem,
so this one is chosen from a sample of the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array, Mask, Sparse, as_sparse, largest, over

from ..affine import Affine, require_room
from ..affine.dense import Dense
from ..affine.kernels import least_in_rows
from ..terms import Cost, Duals, Equalities, LinearConstraints, LinearCost, Model, Squares, Term
from .bounds import single_entry_rows
from .interface import ChangeOfVariables, ModelPoint, worst_row
from .orthogonal import LONG, ROUNDING_SINE, components, orthogonalising

NOTE = "nearly dependent columns were made orthogonal"
UNDECIDED = (
    "PEDI cannot tell whether the problem has a solution, since columns of its data are nearly "
    "dependent and their rounding decides. Centre the data, or drop redundant constraints."
)

LEAST_ENTRY = 1e-3  # Of the largest unknown, in the size of a row.
SAMPLE_ENTRIES, SAMPLE_SHARE = 20_000, 1 / 64  # The least that is sampled of a column's rows.


@dataclass(frozen=True, eq=False)
class Whitening(ChangeOfVariables):
    """Only free unknowns change, so bounds, sets and separable penalties stay what they are."""

    changes_basis = is_audited = True

    basis: Sparse
    """x before is this times x after."""

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        kept, (design, others, is_free) = model.kept, _design(model)
        if not (design and is_free.any()):
            return None
        sample = kept(_sample, design, others, is_free)
        if (basis := kept(orthogonalising, *sample.arrays, is_free)) is None:
            return None
        is_changed = (np.diff(basis.indptr) > 1) | (basis.diagonal() != 1)
        terms = [kept(_in_basis, term, basis, is_changed) for term in model.terms]
        pairs = zip(model.terms, terms, strict=True)
        sources = [one for term, later in pairs if later is not term for one in term.sources]
        return cls(replace(model, terms=terms), model, basis, notes=[(NOTE, sources)])

    def unknowns(self, x: Array) -> Array:
        return self.basis @ x

    def invert(self, point: ModelPoint) -> ModelPoint:
        x = self.unknowns(point.x)
        if point.is_ray and self._is_rounding(x, point.duals):
            raise cp.SolverError(UNDECIDED)
        return super().invert(point)._replace(errors=list(self._misses(x, point.x)))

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
        return abs(margin) < ROUNDING_SINE * terms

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


def _design(model: Model) -> tuple[list[Term], list[Term], Mask]:
    """The terms whose columns should be orthogonal, the other constraints, and the free unknowns.

    The first are the costs that couple unknowns, or else the constraints. A few constraints beside
    the costs are left out, since an inactive one would hide what the costs cannot tell apart. Many
    on the same unknowns are part of the design, as the bands of a filter are.
    """
    is_free = np.isinf(model.lower) & np.isinf(model.upper)
    costs: list[Term] = []
    constraints: list[Term] = []
    gradients = []
    for term in model.terms:
        rows = term.rows
        if rows.is_lazy or isinstance(term, LinearCost):
            continue
        if rows.is_selection:
            is_free[rows.selection[0]] = False
        elif isinstance(term, Cost) and _is_large_gradient(rows):
            gradients.append(rows.operator(model.size))
        elif rows.entries <= rows.size and rows.lengths.max() <= 1:
            is_free[rows.indices] = False
        else:
            (costs if isinstance(term, Cost) else constraints).append(term)
    for K in gradients if is_free.any() else ():
        is_free &= K.magnitude.adjoint(np.ones(K.shape[0])) == 0
    for singles in single_entry_rows(replace(model, terms=constraints)):
        is_free[singles.column] = False
    of_costs, of_constraints = (sum(t.rows.size for t in terms) for terms in (costs, constraints))
    if costs and of_constraints >= max(of_costs / LONG, float(is_free.sum())):
        first, *rest = (np.bincount(term.rows.indices) > 0 for term in costs + constraints)
        if all(np.array_equal(first, columns) for columns in rest):
            return costs + constraints, [], is_free
    return (costs, constraints, is_free) if costs else (constraints, [], is_free)


def _is_large_gradient(rows: Affine) -> bool:
    """Differences on a grid keep columns apart, and a change of variables would fill them in."""
    is_large = rows.is_stencil and rows.entries > SAMPLE_ENTRIES
    return is_large and rows.operator(rows.width).is_difference


def _sample(design: list[Term], others: list[Term], is_free: Mask) -> Affine:
    """Rows of the design, and rows of the `others` in components that the design does not reach.

    Squares have their weights. The rows of constraints get one size: that of the costs.
    """
    parts, size = [], 0.0
    for term in design:
        parts.append(_sample_of(term, is_free, size or 1.0))
        size = max(size, largest(parts[-1].data)) if isinstance(term, Cost) else size
    sample = Affine.stack(parts)
    if not others or np.bincount(sample.indices, minlength=is_free.size)[is_free].all():
        return sample
    rest = Affine.stack([_sample_of(term, is_free, 1.0) for term in others])
    both = Affine.stack([sample, rest])
    labels, is_reached = components(*both.arrays[:2], is_free.size), np.zeros(is_free.size, bool)
    is_reached[labels[sample.indices]] = True
    return Affine.stack([sample, rest.where(~is_reached[labels[rest.indices[rest.indptr[:-1]]]])])


def _sample_of(term: Term, is_free: Mask, size: float) -> Affine:
    """A row's chance depends on its shortest free column alone, and not on the rest of the term."""
    rows, at = term.rows, np.arange(term.rows.size)
    if rows.entries > SAMPLE_ENTRIES:
        indptr, indices, _ = (rows.rest if isinstance(rows, Dense) else rows).arrays
        counts = np.where(is_free, np.bincount(indices, minlength=is_free.size), np.inf)
        shortest = np.minimum(least_in_rows(indptr, indices, counts, np.empty(at.size)), rows.size)
        wanted = np.maximum(SAMPLE_ENTRIES / np.maximum(rows.lengths, 1), 2 * LONG)
        # Multiples of the golden ratio are spread evenly, and follow no period in the data.
        at = at[np.modf(at * (1 + 5**0.5) / 2)[0] < np.maximum(wanted / shortest, SAMPLE_SHARE)]
        rows = rows.sample(at) if at.size < rows.size else rows
    if isinstance(term, Squares):
        return rows.scale(np.sqrt(term.weight[at]))
    if isinstance(term, Cost):
        return rows
    rows = rows.where((rows.lengths > 1) & _is_in_bulk(term)[at])
    return rows.scale(size / np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1]))


def _is_in_bulk(term: Term) -> Mask:
    """The rows of the larger constraints. An inactive row beside them could hide their sines."""
    sizes = np.bincount(owners := term.row_sources())
    return np.asarray(LONG * sizes >= sizes.max())[owners]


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
