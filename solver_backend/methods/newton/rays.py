"""A proof of infeasibility or a feasible point, from the path of the embedding."""

from collections.abc import Iterator

import numpy as np

from ... import memory
from ...arrays import Array, largest
from ...clock import Clock
from ...conic.kkt import KktPattern, KktSystem
from ...conic.rows import is_conic
from ...conic.scalings import NonsymmetricScaling
from ...conic.standard_form import StandardForm
from ...kept import Kept
from ...problem.form import Form, Point
from .embedding import Embedding
from .method import Newton
from .termination import DOUBT

MOST_STEPS = 60
MOST_PROJECTIONS = 6
PRODUCTS = 300  # With K, which a first-order search takes for each step that is taken here.


def rays_or_points(form: Form, clock: Clock) -> Iterator[Point]:
    """For a form that has only constraints, ever better rays or points, if factors are cheap."""
    if not is_conic(form):
        return
    cost = Newton.cost(form)
    affordable = 3e7 + PRODUCTS * sum(2 * one.K.work + 10 * one.set.work for one in form.blocks)
    if not (cost.iteration <= affordable and memory.fits(cost.bytes)):
        return
    problem = StandardForm(form, Kept())
    pattern = KktPattern.of(problem.layout, True, clock, affordable)
    if pattern.elimination.factor_work > affordable or not memory.fits(pattern.elimination.bytes):
        return
    path = Embedding(KktSystem(problem, pattern, clock), None)
    for _ in range(MOST_STEPS):
        if path.step() < 1e-3 or path.tau < 1e-22 * path.kappa:
            return
        if path.is_near:
            yield Point(problem.point(path.w / path.tau).x, form.start().y)
        elif path.tau < 10 * DOUBT * path.kappa:
            pairs = zip(form.blocks, problem.point(_ray(path)).y, strict=True)
            yield Point(form.anchor, [block.set.project(y, 0.0) for block, y in pairs])


def _ray(path: Embedding) -> Array:
    """A w with K'y = 0 to rounding, as a proof needs, on the face that the path is heading for."""
    problem, at = path.problem, path.problem.layout
    w = path.w - path.s
    best, least = w, np.inf
    for _ in range(MOST_PROJECTIONS):
        np.maximum(w[at.orthant], 0.0, out=w[at.orthant])
        for batch in at.cones:
            is_kept = batch.scaling is NonsymmetricScaling
            w[batch.span] = path.w[batch.span] if is_kept else batch.cone.project(w[batch.span])
        slope = problem.times(w) * (at.signs > 0)
        if not (error := largest(slope)) < least / 1.5:
            break
        best, least = w, error
        if not np.isfinite(w := w - path.directions.system.solve(slope)).all():
            break
    return best
