"""A whole problem as a grid, and the way back from the grid's planes."""

from dataclasses import dataclass
from functools import reduce
from math import isfinite, prod
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from solver_backend import memory
from solver_backend.arrays import Array, is_uniform
from solver_backend.grid import Difference, Grid, Norm, Plane
from solver_backend.grid.problem import Values, channel, cutting_axis

from ..rules.constraints import EQUALITIES, INEQUALITIES
from ..tree.checks import require_dcp
from ..tree.values import Parameters
from .entries import Entries, box_of
from .expressions import MOST_PARTS, Expressions
from .objective import Objective
from .patch import NotAGrid, Patch, Scaled, Shape, require

EVALUATION_BYTES = 28  # For each difference, as CVXPY works out the objective of the answer.
BYPASS_CVXPY = (
    "That is for CVXPY's own work on the answer, which client= cannot take over. "
    "solver_backend.denoise_tv keeps the data and the answer on a cluster."
)


class Place(NamedTuple):
    """Where a variable lies among the planes."""

    variable: cp.Variable
    first: int
    channels: int | None
    """Its axis that counts planes, if it has one."""

    @property
    def planes(self) -> int:
        return 1 if self.channels is None else self.variable.shape[self.channels]

    def on_grid(self, items: Any) -> Shape:
        return tuple(item for axis, item in enumerate(items) if axis != self.channels)

    def plane_of(self, values: Values, k: int) -> Values:
        return values if self.channels is None else channel(values, self.channels, k)

    def value(self, planes: Array) -> Array:
        own = planes[self.first : self.first + self.planes]
        return own[0] if self.channels is None else np.moveaxis(own, 0, self.channels)


@dataclass(frozen=True, eq=False)
class GridModel:
    grid: Grid
    sign: float
    """-1 if the problem maximises, and 1 otherwise."""
    places: dict[int, Place]
    entries: dict[int, Entries]
    """Both are by the variable's id."""

    def values(self, x: Array) -> dict[int, Array]:
        return {key: place.value(x) for key, place in self.places.items()}

    def flat(self, x: Array) -> Array:
        """As a form has it: one variable after another, each in column-major order."""
        return np.concatenate([value.ravel("F") for value in self.values(x).values()])

    def duals(self, x: Array, slope: Array) -> dict[int, Any]:
        return {
            constraint: dual
            for key, place in self.places.items()
            for constraint, dual in self.entries[key].duals(*map(place.value, (x, slope))).items()
        }


def read_grid(problem: cp.Problem, parameters: Parameters, least: int) -> GridModel | None:
    """The problem as a grid of two or more axes, if it plainly is one with that many unknowns."""
    variables = problem.variables()
    if not 0 < len(variables) <= MOST_PARTS >= len(problem.constraints):
        return None
    if any(one.ndim < 2 for one in variables) or sum(one.size for one in variables) < least:
        return None
    require_dcp(problem, parameters)
    try:
        with np.errstate(all="ignore"):
            return _read(problem, parameters)
    except (NotAGrid, RecursionError):
        return None


def _read(problem: cp.Problem, parameters: Parameters) -> GridModel:
    expressions, sign = (
        Expressions(parameters),
        -1.0 if problem.objective.NAME == "maximize" else 1.0,
    )
    objective = Objective(expressions)
    objective.add(problem.objective.expr, Scaled(sign))
    require(not objective.norms if len(objective.joint) == 1 else not objective.joint)
    constraints = list(dict.fromkeys(problem.constraints))
    require(all(isinstance(one, EQUALITIES + INEQUALITIES) for one in constraints))
    bounds = [(one, expressions.patch(one.expr)) for one in constraints]
    patches = [patch for some, _ in objective.norms + objective.joint for patch in some]
    places, shape = _places(problem.variables(), patches)
    need = prod(shape) * (
        8 * sum(one.planes for one in places.values()) + EVALUATION_BYTES * len(patches)
    )
    memory.require(need, "The problem", BYPASS_CVXPY)

    norms = [_norm(*one, places, shape) for one in objective.norms]
    for some, radius in objective.joint:
        each = [_norm([patch], Scaled(1.0), places, shape) for patch in some]
        require(0 < radius.factor < np.inf and not any(np.ndim(one.radius) for one in each))
        norms = [Norm([own._replace(scale=scale) for (own,), scale in each], radius.factor)]
    moves = [np.not_equal(d.first, d.second) for norm in norms for d in norm.differences]
    require(np.any(moves, axis=0).sum() > 1)  # Along one axis, a form may find an exact prox.

    entries = {key: Entries(place.variable, parameters) for key, place in places.items()}
    constant = objective.constant
    for patch, weight in objective.squares:
        constant += entries[patch.variable.id].add_squares(patch, weight)
    for constraint, patch in bounds:
        entries[patch.variable.id].add_bound(constraint, patch)
    planes = [
        Plane(*(place.plane_of(one, k) for one in entries[key].plane))
        for key, place in places.items()
        for k in range(place.planes)
    ]
    require(isfinite(constant) and all(plane.is_feasible for plane in planes))
    grid = Grid(shape, planes, norms, cutting_axis(shape), constant, bool(objective.joint))
    return GridModel(grid, sign, places, entries)


