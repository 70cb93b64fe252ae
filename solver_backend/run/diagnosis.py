"""Proving that a form is infeasible or unbounded.

Each proof is the solution of an auxiliary form that always has one, and is checked on its own.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, csr, largest
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Quadratic
from ..problem.guesses import data_sizes
from ..problem.sets import Cone, Interval
from ..verdict.certificate import Certificate, Certifier
from ..verdict.result import Status

Solve = Callable[[Form], Certificate]
ACCURACY = 1e-7  # Of a ray, relative to its own terms.
MOVING = 1e-3  # The share of a ray's largest entry, or of a row's terms, that is surely not noise.


def diagnose(form: Form, solve: Solve) -> tuple[Status, Point] | None:
    """The status with its ray, or None if neither can be proved."""
    G = form.G
    if not isinstance(G, Quadratic) or not all(block.K.is_explicit for block in form.blocks):
        return None
    constraints = [block for block in form.blocks if block.set.is_constraint]
    if constraints:
        x, y = _least_violation(G, form.anchor, constraints, solve)
        feasibility = Form(_domain(G, form.anchor, 0), constraints)
        if _is_farkas_ray(feasibility, Point(x, y)):
            ray = dict(zip(constraints, y, strict=True))
            return Status.INFEASIBLE, Point(x, [ray.get(b, 0 * b.c) for b in form.blocks])
        if Certifier(feasibility)(Point(x, y)).primal_residual > 1e-6:
            return None
    direction = _descent_ray(form, G, solve) if G.gamma == 0 else None
    return None if direction is None else (Status.UNBOUNDED, Point(direction, form.start().y))


def _domain(G: Quadratic, anchor: Array, extra: int) -> Quadratic:
    """The indicator of G's domain, and the sum of `extra` further nonnegative entries."""
    return Quadratic(
        G.size + extra,
        centre=np.pad(anchor, (0, extra)),
        linear=np.repeat([0.0, 1.0], [G.size, extra]),
        lower=np.pad(G.lower, (0, extra)),
        upper=np.pad(G.upper, (0, extra), constant_values=np.inf),
        regions=G.regions,
    )


def _least_violation(G: Quadratic, anchor: Array, constraints: list[Block], solve: Solve) -> Point:
    """Minimise the sum of the violations, each in the units of x. Cones share one slack."""
    n, blocks = G.size, []
    extra = int(any(isinstance(block.set, Cone) for block in constraints))
    for block in constraints:
        K, Y = block.K.matrix, block.set
        unit = Y.pool(block.K.row_sums)
        unit = np.where(unit > 0, unit, 1.0)
        if isinstance(Y, Cone):
            slack = sp.csr_array(-(unit * Y.algebra.identity())[:, None])
            blocks.append(Block(sp.hstack([K, slack]), Y, block.c))
        else:
            assert isinstance(Y, Interval)
            penalty = Interval(Y.size, -1 / unit if Y.is_free else 0.0, 1 / unit)
            blocks.append(Block(csr(K.data, K.indices, K.indptr, n + extra), penalty, block.c))
    x, y = solve(Form(_domain(G, anchor, extra), blocks)).point
    return Point(x[:n], y)


def _is_farkas_ray(form: Form, point: Point) -> bool:
    """Whether <K u + c, y> is positive for every u in the domain of G.

    Where u is unbounded, K'y must vanish: so nearly that a feasible u would have to lie a
    thousand times farther out than the data or the least violating point.
    """
    G, (nearest, ys) = form.G, point
    assert isinstance(G, Quadratic)
    x, slope, terms, margin, size = G.start(), form.force(ys), np.zeros(form.size), 0.0, 0.0
    for block, y in zip(form.blocks, ys, strict=True):
        block.K.magnitude.add_adjoint(np.abs(y), terms)
        margin += dot(block.affine(x), y)
        size += dot(np.abs(block.c), np.abs(y))
    move = np.where(slope > 0, G.lower, G.upper) - x
    for region in G.regions:
        move[region.index] = region.farthest(-slope[region.index]) - x[region.index]
    # The least violation may hold along a whole ray, on which `nearest` then lies anywhere.
    sizes = data_sizes(form)
    horizon = 1e3 * np.clip(largest(nearest), sizes[0], max(1e6 * sizes[0], np.median(sizes)))
    # A ray on rows that are nearly constant has no terms to measure its slope against.
    negligible = max(10 * ACCURACY * largest(terms), 1e-4 * margin / horizon)
    if largest(slope[np.abs(move) > horizon]) > negligible:
        return False
    least = margin + min(dot(slope, np.clip(move, -horizon, horizon)), dot(slope, nearest - x))
    return least > 1e-13 * (size + dot(terms, np.abs(x)))


def _descent_ray(form: Form, G: Quadratic, solve: Solve) -> Array | None:
    """A direction that keeps every constraint, meets no curvature, and lowers the objective."""
    lower = np.where(np.isfinite(G.lower), 0.0, -1.0)
    upper = np.where(np.isfinite(G.upper), 0.0, 1.0)
    for held in [np.flatnonzero(G.weight), *(region.index for region in G.regions)]:
        lower[held] = upper[held] = 0.0
    if not (lower < upper).any():
        return None
    blocks = [Block(block.K, block.set.without_curvature()) for block in form.blocks]
    blocks += [Block(K, Interval(K.shape[0], -np.inf, np.inf)) for K in (G.B, G.P) if K]
    slopes = Form(Quadratic(G.size, linear=G.linear, lower=lower, upper=upper), blocks)
    found = solve(slopes)
    size = np.abs(G.linear) @ np.abs(found.point.x) + found.scale
    is_ray = found.error <= 10 * ACCURACY and largest(found.point.x) > 0.5
    is_ray = is_ray and all(_keeps(block, found.point.x) for block in blocks)
    return found.point.x if is_ray and found.objective < -10 * ACCURACY * size else None


def _keeps(block: Block, ray: Array) -> bool:
    """Whether a constraint holds, relative to the ray's own terms, in the rows that it moves.

    The certificate would let a huge coefficient on an entry at rest hide a violation.
    """
    Y, magnitude, sizes = block.set, block.K.magnitude, np.abs(ray)
    if not Y.is_constraint:
        return True
    is_moved = Y.pool(magnitude.apply(np.where(sizes > MOVING, sizes, 0.0))) > 0
    violations = np.abs(Y.project(block.affine(ray)))
    return bool((violations <= MOVING * Y.pool(magnitude.apply(sizes)))[is_moved].all())
