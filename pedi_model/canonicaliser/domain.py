"""Moving constraints into the domain of G: bounds, simplices and balls on plain entries.

The answer then meets them exactly. Their duals come from the normal vector: minus the gradient
of everything else in the Lagrangian. With curvature, a push too weak to reach the edge of a set
is only noise, and leaves the dual zero.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from solver_backend.arrays import Array, Index, Mask, largest
from solver_backend.problem.functions.regions import (
    BallRegion,
    BoxedBallRegion,
    BudgetRegion,
    L1Region,
    Region,
)

from .batches import Batch
from .terms import Kind

Recovery = Callable[[Array, Array, dict[Batch, Array]], None]
"""Takes x and the normal vector, fills in duals, and leaves what it does not explain."""


class Singles(NamedTuple):
    """The rows `at` of a batch that have one entry, read as bounds."""

    batch: Batch
    at: Index
    column: Index
    slope: Array
    bound: Array
    above: Mask
    below: Mask


def single_entry_rows(batches: list[Batch]) -> list[Singles]:
    found = []
    for batch in batches:
        rows, is_equality = batch.rows, batch.kind == Kind.EQUALITY
        if is_equality or batch.kind == Kind.INEQUALITY:
            at = np.flatnonzero((rows.lengths == 1) & np.isfinite(rows.offset))
            column, slope = rows.indices[rows.indptr[at]], rows.data[rows.indptr[at]]
            sides = (slope > 0) | is_equality, (slope < 0) | is_equality
            found.append(Singles(batch, at, column, slope, 0.0 - rows.offset[at] / slope, *sides))
    return found


def tighten(lower: Array, upper: Array, singles: list[Singles]) -> None:
    for one in singles:
        np.minimum.at(upper, one.column[one.above], one.bound[one.above])
        np.maximum.at(lower, one.column[one.below], one.bound[one.below])


class Domain:
    """The box and the regions of G, and the rows of each batch that they have not taken."""

    def __init__(self, batches: list[Batch], lower: Array, upper: Array, weight: Array) -> None:
        self.lower, self.upper, self.weight = lower, upper, weight
        self.regions: list[Region] = []
        self.notes: list[tuple[str, Batch, Mask]] = []
        """What went into G, and from which rows of which batch."""
        self.left: dict[Batch, Mask] = {}
        """The rows that remain of each batch that has lost some."""
        self._in_region = np.zeros(lower.size, bool)
        self._recoveries: list[Recovery] = []
        if singles := single_entry_rows(batches):
            self._take_bounds(singles)
        for batch in batches:
            if batch.kind == Kind.EQUALITY:
                self._take_budgets(batch)
        for batch in batches:
            if batch.kind in (Kind.SECOND_ORDER, Kind.L1_BALL) and batch.dims is None:
                self._take_balls(batch)

    def recover(self, x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
        """Fill in the duals of the rows that were taken."""
        for recovery in reversed(self._recoveries):
            recovery(x, normal, duals)

    def _take_bounds(self, singles: list[Singles]) -> None:
        """Rows with one entry become bounds, and rows that hold anyway are dropped."""
        lower, upper = self.lower.copy(), self.upper.copy()
        tighten(lower, upper, singles)
        is_sound = lower <= upper  # Bounds that clash stay as rows, which can prove infeasibility.
        self.lower[is_sound], self.upper[is_sound] = lower[is_sound], upper[is_sound]
        for batch, at, column, *_ in singles:
            offset = batch.rows.offset
            excess = np.abs(offset) if batch.kind == Kind.EQUALITY else offset
            rounding = 1e-14 * largest(offset[np.isfinite(offset)])
            self.left[batch] = (excess > -np.inf) & ((batch.rows.lengths > 0) | (excess > rounding))
            self._take("bounds and fixed entries went into G", batch, at[is_sound[column]])

        def recover(x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
            for batch, at, column, slope, bound, above, below in singles:
                push = normal[column]
                is_tight = np.where(
                    push > 0, above & (bound == upper[column]), below & (bound == lower[column])
                )
                is_tight &= is_sound[column] & (
                    np.abs(push) >= self.weight[column] * np.abs(bound - x[column])
                )
                owners = np.flatnonzero(is_tight)
                owners = owners[np.unique(column[owners], return_index=True)[1]]
                duals[batch][at[owners]] = push[owners] / slope[owners]
                normal[column[owners]] = 0.0

        self._recoveries.append(recover)

    def _take_budgets(self, batch: Batch) -> None:
        """sum(x[index]) = total, on entries with lower bounds, is a simplex."""
        rows, has_room = batch.rows, np.isfinite(self.lower) & (self.lower < self.upper)
        candidates = np.flatnonzero(self.left[batch] & (rows.lengths > 1))
        if not (candidates.size and has_room.any()):
            return
        part = rows.take(candidates)
        starts, slope = part.indptr[:-1], part.data[part.indptr[:-1]]
        is_even = (part.data == np.repeat(slope, part.lengths)) & has_room[part.indices]
        total = -part.offset / slope
        is_budget = np.logical_and.reduceat(is_even, starts)
        is_budget &= np.add.reduceat(self.lower[part.indices], starts) < total
        is_budget &= np.add.reduceat(self.upper[part.indices], starts) > total
        by_length: dict[int, list[int]] = {}
        for k in np.flatnonzero(is_budget).tolist():
            columns = part.indices[starts[k] : part.indptr[k + 1]]
            if not self._in_region[columns].any():
                self._in_region[columns] = True
                by_length.setdefault(columns.size, []).append(k)
        for length, chosen in by_length.items():
            index = part.indices[starts[chosen][:, None] + np.arange(length)].astype(np.intp)
            region = BudgetRegion(index, self.lower[index], self.upper[index], total[chosen])
            at = candidates[chosen]
            self._add(region, batch, at, _budget_recovery(region, batch, at, slope[chosen]))

    def _take_balls(self, batch: Batch) -> None:
        """Disjoint balls of constant radius, on entries that no other region holds."""
        rows, dim, is_round = batch.rows, batch.shape[0], batch.kind == Kind.SECOND_ORDER
        if is_round:
            is_tail = np.arange(rows.size) % dim > 0
            if rows.lengths[::dim].any():
                return
            radius, rows, dim = -rows.offset[::dim], rows.where(is_tail), dim - 1
        else:
            (radius,) = batch.parameters
        if not rows.is_selection or radius.min() <= 0:
            return
        index, slope = rows.indices.reshape(-1, dim).astype(np.intp), rows.data.reshape(-1, dim)
        size, centre = np.abs(slope[:, 0]), 0.0 - rows.offset.reshape(-1, dim) / slope
        if self._in_region[index].any() or np.bincount(rows.indices).max() > 1:
            return
        region = self._ball(index, centre, radius / size, is_round)
        if region is None or (np.abs(slope) != size[:, None]).any():
            return

        def recover(x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
            norm = partial(np.linalg.norm, ord=2 if is_round else 1, axis=1, keepdims=True)
            u, push = x[index], normal[index]
            slack = (radius / size)[:, None] - norm(u - centre)
            share = push * (norm(push) >= self.weight[index].min(axis=1, keepdims=True) * slack)
            if isinstance(region, L1Region):  # The bounds take the rest.
                multiplier = region.multiplier(u, push)[:, None]
                share = np.clip(share, -multiplier, multiplier)
            elif isinstance(region, BoxedBallRegion):
                share = region.multiplier(u, share)[:, None] * (u - centre)
            normal[index] -= share
            y = share / slope
            duals[batch] = (np.hstack([norm(y), y]) if is_round else y).ravel()

        self._in_region[index] = True
        self._add(region, batch, np.arange(batch.rows.size), recover)

    def _ball(self, index: Index, centre: Array, radius: Array, is_round: bool) -> Region | None:
        """The balls together with the bounds of their entries, if that projection is exact."""
        lower, upper = self.lower[index], self.upper[index]
        if not is_round:
            has_centre = (lower <= centre).all() and (centre <= upper).all()
            return L1Region(index, centre, radius, lower, upper) if has_centre else None
        if np.ptp(self.weight[index], axis=1).any():
            return None
        ball = BallRegion(index, centre, radius)
        if np.isinf(lower).all() and np.isinf(upper).all():
            return ball
        reaches_in = np.linalg.norm(centre.clip(lower, upper) - centre, axis=1) < 0.999 * radius
        return BoxedBallRegion(ball, lower, upper) if reaches_in.all() else None

    def _add(self, region: Region, batch: Batch, at: Index, recovery: Recovery) -> None:
        self.lower[region.index], self.upper[region.index] = -np.inf, np.inf
        self.regions.append(region)
        self._recoveries.append(recovery)
        self._take(f"{region.describe()} became a projection in G", batch, at)

    def _take(self, note: str, batch: Batch, at: Index) -> None:
        is_taken = np.zeros(batch.rows.size, bool)
        is_taken[at] = True
        self.left[batch] = self.left.get(batch, True) & ~is_taken
        if at.size:
            self.notes.append((note, batch, is_taken))


def _budget_recovery(region: BudgetRegion, batch: Batch, at: Index, slope: Array) -> Recovery:
    def recover(x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
        multiplier = region.multiplier(x[region.index], normal[region.index])
        duals[batch][at] = multiplier / slope
        normal[region.index] -= multiplier[:, None]

    return recover
