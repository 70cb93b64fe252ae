"""The dual set of a bound on a sum of norms, as in `tv(x) <= r` or `normNuc(X) <= r`."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp

from ...arrays import Array, as_sparse, expanded, join
from ...cones import Orthant, Product
from .ball import Ball, RaggedBall, SpectralBall
from .dual_set import DualCone, DualSet, Lifting, NormConstraint
from .interval import Interval


class NormCone(DualCone):
    """All (eta, y) with eta >= 0 and y in eta `unit` times the sets of the `norms`.

    With the rows (-unit t, s), the term is the constraint that the norms of s sum to at most t.
    `unit` makes the first row weigh as much as all the others.
    """

    def __init__(self, norms: Sequence[DualSet]) -> None:
        ends = list(accumulate((norm.size for norm in norms), initial=1))
        self.norms, self.size = norms, ends[-1]
        self.semidefinite_orders = [one for norm in norms for one in norm.semidefinite_orders]
        self.spans = [slice(*pair) for pair in pairwise(ends)]
        weights = join([_weights(norm) for norm in norms])
        self.unit = 1 / float(np.linalg.norm(weights))
        self._caps = self.unit * weights
        self.norm_cone = NormConstraint(self.unit, self.penalties)

    def project(self, v: Array, sigma: float | Array = 1.0) -> Array:
        """eta solves a piecewise linear equation, on which Newton's method ends exactly."""
        parts = [(norm, v[span]) for norm, span in zip(self.norms, self.spans, strict=True)]
        sizes, caps, eta = join([_magnitudes(norm, s) for norm, s in parts]), self._caps, 0.0
        while True:
            eta = max(float(v[0] + caps @ sizes) / float(1 + caps @ caps), eta)
            if (is_cut := sizes > eta * caps).all():
                break
            sizes, caps = sizes[is_cut], caps[is_cut]
        if not (scale := eta * self.unit) > 0:
            return np.full(self.size, scale)
        return join([[eta], *(scale * norm.project(s / scale) for norm, s in parts)])

    def penalties(self, weight: float) -> list[tuple[slice, DualSet]]:
        """The rows of each norm, and its set at that weight."""
        return [
            (span, _times(norm, weight)) for span, norm in zip(self.spans, self.norms, strict=True)
        ]

    @property
    def work(self) -> float:
        return 3e4 + 4 * sum(norm.work for norm in self.norms)

    def interior(self) -> Array:
        return np.eye(1, self.size)[0]

    def lifting(self) -> Lifting:
        cones, As, bs, Es = zip(*(norm.lifting() for norm in self.norms), strict=True)
        A = sp.hstack([-self.unit * join(list(bs))[:, None], sp.block_diag(As)], "csr")
        E = as_sparse(sp.block_diag([sp.eye_array(1), *Es]))
        return Lifting(Product(Orthant(1), *cones), as_sparse(A), np.zeros(A.shape[0]), E)

    def describe(self) -> str:
        return "bound on the norms of " + " and ".join(norm.describe() for norm in self.norms)


def _weights(norm: DualSet) -> Array:
    if isinstance(norm, SpectralBall):
        return np.repeat(norm.radius, min(norm.shape[1:]))
    assert norm.balls
    return expanded(norm.balls.radius)


def _magnitudes(norm: DualSet, s: Array) -> Array:
    """The numbers that the norm is the weighted sum of."""
    if isinstance(norm, SpectralBall):
        return np.linalg.svdvals(s.reshape(norm.shape)).ravel()
    return norm.norms(s) if isinstance(norm, Ball) else np.abs(s)


def _times(norm: DualSet, factor: float) -> DualSet:
    if isinstance(norm, SpectralBall):
        return SpectralBall(norm.shape[1:], norm.shape[0], factor * norm.radius)
    radius = factor * _weights(norm)
    if isinstance(norm, RaggedBall):
        return RaggedBall(norm.dims, radius)
    if isinstance(norm, Ball):
        return Ball(norm.dim, norm.count, radius)
    return Interval(norm.size, -radius, radius)
