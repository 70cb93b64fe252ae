"""A form as a grid, however its differences were spelt."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, is_uniform
from ..kernels.linear import dot
from ..methods.algorithm import Unsuitable
from ..problem.form import Form
from ..problem.operators import Stencil, find_stencil
from .problem import Difference, Grid, Norm, Plane, Values


class Converted(NamedTuple):
    """The grid has one axis. It opens with `stencil.reach` idle entries, where norms may lie."""

    grid: Grid
    stencil: Stencil

    def x(self, planes: Array) -> Array:
        return planes[:, self.stencil.reach :].ravel()

    def y(self, components: Array) -> list[Array]:
        padded = np.pad(components, [(0, 0), (0, self.stencil.length - self.grid.height)])
        return [padded.ravel()[place] for place in self.stencil.places]


def as_grid(form: Form) -> Converted:
    """Raises `Unsuitable`, with the reason, unless the form is total variation on a grid."""
    G = form.G.separable
    if G is None or form.G.coupling:
        raise _refusal("its squares couple several unknowns, as a matrix or a blur does")
    if G.regions or form.has_constraints:
        raise _refusal("a constraint is not a bound on single entries, or two bounds cross")
    if G.linear[G.weight == 0].any():
        raise _refusal("an unknown has a linear cost and no square")
    stencil, radii = _stencil(form)
    shift = G.linear / np.where(G.weight > 0, G.weight, 1.0)
    constant = form.G.constant + dot(G.linear, G.centre - shift / 2)
    lead, planes = stencil.reach, []
    for own, _ in stencil.fields:
        weight, lower, upper = (_led(one[own], lead) for one in (G.weight, G.lower, G.upper))
        centre = G.centre[own] - shift[own]
        idle = np.clip(centre[0], G.lower[own][0], G.upper[own][0])
        planes.append(Plane(weight, np.pad(centre, (lead, 0), constant_values=idle), lower, upper))
    height = lead + form.size // stencil.planes
    differences = [
        Difference(plane, (p,), (q,), b, (stencil.mask[d, :height].view(bool),))
        for (plane, p, q, d), (_, b) in zip(
            stencil.offsets.tolist(), stencil.coefficients.tolist(), strict=True
        )
    ]
    norms = [
        Norm(differences[first:last], radius[0] if radius.size < height else radius[:height])
        for first, last, radius in zip(stencil.balls[:-1], stencil.balls[1:], radii, strict=True)
    ]
    return Converted(Grid((height,), planes, norms, 0, constant), stencil)


def _stencil(form: Form) -> tuple[Stencil, Array]:
    """With each ball's radius at every position, or once if it is the same throughout."""
    balls = [block.set.balls for block in form.blocks if block.set.balls]
    dims = [one.dim for one in balls if one.dim]
    is_norms = 0 < len(dims) == len(form.blocks) and not any(b.c.any() for b in form.blocks)
    stencil = find_stencil([block.K for block in form.blocks], dims) if is_norms else None
    if stencil is None or stencil.coefficients.sum(axis=1).any():
        raise _refusal(
            "its other terms are not all sums of small norms of differences between neighbours "
            "on one grid"
        )
    radii = [one.radius for one in balls]
    if is_uniform(np.concatenate(radii)):
        return stencil, np.full((len(stencil.balls) - 1, 1), radii[0][0])
    return stencil, stencil.place_radii(radii, np.zeros((len(stencil.balls) - 1, stencil.length)))


def _led(values: Array, lead: int) -> Values:
    return values[0] if is_uniform(values) else np.pad(values, (lead, 0), "edge")


def _refusal(reason: str) -> Unsuitable:
    return Unsuitable(
        f"This problem cannot be cut into tiles for client=, because {reason}. Tiles take total "
        "variation with weighted squares and bounds on single entries. Leave client= out, or "
        "spread many problems over the cluster with solve_many."
    )
