"""The pieces that rules turn a problem into."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from solver_backend.arrays import Array, Mask

from .affine import Affine


class Kind(Enum):
    """What a term does with its rows s, and what its `parameters` are: one entry for each cone."""

    LINEAR = auto()
    """weight's."""
    SQUARES = auto()
    """sum(weight s^2) / 2."""
    QUADRATIC = auto()
    """s'P s / 2. The one parameter is the sparse matrix P."""
    BALL = auto()
    """radius |s|. The rows come component by component; all later kinds' come cone by cone."""
    INTERVAL = auto()
    """The term of `Interval`: lower, upper, curvature."""
    SIMPLEX = auto()
    """The term of `Simplex`: total, cap."""
    SPECTRAPLEX = auto()
    """total lambda_max(S), for packed rows."""
    NUCLEAR = auto()
    """radius |S|_nuclear."""
    EQUALITY = auto()
    """s = 0."""
    INEQUALITY = auto()
    """s <= 0."""
    SECOND_ORDER = auto()
    """-s lies in second-order cones."""
    SEMIDEFINITE = auto()
    """-s lies in semidefinite cones, for packed rows."""
    L1_BALL = auto()
    """|s|_1 <= radius."""


@dataclass(eq=False, slots=True)
class Term:
    """A batch of functions or constraints of one kind and one shape."""

    kind: Kind
    rows: Affine
    parameters: tuple[Any, ...] = ()
    shape: tuple[int, ...] = ()
    """That of one cone: (dim,), (order,) or (height, width)."""
    source: Any = None
    """The atom or constraint that it came from."""


Duals = dict[Term, Array]
DualRule = Callable[[Duals], Array]
"""Gives the dual value of one of the user's constraints, flat or in its shape."""


def repeated(values: Any, size: int) -> Array:
    """One value, or `size` of them, as a vector that must not be written to."""
    values = np.asarray(values, dtype=float).reshape(-1)
    return values if values.size == size else np.broadcast_to(values, size)


def scattered(values: Array, is_filled: Mask) -> Array:
    """The values in the marked places, and zero elsewhere."""
    full = np.zeros(is_filled.size)
    full[is_filled] = values
    return full


def interval(rows: Affine, lower: Any, upper: Any, curvature: Any = 0.0) -> Term:
    ends = (repeated(end, rows.size) for end in (lower, upper, curvature))
    return Term(Kind.INTERVAL, rows, tuple(ends))


def ball(rows: Affine, radius: Array) -> Term:
    dim = rows.size // radius.size
    return interval(rows, -radius, radius) if dim == 1 else Term(Kind.BALL, rows, (radius,), (dim,))
