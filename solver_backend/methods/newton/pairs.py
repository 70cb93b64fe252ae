"""The complementary pairs u o d = mu e, and their share of a Newton step.

With v the Nesterov-Todd point, a step dy moves u by du = F dy and d by dd = aim - d - Q_v du.
The predictor's aim is zero.
"""

from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array, join
from ...cones import Algebra
from ...cones.algebra import step_to_boundary
from ...kernels import nonsymmetric, orthant
from ...kernels.linear import add_multiple, dot
from .blocks import Blocks, SecantBlocks
from .nesterov_todd import Scaling
from .program import Program
from .start import Iterate


class Pairs(ABC):
    """A slice of u and of d, for which F is `sign` times a slice `rows` of y."""

    dy: Array
    dd: Array

    def __init__(self, now: Iterate, entries: slice, rows: slice, sign: float = 1.0) -> None:
        self.u, self.d, self.rows, self.sign = now.u[entries], now.d[entries], rows, sign

    @abstractmethod
    def follow(self, dy: Array) -> tuple[float, float]:
        """Work out du and dd. Returns the longest step inside the cone, and <du, dd>."""

    @abstractmethod
    def correct(self, target: float, share: float, right: Array) -> None:
        """Aim at u o d = target e, less `share` of the last step's second-order term.

        F' times the aim is taken from `right`.
        """

    def move(self, length: float) -> None:
        add_multiple(self.u, self.sign * length, self.dy)
        add_multiple(self.d, length, self.dd)


class ScalarPairs(Pairs):
    """Inequalities, or one end of each interval."""

    def __init__(self, now: Iterate, entries: slice, rows: slice, sign: float) -> None:
        super().__init__(now, entries, rows, sign)
        self.ratio, self.aim, self.dd = np.empty((3, self.u.size))

    def scale(self, diagonal: Array) -> None:
        orthant.scale(self.u, self.d, self.ratio, self.aim, diagonal[self.rows])

    def follow(self, dy: Array) -> tuple[float, float]:
        self.dy = dy[self.rows]
        parts = (self.u, self.d, self.ratio, self.aim, self.sign, self.dy, self.dd)
        steepest, overlap = orthant.follow(*parts)
        return step_to_boundary(steepest), overlap

    def correct(self, target: float, share: float, right: Array) -> None:
        parts = (self.u, self.sign, self.dy, self.dd)
        orthant.correct(*parts, target, share, self.aim, right[self.rows])


class ConePairs(Pairs):
    """Any Jordan algebra."""

    def __init__(self, now: Iterate, entries: slice, rows: slice, cone: Algebra) -> None:
        super().__init__(now, entries, rows)
        self.cone = cone

    def scale(self) -> Array:
        self.v, self.aim = self.cone.scaling_point(self.u, self.d), np.zeros(self.u.size)
        return self.v

    def follow(self, dy: Array) -> tuple[float, float]:
        cone, du = self.cone, dy[self.rows]
        self.dy, self.dd = du, self.aim - self.d - cone.quadratic(self.v, du)
        room = min(cone.longest_step(self.u, du), cone.longest_step(self.d, self.dd))
        return room, dot(du, self.dd)

    def correct(self, target: float, share: float, right: Array) -> None:
        cone, root = self.cone, self.cone.sqrt(self.v)
        u, du = cone.quadratic(root, self.u), cone.quadratic(root, self.dy)
        # After scaling, the predictor's two steps add up to -u.
        wanted = target * cone.identity() + share * cone.product(du, u + du)
        self.aim = cone.quadratic(root, cone.divide(u, wanted))
        right[self.rows] -= self.aim


class NonsymmetricPairs(Pairs):
    """Exponential and power cones, where the central path has u = -mu F'(d) for a barrier F."""

    def __init__(self, now: Iterate, entries: slice, rows: slice, exponents: Array) -> None:
        super().__init__(now, entries, rows)
        self.exponents = exponents

    def scale(self) -> Blocks:
        self.N, self.aim = SecantBlocks(self.exponents, self.u, self.d), np.zeros(self.u.size)
        return self.N

    def follow(self, dy: Array) -> tuple[float, float]:
        self.dy = du = dy[self.rows]
        self.dd = self.aim - self.d - self.N.times(du[:, None], 1.0)[:, 0]
        room = nonsymmetric.longest_step(self.exponents, self.u, du, True, 2.0)
        room = nonsymmetric.longest_step(self.exponents, self.d, self.dd, False, room)
        return room, dot(du, self.dd)

    def correct(self, target: float, share: float, right: Array) -> None:
        parts = (self.exponents, self.d, self.dy, self.dd, self.N.roots, self.N.V)
        nonsymmetric.aim(*parts, target, share, self.aim)
        right[self.rows] -= self.aim


class Complementarity:
    """All the pairs of an iterate, which they update in place."""

    def __init__(self, program: Program, now: Iterate) -> None:
        p = self.program = program
        middle = p.scalar_end - p.free_end
        ends = [
            ScalarPairs(now, slice(middle), slice(p.free_end, p.scalar_end), 1.0),
            ScalarPairs(
                now, slice(middle, p.orthant_size), slice(p.nonnegative_end, p.scalar_end), -1.0
            ),
        ]
        self.scalars = [pairs for pairs in ends if pairs.u.size]
        end = p.symmetric.size
        self.cones = [
            ConePairs(now, _shifted(at, p.orthant_size), _shifted(at, p.scalar_end), cone)
            for cone, at in zip(p.cones.factors, p.cones.slices, strict=True)
        ]
        others = NonsymmetricPairs(now, slice(end, None), p.nonsymmetric_rows, p.exponents)
        self.others = [others] if others.u.size else []
        self.parts: list[Pairs] = [*self.scalars, *self.cones, *self.others]

    def scaling(self) -> Scaling:
        """N at the iterate. This also begins a new step."""
        diagonal = np.zeros(self.program.m)
        for pairs in self.scalars:
            pairs.scale(diagonal)
        others = [pairs.scale() for pairs in self.others]
        return Scaling(
            self.program, diagonal, join([pairs.scale() for pairs in self.cones]), others
        )

    def follow(self, dy: Array) -> tuple[float, float]:
        dy[self.program.ball_heads] = 0.0
        room, overlap = np.inf, 0.0
        for pairs in self.parts:
            own_room, own_overlap = pairs.follow(dy)
            room, overlap = min(own_room, room), overlap + own_overlap
        return room, overlap

    def correct(self, target: float, share: float, right: Array) -> None:
        for pairs in self.parts:
            pairs.correct(target, share, right)
        right[self.program.ball_heads] = 0.0

    def move(self, length: float) -> None:
        for pairs in self.parts:
            pairs.move(length)


def _shifted(span: slice, offset: int) -> slice:
    return slice(span.start + offset, span.stop + offset)
