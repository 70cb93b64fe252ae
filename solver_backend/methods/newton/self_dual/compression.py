"""Tall data under a 2-norm or a sum of squares, as a triangle.

With K = Q R, the length of K x + c is that of Q'(K x + c), in which all but the first rows are
constant and count as one.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqp3, dormqr

from ....arrays import ZERO, Array, Index, as_sparse, csr
from ....kept import Kept
from ....problem.block import Block
from ....problem.form import Form, Point
from ....problem.functions import Coupling
from ....problem.operators import Operator, stored
from ....problem.sets import Ball

LEAST_ENTRIES = 3000
MOST_FLOPS = 1e8


class Triangle(NamedTuple):
    R: Operator
    """With an empty row below."""
    reflectors: Array
    factors: Array

    def turned(self, v: Array, transpose: str) -> Array:
        return dormqr("L", transpose, self.reflectors, self.factors, v[:, None], 1)[0][:, 0]


def _triangle(K: Operator, columns: Index) -> Triangle:
    """Rows of R that are only rounding are left out, or a dependent column would seem to help."""
    dense = K.restricted(columns).matrix.toarray("F")
    lengths = np.linalg.norm(dense, axis=0)
    reflectors, order, factors, *_ = dgeqp3(dense / lengths, 40 * (columns.size + 1), True)
    rank, order = np.count_nonzero(np.abs(reflectors.diagonal()) > ZERO), order - 1
    rows = np.zeros((rank + 1, columns.size))
    rows[:rank, order] = np.triu(reflectors[:rank]) * lengths[order]
    R = as_sparse(rows)
    spread = csr(R.data, columns[R.indices], R.indptr, K.shape[1])
    return Triangle(stored(spread), reflectors[:, :rank], factors[:rank])


class Shortened:
    """The rows K x + c, as R x + `c`."""

    def __init__(self, triangle: Triangle, c: Array) -> None:
        self.triangle, self.R, width = triangle, triangle.R, triangle.factors.size
        turned = triangle.turned(c, "T")
        length = np.linalg.norm(turned[width:])
        self.c, self._rest = np.append(turned[:width], length), turned[width:] / (length or 1.0)

    def dual(self, y: Array) -> Array:
        return self.triangle.turned(np.concatenate([y[:-1], y[-1] * self._rest]), "N")


def tall_operators(form: Form) -> dict[Operator, Index]:
    """Those that are worth it, each with the columns that it holds."""
    norms = [block.K for block in form.blocks if _is_two_norm(block)]
    found: dict[Operator, Index] = {}
    squares = form.G.coupling.B if form.has_constraints else None  # Else few steps are needed.
    for K in filter(None, [*norms, squares]):
        m = K.shape[0]
        if K.is_stored and LEAST_ENTRIES <= K.entries <= min((MOST_FLOPS * m) ** 0.5, m**2 / 1.3):
            columns = np.flatnonzero(K.magnitude.adjoint(np.ones(m)))
            if 0 < columns.size <= min(m / 1.3, 2 * K.entries / m):
                found[K] = columns
    return found


def _is_two_norm(block: Block) -> bool:
    balls = block.set.balls
    return bool(balls and balls.radius.size == 1 and not block.set.is_curved)


class Compression:
    """The form with triangles, and the way back from its points."""

    def __init__(self, original: Form, kept: Kept) -> None:
        self.form, G, coupling = original, original.G, original.G.coupling
        triangles = {K: kept(_triangle, K, at) for K, at in tall_operators(original).items()}
        self._blocks: dict[int, Shortened] = {}
        self._squares = None
        if not triangles:
            return
        blocks = list(original.blocks)
        for k, block in enumerate(original.blocks):
            if block.K in triangles and _is_two_norm(block) and block.set.balls:
                one = self._blocks[k] = Shortened(triangles[block.K], block.c)
                blocks[k] = Block(one.R, kept(Ball, one.c.size, 1, block.set.balls.radius), one.c)
        if coupling.B and coupling.B in triangles:
            self._squares, G = Shortened(triangles[coupling.B], coupling.d), copy(G)
            G.coupling = Coupling(self._squares.R, self._squares.c, coupling.P)
        self.form = Form(G, blocks)

    def invert(self, point: Point) -> Point:
        x, ys, w = point
        ys = [self._blocks[k].dual(y) if k in self._blocks else y for k, y in enumerate(ys)]
        return Point(x, ys, self._squares.dual(w) if self._squares and w is not None else w)
