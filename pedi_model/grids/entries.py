"""The squares and the bounds on the single entries of one variable, and the bounds' duals."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array
from solver_backend.grid import Plane
from solver_backend.grid.problem import Values

from ..rules.constraints import EQUALITIES
from ..tree.values import Parameters
from ..tree.variables import read_limits
from .patch import MINUS, Patch, Scaled, Shape, require

PLAIN_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "bounds")


class Bound(NamedTuple):
    """A constraint as slope (x - value) <= 0 or = 0, on the entries `box`."""

    constraint: Any
    patch: Patch
    box: tuple[slice, ...]
    slope: Values
    value: Values
    above: Values
    below: Values


class Entries:
    """Its `plane` has the variable's own axes, whether or not one of them counts channels."""

    def __init__(self, variable: cp.Variable, parameters: Parameters) -> None:
        others = [one for name, one in variable.attributes.items() if name not in PLAIN_ATTRIBUTES]
        require(all(one is None or one is False for one in others))
        self.shape, self._bounds = variable.shape, list[Bound]()
        ends = read_limits(variable, parameters) or (-np.inf, np.inf)
        self.plane = Plane(0.0, 0.0, *(Scaled.of(end).whole() for end in ends))
        require(all(np.ndim(end) in (0, variable.ndim) for end in self.plane))

    def add_squares(self, patch: Patch, factor: Scaled) -> float:
        """Add factor * patch^2, and return the constant that it leaves."""
        box, slope, centre = self._solved(patch)
        own, constant = 2 * factor.whole() * slope**2, 0.0
        require(np.min(own) >= 0 and np.isfinite(own).all() and np.isfinite(centre).all())
        if not np.all(slope):
            left = factor.whole() * np.where(slope == 0, patch.shift.whole(), 0.0) ** 2
            constant += np.broadcast_to(left, patch.extent).sum()
        own, centre = self._placed(own, box, 0.0), self._placed(centre, box, 0.0)
        weight, earlier = self.plane[:2]
        if np.any(weight):
            share = np.divide(own, weight + own + 1e-300)
            constant += np.broadcast_to(
                weight * share * (centre - earlier) ** 2 / 2, self.shape
            ).sum()
            own, centre = (
                weight + own,
                np.where(weight > 0, earlier + share * (centre - earlier), centre),
            )
        self.plane = self.plane._replace(weight=own, centre=centre)
        return float(constant)

    def add_bound(self, constraint: Any, patch: Patch) -> None:
        is_equality = isinstance(constraint, EQUALITIES)
        patch = patch.times(MINUS) if isinstance(constraint, cp.NonNeg) else patch
        box, slope, value = self._solved(patch)
        if not np.all(slope):
            left = np.where(slope == 0, patch.shift.whole(), 0.0)
            require(not left.any() if is_equality else left.max() <= 0)
        above, below = (slope != 0,) * 2 if is_equality else (slope > 0, slope < 0)
        self._bounds.append(Bound(constraint, patch, box, slope, value, above, below))
        _, _, lower, upper = self.plane
        if np.any(below):
            lower = np.maximum(lower, self._placed(np.where(below, value, -np.inf), box, -np.inf))
        if np.any(above):
            upper = np.minimum(upper, self._placed(np.where(above, value, np.inf), box, np.inf))
        self.plane = self.plane._replace(lower=lower, upper=upper)

    def duals(self, x: Array, slope: Array) -> dict[int, Any]:
        """By the rule of the pass `Bounds`. The Lagrangian's `slope` is used up."""
        weight, _, lower, upper = (np.broadcast_to(one, self.shape) for one in self.plane)
        duals = {}
        for constraint, patch, box, own, value, above, below in self._bounds:
            share = -slope[box]
            owns = np.where(share > 0, above & (value == upper[box]), below & (value == lower[box]))
            owns &= np.abs(share) >= weight[box] * np.abs(value - x[box])
            dual = patch.unframed(np.divide(share, own, np.zeros_like(share), where=owns))
            duals[constraint.id] = dual if constraint.shape else float(dual)
            slope[box][owns] = 0.0
        return duals

    def _solved(self, patch: Patch) -> tuple[tuple[slice, ...], Values, Values]:
        """A patch of single entries as slope (x - value), where the slope is not zero."""
        require(len(patch.taps) == 1)
        [(start, coefficient)] = patch.taps.items()
        slope = coefficient * patch.gain.whole()
        require(coefficient and np.isfinite(slope).all())
        if patch.gain.is_scalar and abs(slope) == 1:
            value = patch.shift.times(Scaled(-slope)).whole()
        else:
            value = np.where(slope != 0, -patch.shift.whole() / slope, 0.0)
        return box_of(start, patch.extent, self.shape), slope, value

    def _placed(self, values: Values, box: tuple[slice, ...], elsewhere: float) -> Values:
        if box == tuple(slice(0, side) for side in self.shape):
            return values
        whole = np.full(self.shape, elsewhere)
        whole[box] = values
        return whole


def box_of(start: Shape, extent: Shape, shape: Shape) -> tuple[slice, ...]:
    require(min(start) >= 0 and (np.add(start, extent) <= shape).all())
    return tuple(slice(first, first + side) for first, side in zip(start, extent, strict=True))
