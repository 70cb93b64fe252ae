"""The fall that hides between unknowns whose columns nearly cancel.

Each unknown's slope r may be small beside its own terms, and yet the slope along a mixture of
them be large beside the little that the mixture moves. Newton's decrement r'M^-1 r measures r in
a way that no change of basis alters. Here M = K'HK gives each row the curvature at which its
multiplier would change by a typical size for that row's share of the objective.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..arrays import Array, Index, Mask
from ..kernels.linear import dot
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Separable
from ..problem.operators import Operator
from .stationarity import Slopes

MOST_COLUMNS = 400
MOST_PROBING = 3e7  # The work of finding columns that are not stored.
MOST_DENSE = 2e7  # Entries of the rows, for a QR factorisation.
WEAK = 1e-5  # Of a column's length. Below it, M has lost too many digits to its squares.
NULL = 1e-11  # The same, below which a slope fades into the rounding of a null space.
AT_KINKS = 0.1  # The share of the objective that is presumed to move with the multipliers.


class Rows(NamedTuple):
    K: Operator
    curvature: Array
    has_kinks: bool


def hidden_gap(form: Form, point: Point, slopes: Slopes, scale: float) -> float:
    """An estimate, relative to `scale`."""
    G, B, P = form.G.separable, form.G.coupling.B, form.G.coupling.P
    if G is None or not scale or (index := _movable(G, point.x, slopes.left != 0)) is None:
        return 0.0
    if any(K.entries == np.inf and index.size * K.work > MOST_PROBING for K in form.operators):
        return 0.0
    share = scale / (1 + sum(K.shape[0] for K in form.operators))
    rows = [_rows(block, point.x, y, share) for block, y in zip(form.blocks, point.y, strict=True)]
    rows += [Rows(B, np.ones(B.shape[0]), False)] if B else []
    if index.size < form.size:
        rows = [one._replace(K=one.K.restricted(index)) for one in rows]
    own = np.diag(G.weight[index]) + (P.rows(index).restricted(index).matrix.toarray() if P else 0)
    R, lengths = _root(rows, own)
    r, errors = slopes.left[index] / lengths, slopes.errors[index]
    # Where all multipliers vanish, the floors of the dual residual set the size.
    r *= min(scale**-0.5, np.sqrt(dot(errors, errors) / (dot(r, r) + 1e-300)))
    step = la.lapack.dpotrs(R, r)[0]
    moved = [dot(h, K.apply(step / lengths) ** 2) for K, h, has_kinks in rows if has_kinks]
    return dot(r, step) + AT_KINKS * sum(moved) ** 0.5  # Past a kink, the fall is of first order.


def _movable(G: Separable, x: Array, has_slope: Mask) -> Index | None:
    """The entries to mix, or as many kinds of them as can be afforded."""
    is_free = has_slope | ((G.lower < x) & (x < G.upper))
    for region in G.regions:
        is_free[region.index] = False
    for is_chosen in (is_free, is_free & (x != 0), is_free & has_slope):
        if np.count_nonzero(is_chosen) <= MOST_COLUMNS:
            return np.flatnonzero(is_chosen) if (is_chosen & has_slope).any() else None
    return None


def _rows(block: Block, x: Array, y: Array, share: float) -> Rows:
    units = block.K.row_sums + 1e-100 if block.set.is_constraint else np.ones(y.size)
    typical = np.sqrt(dot(units * y, units * y) / max(y.size, 1)) / units
    least = share / (block.K.magnitude.apply(np.abs(x), np.abs(block.c)) + 1e-100)
    sizes = np.maximum(np.maximum(np.abs(y), typical), least)
    return Rows(block.K, sizes**2 / share, not (block.set.loss or block.set.is_curved))


def _root(rows: list[Rows], own: Array) -> tuple[Array, Array]:
    """The triangular factor of M with its columns scaled to length one, and their lengths."""
    M = sum((K.gram(h) for K, h, _ in rows), own)
    lengths, eye = np.sqrt(M.diagonal()) + 1e-150, np.eye(len(M))
    R, info = la.lapack.dpotrf(M / lengths / lengths[:, None] + (WEAK / 10) ** 2 * eye)
    if not info and la.lapack.dpocon(R, 1.0)[0] > WEAK**2:
        return R, lengths
    if len(M) * sum(K.shape[0] for K, *_ in rows) > MOST_DENSE or not np.isfinite(M).all():
        return eye if info else R, lengths
    values, vectors = np.linalg.eigh(own / lengths / lengths[:, None])
    stack = [np.sqrt(h)[:, None] * K.matrix.toarray() / lengths for K, h, _ in rows]
    stack += [np.sqrt(np.abs(values))[:, None] * vectors.T, NULL * eye]
    return la.qr(np.vstack(stack), mode="r", check_finite=False)[0][: len(M)], lengths
