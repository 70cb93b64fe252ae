"""The fall that hides between unknowns whose columns nearly cancel.

Each unknown's slope r may be small beside its own terms, and yet the slope along a mixture of
them be large beside the little that the mixture moves. Newton's decrement r'M^-1 r measures r in
a way that no change of basis alters. Here M = K'HK gives each row the curvature at which its
multiplier would change by a typical size for that row's share of the objective.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import NOISE, ZERO, Array, Index, Mask
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Separable
from ..problem.operators import Operator

MOST_COLUMNS, WIDEST_BAND = 400, 30
MOST_PROBING = 3e7  # The work of finding columns that are not stored.
MOST_DENSE = 2e7  # Entries of the rows, for a QR factorisation.
WEAK = 1e-5  # Of a column's length. Below it, M has lost too many digits to its squares.
NULL = 1e-11  # The same, below which a slope fades into the rounding of a null space.
AT_KINKS = 0.1  # The share of the objective that is presumed to move with the multipliers.


class Rows(NamedTuple):
    K: Operator
    curvature: Array
    has_kinks: bool


def hidden_gap(form: Form, point: Point, slope: Array, scale: float) -> float:
    """An estimate relative to `scale`, from each `slope` that no curvature or near bound stops."""
    G, B, P = form.G.separable, form.G.coupling.B, form.G.coupling.P
    is_banded = all(K.is_stored and K.band <= WIDEST_BAND for K in form.operators)
    most = form.size if is_banded else MOST_COLUMNS
    if G is None or not scale or (index := _movable(G, point.x, slope != 0, most)) is None:
        return 0.0
    if any(K.entries == np.inf and index.size * K.work > MOST_PROBING for K in form.operators):
        return 0.0
    share = scale / (1 + sum(K.shape[0] for K in form.operators))
    rows = [_rows(block, point.x, y, share) for block, y in zip(form.blocks, point.y, strict=True)]
    rows += [Rows(B, np.ones(B.shape[0]), False)] if B else []
    if index.size < form.size:
        rows = [one._replace(K=one.K.restricted(index)) for one in rows]
        P = P and P.rows(index).restricted(index)
    solve = _solve_dense if index.size <= MOST_COLUMNS else _solve_banded
    step = solve(rows, G.weight[index], P, slope[index])
    moved = sum(dot(h, K.apply(step) ** 2) for K, h, has_kinks in rows if has_kinks)
    # Past a kink, the fall is of first order.
    return dot(slope[index], step) / scale + AT_KINKS * (moved / scale) ** 0.5


def _movable(G: Separable, x: Array, has_slope: Mask, most: int) -> Index | None:
    """The entries to mix, or as many kinds of them as can be afforded."""
    is_free = has_slope | ((G.lower < x) & (x < G.upper))
    for region in G.regions:
        is_free[region.index] = False
    for is_chosen in (is_free, is_free & (x != 0), is_free & has_slope):
        if np.count_nonzero(is_chosen) <= most:
            return np.flatnonzero(is_chosen) if (is_chosen & has_slope).any() else None
    return None


def _rows(block: Block, x: Array, y: Array, share: float) -> Rows:
    units = block.K.row_sums + 1e-100 if block.set.is_constraint else np.ones(y.size)
    typical = np.sqrt(dot(units * y, units * y) / max(y.size, 1)) / units
    least = share / (block.K.magnitude.apply(np.abs(x), np.abs(block.c)) + 1e-100)
    sizes = np.maximum(np.maximum(np.abs(y), typical), least)
    return Rows(block.K, sizes**2 / share, not (block.set.loss or block.set.is_curved))


def _solve_dense(rows: list[Rows], weight: Array, P: Operator | None, r: Array) -> Array:
    """M^-1 r by Cholesky's method, or from the rows themselves if M is nearly singular."""
    own = np.diag(weight) + (P.matrix.toarray() if P else 0.0)
    M = sum((K.gram(h) for K, h, _ in rows), own)
    lengths, eye = np.sqrt(M.diagonal()) + 1e-150, np.eye(r.size)
    R, info = la.lapack.dpotrf(M / lengths / lengths[:, None] + (WEAK / 10) ** 2 * eye)
    is_weak = info or la.lapack.dpocon(R, 1.0)[0] < WEAK**2
    if (
        is_weak
        and r.size * sum(K.shape[0] for K, *_ in rows) <= MOST_DENSE
        and np.isfinite(M).all()
    ):
        values, vectors = np.linalg.eigh(own / lengths / lengths[:, None])
        stack = [np.sqrt(h)[:, None] * K.matrix.toarray() / lengths for K, h, _ in rows]
        stack += [np.sqrt(np.abs(values))[:, None] * vectors.T, NULL * eye]
        R, info = la.qr(np.vstack(stack), mode="r", check_finite=False)[0][: r.size], 0
    return np.asarray(la.lapack.dpotrs(eye if info else R, r / lengths)[0] / lengths)


def _solve_banded(rows: list[Rows], weight: Array, P: Operator | None, r: Array) -> Array:
    """M^-1 r, with the least shift of the diagonal that lets Cholesky's method through."""
    band = max(K.band for K in [*(one.K for one in rows), *([P] if P else [])])
    M = sum((K.band_gram(h, band) for K, h, _ in rows), np.zeros((r.size, band + 1))).T
    if P:
        for k in range(band + 1):
            M[k, : r.size - k] += P.matrix.diagonal(k)
    diagonal = M[0] + weight + 1e-300
    for shift in (NOISE, ZERO):
        M[0] = (1 + shift) * diagonal
        L, info = la.lapack.dpbtrf(M, lower=True)
        if not info:
            return np.asarray(la.lapack.dpbtrs(L, r, lower=True)[0])
    return r / diagonal
