"""Moving constraints into the domain of G: bounds, simplices and balls on plain entries.

The answer then meets them exactly. Their duals come from the normal vector: minus the gradient
of everything else in the Lagrangian.
"""

from collections.abc import Callable

import numpy as np

from solver_backend.arrays import Array, Index, Mask, largest
from solver_backend.primal import BallRegion, BudgetRegion, L1Region, Region

from .batches import Batch
from .terms import Kind

Recovery = Callable[[Array, Array, dict[Batch, Array]], None]
"""Takes x and the normal vector, fills in duals, and leaves what it does not explain."""


class Domain:
    """The box and the regions of G, and the rows of each batch that they have not taken."""

    def __init__(self, batches: list[Batch], lower: Array, upper: Array, weight: Array) -> None:
        self.lower, self.upper, self.weight = lower, upper, weight
        self.regions: list[Region] = []
        self.notes: list[tuple[str, Batch]] = []
        self.left: dict[Batch, Mask] = {}
        """The rows that remain of each batch that has lost some."""
        self._in_region = np.zeros(lower.size, bool)
        self._recoveries: list[Recovery] = []
        linear = [batch for batch in batches if batch.kind in (Kind.EQUALITY, Kind.INEQUALITY)]
        if linear:
            self._take_bounds(linear)
        for batch in linear:
            if batch.kind == Kind.EQUALITY:
                self._take_budgets(batch)
        for batch in batches:
            if batch.kind in (Kind.SECOND_ORDER, Kind.L1_BALL):
                self._take_balls(batch)

    def recover(self, x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
        """Fill in the duals of the rows that were taken."""
        for recovery in reversed(self._recoveries):
            recovery(x, normal, duals)

    def _take_bounds(self, batches: list[Batch]) -> None:
        """Rows with one entry become bounds, and rows that hold anyway are dropped."""
        lower, upper, singles = self.lower.copy(), self.upper.copy(), []
        for batch in batches:
            rows, is_equality = batch.rows, batch.kind == Kind.EQUALITY
            lengths, is_finite = rows.lengths, np.isfinite(rows.offset)
            excess = np.abs(rows.offset) if is_equality else rows.offset
            rounding = 1e-14 * largest(rows.offset[is_finite])
            self.left[batch] = (excess > -np.inf) & ((lengths > 0) | (excess > rounding))
            at = np.flatnonzero((lengths == 1) & is_finite)
            column, slope = rows.indices[rows.indptr[at]], rows.data[rows.indptr[at]]
            bound = 0.0 - rows.offset[at] / slope
            above, below = (slope > 0) | is_equality, (slope < 0) | is_equality
            np.minimum.at(upper, column[above], bound[above])
            np.maximum.at(lower, column[below], bound[below])
            singles.append((batch, at, column, slope, bound, above, below))
        is_sound = lower <= upper  # Bounds that clash stay as rows, which can prove infeasibility.
        self.lower[is_sound], self.upper[is_sound] = lower[is_sound], upper[is_sound]
        for batch, at, column, *_ in singles:
            self.left[batch][at[is_sound[column]]] = False
            if is_sound[column].any():
                self.notes.append(("bounds and fixed entries went into G", batch))

        def recover(x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
            for batch, at, column, slope, bound, above, below in singles:
                push = normal[column]
                is_tight = np.where(
                    push > 0, above & (bound == upper[column]), below & (bound == lower[column])
                )
                # With curvature, a push too weak to reach the bound is only noise.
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
            self.left[batch][candidates[chosen]] = False
            self._add(
                region, batch, _budget_recovery(region, batch, candidates[chosen], slope[chosen])
            )

    def _take_balls(self, batch: Batch) -> None:
        """Disjoint balls of constant radius on entries that no other region holds.

        A 1-norm ball takes the bounds of its entries with it, if they admit its centre.
        """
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
        lower, upper = self.lower[index], self.upper[index]
        if (
            self._in_region[index].any()
            or np.bincount(rows.indices).max() > 1
            or (np.abs(slope) != size[:, None]).any()
            or (centre < lower).any()
            or (centre > upper).any()
        ):
            return
        region: Region
        if not is_round:
            region = L1Region(index, centre, radius / size, lower, upper)
            recovery = _one_norm_recovery(region, batch, slope)
        elif np.isinf([lower, upper]).all() and not np.ptp(self.weight[index], axis=1).any():
            region = BallRegion(index, centre, radius / size)
            recovery = _two_norm_recovery(index, batch, slope)
        else:
            return
        self._in_region[index] = True
        self.left[batch] = np.zeros(batch.rows.size, bool)
        self._add(region, batch, recovery)

    def _add(self, region: Region, batch: Batch, recovery: Recovery) -> None:
        self.lower[region.index], self.upper[region.index] = -np.inf, np.inf
        self.regions.append(region)
        self._recoveries.append(recovery)
        self.notes.append((f"{region.describe()} became a projection in G", batch))


def _two_norm_recovery(index: Index, batch: Batch, slope: Array) -> Recovery:
    def recover(x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
        y = normal[index] / slope
        duals[batch] = np.column_stack([np.linalg.norm(y, axis=1), y]).ravel()

    return recover


def _one_norm_recovery(region: L1Region, batch: Batch, slope: Array) -> Recovery:
    def recover(x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
        multiplier = region.multiplier(x[region.index], normal[region.index])[:, None]
        share = np.clip(normal[region.index], -multiplier, multiplier)
        duals[batch] = (share / slope).ravel()
        normal[region.index] -= share

    return recover


def _budget_recovery(region: BudgetRegion, batch: Batch, at: Index, slope: Array) -> Recovery:
    def recover(x: Array, normal: Array, duals: dict[Batch, Array]) -> None:
        multiplier = region.multiplier(x[region.index], normal[region.index])
        duals[batch][at] = multiplier / slope
        normal[region.index] -= multiplier[:, None]

    return recover
