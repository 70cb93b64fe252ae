"""Searching for a proof that a form is infeasible or unbounded.

Each ray is sought as the solution of an auxiliary form that always has one.
"""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from ..arrays import ZERO, Array, csr, largest
from ..certificate.certificate import Certificate, Certifier
from ..certificate.rays import is_descent_ray, is_farkas_ray
from ..clock import Clock
from ..methods.newton import rays_or_points
from ..methods.snapping import without_noise
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Quadratic, Separable
from ..problem.operators import picking, stored
from ..problem.sets import Interval
from ..result import Status

Search = Callable[[Form], Iterator[Certificate]]
"""Gives ever better points of a form."""

FEASIBLE = 1e-9
PATIENCE = 10  # Checks for which a ray is still sought once a point is that nearly feasible.


def diagnose(
    form: Form, search: Search, violation: float, clock: Clock
) -> tuple[Status, Point] | None:
    """The status with its ray, if either can be proved. `violation` is the least seen so far."""
    if (G := form.G.separable) is None:
        return None
    limits = {block: limit for block in form.blocks if (limit := _limit(block))}
    constraints = list(limits.values())
    if constraints and violation > ZERO:
        feasibility = Form(_domain(G, form.anchor, 0), constraints)
        # The domain of a loss may be open, so the loss itself judges whether a point is in it.
        certify = Certifier(Form(feasibility.G, list(limits), starts=form.starts), eps=0.0)
        patience = PATIENCE
        for found in _candidates(feasibility, G, search, violation, clock):
            x, ys = found.x[: form.size], found.y
            most = max(largest(y * _units(b)) for b, y in zip(constraints, ys, strict=True))
            sizes = Point(np.full(x.size, largest(x)), [most / _units(b) for b in constraints])
            for point in chain([Point(x, ys)], without_noise(feasibility, Point(x, ys), sizes)):
                if is_farkas_ray(feasibility, point.y):
                    ray = dict(zip(limits, point.y, strict=True))
                    return Status.INFEASIBLE, Point(x, [ray.get(b, 0 * b.c) for b in form.blocks])
                violation = min(violation, certify(point).primal_residual)
            patience -= violation <= FEASIBLE
            if violation <= ZERO or not patience:
                break
        if violation > FEASIBLE:
            return None
    direction = _descent_ray(form, G, search) if form.gamma == 0 else None
    return None if direction is None else (Status.UNBOUNDED, Point(direction, form.start().y))


def _candidates(
    form: Form, G: Separable, search: Search, violation: float, clock: Clock
) -> Iterator[Point]:
    """The embedding tends to a ray or a feasible point. Any form has a point of least violation."""
    if violation > FEASIBLE:
        yield from rays_or_points(form, clock)
    yield from (found.point for found in search(_least_violation(form, G)))


def _limit(block: Block) -> Block | None:
    """The constraint that the block is, or that its domain makes."""
    if block.set.loss and block.set.loss.domain:
        return Block(block.K, block.set.loss.domain, block.c)
    return block if block.set.is_constraint else None


def _domain(G: Separable, anchor: Array, extra: int) -> Quadratic:
    """The indicator of G's domain, and the sum of `extra` further nonnegative entries."""
    return Quadratic(
        anchor.size + extra,
        centre=np.pad(anchor, (0, extra)),
        linear=np.repeat([0.0, 1.0], [anchor.size, extra]),
        lower=np.pad(G.lower, (0, extra)),
        upper=np.pad(G.upper, (0, extra), constant_values=np.inf),
        regions=G.regions,
    )


def _units(block: Block) -> Array:
    """What a change of one in x makes of each row or cone."""
    unit = block.set.level(block.K.row_sums)
    return np.where(unit > 0, unit, 1.0)


def _least_violation(form: Form, G: Separable) -> Form:
    """Minimise the sum of the violations, each in the units of x. Cones share one slack."""
    n, blocks = form.size, []
    extra = int(any(block.set.interior() is not None for block in form.blocks))
    for block in form.blocks:
        Y, unit = block.set, _units(block)
        K = block.K @ picking(np.arange(n), n + 1) if extra else block.K
        if (inside := Y.interior()) is not None:
            slack = csr(-unit * inside, np.full(Y.size, n), np.arange(Y.size + 1), n + 1)
            blocks.append(Block(K + stored(slack), Y, block.c))
        else:
            lower = Y.project(-1 / unit)
            blocks.append(Block(K, Interval(Y.size, lower, 1 / unit), block.c))
    return Form(_domain(G, form.anchor, extra), blocks)


def _descent_ray(form: Form, G: Separable, search: Search) -> Array | None:
    """Minimise the slope over the directions that keep every constraint and meet no curvature."""
    lower = np.where(np.isfinite(G.lower), 0.0, -1.0)
    upper = np.where(np.isfinite(G.upper), 0.0, 1.0)
    for held in [np.flatnonzero(G.weight), *(region.index for region in G.regions)]:
        lower[held] = upper[held] = 0.0
    if not (lower < upper).any():
        return None
    blocks = [Block(block.K, block.set.without_curvature()) for block in form.blocks]
    for K in form.G.coupling.operators:
        blocks.append(Block(K, Interval(K.shape[0], -np.inf, np.inf)))
    slopes = Form(Quadratic(form.size, linear=G.linear, lower=lower, upper=upper), blocks)
    for found in search(slopes):
        sizes = Point(np.ones(form.size), [0 * y for y in found.point.y])
        for point in chain([found.point], without_noise(slopes, found.point, sizes)):
            if is_descent_ray(form, point.x):
                return point.x
    return None
