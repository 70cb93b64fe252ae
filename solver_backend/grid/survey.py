"""What is learnt from one look at the data of a grid, or of its parts."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..arrays import Array, require_numbers
from ..certificate.grid import hull
from ..methods.first_order.schedules import MOST_STIFFNESS
from .problem import Grid, Plane

SAMPLE = 4000


class Survey(NamedTuple):
    gamma: float
    """The least weight of an entry that can move."""
    least: Array
    most: Array
    """For each plane, what `verdict.grid.hull` takes."""
    samples: list[Array]
    """For each plane, some values of x at the start. They set steps, and never a tolerance."""
    dual_square: float
    """The mean over the unknowns of the largest |y|^2."""

    @staticmethod
    def of(grid: Grid) -> "Survey":
        gammas, least, most, samples = zip(*map(_survey_plane, grid.planes), strict=True)
        for norm in grid.norms:
            _require_weights(norm.radius, "the weight of the total variation")
        square = sum(np.square(norm.radius).mean() for norm in grid.norms) / len(grid.planes)
        return Survey(min(gammas), np.array(least), np.array(most), list(samples), square)

    @staticmethod
    def joined(parts: Sequence["Survey"]) -> "Survey":
        gammas, least, most, samples, squares = zip(*parts, strict=True)
        planes = [np.concatenate(some) for some in zip(*samples, strict=True)]
        return Survey(min(gammas), np.min(least, 0), np.max(most, 0), planes, np.mean(squares))

    @property
    def hull(self) -> Array:
        return hull(self.least, self.most)

    @property
    def fill(self) -> Array:
        """Where each plane's entries start if they have no weight."""
        middles = [np.median(sample) if sample.size else 0.0 for sample in self.samples]
        return np.clip(middles, *self.hull.T)

    def stiffness(self, norm: float) -> float:
        """The size of the gradients at the start, over the size of x."""
        x = np.concatenate(self.samples)
        size = sqrt(np.square(x).mean()) if x.any() else 1.0
        if x.any() and (spread := 10 * float(x.std())) > 1e-12 * size:
            size = min(size, spread)
        return norm * sqrt(self.dual_square) / size

    def gains_from_acceleration(self, norm: float) -> bool:
        return self.gamma > 0 and self.stiffness(norm) <= MOST_STIFFNESS * self.gamma


def _survey_plane(plane: Plane) -> tuple[float, float, float, Array]:
    weight, centre, lower, upper = map(np.asarray, plane)
    _require_weights(weight, "the weight of the squares")
    require_numbers(centre, "the data")
    if not plane.is_feasible:
        raise ValueError("No x lies within the bounds. Each entry needs lower <= upper.")
    moves = lower < upper
    gamma = weight.min() if moves.all() else np.where(moves, weight, np.inf).min()
    centres, fixed = _where(weight > 0, centre), _where(~moves, lower)
    least = min(centres.min(initial=np.inf), upper.min())
    most = max(centres.max(initial=-np.inf), lower.max())
    sample = np.concatenate([one.flat[:: 1 + one.size // SAMPLE] for one in (centres, fixed)])
    return float(gamma), float(least), float(most), np.clip(sample, lower.min(), upper.max())


def _where(is_chosen: np.ndarray, values: Array) -> Array:
    if is_chosen.all():
        return values
    is_chosen, values = np.broadcast_arrays(is_chosen, values)
    return values[is_chosen]


def _require_weights(weights: Array, name: str) -> None:
    require_numbers(np.asarray(weights), name)
    if np.min(weights) < 0:
        raise ValueError(f"There is a negative value in {name}. Use values of at least 0.")
