"""Units for the powers that CVXPY lowers.

Their cones set the argument and its power beside the constant 1, so far from 1 all digits are
lost. Since f(e) = unit^p f(e / unit), a solve that finds such an argument is repeated in its units.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array, largest

from .. import cvxpy_private as private
from .affine import Affine

MOST_DECADES = 3  # That a power may lie from 1.


class Powers:
    """The powers of one compilation, in the order that they are lowered."""

    def __init__(self, units: Sequence[float]) -> None:
        self._given = iter(units)
        self._seen: list[tuple[Affine, float, float]] = []

    def normalise(self, node: Any, arguments: list[Any]) -> float:
        """Divide the first argument by its unit, and return the factor that undoes it."""
        if isinstance(node, private.Power):
            degree = private.exponent(node)
        elif isinstance(node, cp.quad_over_lin) and not isinstance(arguments[1], Affine):
            degree = 2.0
        else:
            return 1.0
        unit = next(self._given, None) or _first_unit(arguments[0], degree)
        self._seen.append((arguments[0], degree, unit))
        arguments[0] = arguments[0].scale(1 / unit)
        return unit**degree

    def better_units(self, x: Array) -> list[float] | None:
        """The size of each argument at x, if any is far from its last unit."""
        sizes = [largest(rows.at(x)) for rows, _, _ in self._seen]
        return self._changed(sizes)

    def guessed_units(self, data: list[float]) -> list[float] | None:
        """The same where x is no guide, from the size among `data` that is farthest from 1."""
        size = max(filter(None, data), key=lambda size: _decades(size, 1.0), default=1.0)
        return self._changed([size] * len(self._seen))

    def _changed(self, sizes: list[float]) -> list[float] | None:
        units, is_changed = [], False
        for size, (rows, degree, unit) in zip(sizes, self._seen, strict=True):
            is_usable = size > 1e-10 * largest(rows.offset) and _decades(size, degree) < 100
            units.append(size if is_usable else unit)
            is_changed |= _decades(units[-1] / unit, degree) > MOST_DECADES
        return units if is_changed else None


def _first_unit(rows: Affine, degree: float) -> float:
    """The spread of the data in the argument, as in a fit."""
    spread = float(np.ptp(rows.offset))
    return spread if spread and MOST_DECADES < _decades(spread, degree) < 100 else 1.0


def _decades(size: float, degree: float) -> float:
    return abs(float(np.log10(size))) * max(abs(degree), 1.0)