def _places(variables: list[Any], patches: list[Patch]) -> tuple[dict[int, Place], Shape]:
    """An axis counts channels if each difference keeps to one index on it."""
    places, first = {}, 0
    for variable in variables:
        own = [patch for patch in patches if patch.variable is variable]
        require(own and all(len(patch.taps) == 2 for patch in own))
        axes = [
            k
            for k, side in enumerate(variable.shape)
            if side <= MOST_PARTS
            and all(p.extent[k] == len({start[k] for start in p.taps}) == 1 for p in own)
        ]
        places[variable.id] = place = Place(variable, first, axes[-1] if axes else None)
        first += place.planes
    shapes = {place.on_grid(place.variable.shape) for place in places.values()}
    require(len(shapes) == 1)
    return places, shapes.pop()


def _norm(patches: list[Patch], weight: Scaled, places: dict[int, Place], shape: Shape) -> Norm:
    """The gains within one norm must agree wherever they are not zero, and then move outside."""
    require(len({places[patch.variable.id].channels for patch in patches}) == 1)
    place = places[patches[0].variable.id]
    starts = [place.on_grid(start) for patch in patches for start in patch.taps]
    corner = tuple(np.min(starts, axis=0).tolist())
    box = box_of(corner, place.on_grid(patches[0].extent), shape)

    def placed(values: Values) -> Values:
        if not np.ndim(values := place.plane_of(values, 0)):
            return values
        widths = zip(box, shape, values.shape, strict=True)
        return np.pad(
            values, [(at.start, n - at.stop) if own > 1 else (0, 0) for at, n, own in widths]
        )

    gains = [np.abs(patch.gain.whole()) for patch in patches]
    common, inside, differences = reduce(np.maximum, gains), _inside(box, shape), []
    for patch, gain in zip(patches, gains, strict=True):
        (first, a), (second, b) = sorted(patch.taps.items(), key=lambda tap: tap[1])
        require(0 < b == -a < np.inf and not np.any(patch.shift.whole()))
        require(((gain == 0) | (gain == common)).all())
        own = places[patch.variable.id]
        plane = own.first + (0 if own.channels is None else first[own.channels])
        ends = [tuple(np.subtract(own.on_grid(end), corner).tolist()) for end in (first, second)]
        masks = inside if gain.all() else (*inside, placed(gain > 0))
        differences.append(Difference(plane, ends[0], ends[1], b, masks))
    used = np.extract(common > 0, common)
    radius = weight.whole() * (used[0] if used.size and is_uniform(used) else common)
    if len(differences) == 1:  # Then the steps along all axes are alike.
        radius, differences = radius * b, [differences[0]._replace(scale=1.0)]
    require(np.min(radius) >= 0 and np.isfinite(radius).all())
    return Norm(differences, placed(radius))


def _inside(box: tuple[slice, ...], shape: Shape) -> tuple[Values, ...]:
    """A mask along each axis, which together mark the box."""
    lines = np.ix_(*map(np.arange, shape))
    return tuple((at.start <= line) & (line < at.stop) for at, line in zip(box, lines, strict=True))
