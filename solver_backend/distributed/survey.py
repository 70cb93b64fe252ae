"""What is learnt from one look at the data of a tile, or of all tiles."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from ..arrays import Array, chosen
from ..methods.first_order.schedules import MOST_STIFFNESS
from ..problem.box import data_range, proved_box
from .tile import Tile, values_at

SAMPLE = 4000


class Survey(NamedTuple):
    gamma: float
    """The least weight of an entry that can move."""
    norm: float
    """An upper bound on the norm of K."""
    least: Array
    most: Array
    """For each plane, its `data_range`."""
    samples: list[Array]
    """For each plane, some values of x at the start. They set steps, and never a tolerance."""
    dual_square: float
    """The mean over the unknowns of the largest |y|^2."""

    @staticmethod
    def of(tile: Tile) -> "Survey":
        arrays = (tile.weight, tile.centre, *np.split(tile.padded.box, 2), tile.padded.radius)
        *data, radius = (values_at(rows, tile.entries) for rows in arrays)
        gammas, least, most, samples = zip(*map(_survey_plane, *data), strict=True)
        square, norm = np.square(radius).mean(axis=1).sum() / len(gammas), tile.padded.grid.norm
        return Survey(min(gammas), norm, np.array(least), np.array(most), list(samples), square)

    @staticmethod
    def joined(parts: Sequence["Survey"]) -> "Survey":
        gammas, norms, least, most, samples, squares = zip(*parts, strict=True)
        planes = [np.concatenate(some) for some in zip(*samples, strict=True)]
        ends = np.min(least, 0), np.max(most, 0)
        return Survey(min(gammas), max(norms), *ends, planes, np.mean(squares))

    @property
    def box(self) -> Array:
        return proved_box(self.least, self.most).copy()

    @property
    def fill(self) -> Array:
        """Where each plane's entries start if they have no weight."""
        middles = [np.median(sample) if sample.size else 0.0 for sample in self.samples]
        return np.clip(middles, *self.box.T)

    @property
    def stiffness(self) -> float:
        """The size of the gradients at the start, over the size of x."""
        x = np.concatenate(self.samples)
        size = sqrt(np.square(x).mean()) if x.any() else 1.0
        if x.any() and (spread := 10 * float(x.std())) > 1e-12 * size:
            size = min(size, spread)
        return self.norm * sqrt(self.dual_square) / size

    @property
    def gains_from_acceleration(self) -> bool:
        return self.gamma > 0 and self.stiffness <= MOST_STIFFNESS * self.gamma


def _survey_plane(
    weight: Array, centre: Array, lower: Array, upper: Array
) -> tuple[float, float, float, Array]:
    moves = lower < upper
    known = chosen(weight > 0, centre), chosen(~moves, lower)
    sample = np.concatenate([one[:: 1 + one.size // SAMPLE] for one in known])
    gamma = float(chosen(moves, weight).min(initial=np.inf))
    ends = data_range(weight, centre, lower, upper)
    return gamma, *ends, np.clip(sample, lower.min(), upper.max())
