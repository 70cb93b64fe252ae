"""Minimising a quadratic among kinks and bounds."""

import numpy as np

from ..arrays import Array, Index
from .jit import kernel, summing_kernel
from .linear import ONE


@kernel
def descend(
    H: Array, band: int, at: Array, left: Array, right: Array, lower: Array, upper: Array,
    sweeps: int, x: Array, gradient: Array,
) -> None:  # fmt: skip
    """Minimise, entry by entry, the quadratic with the Hessian H and that gradient at x, plus
    the slopes `left` and `right` on either side of `at`. x and the gradient change in place.

    H is square if `band` is negative. Otherwise H[j, k] is entry (j, j - band + k).
    """
    for _ in range(sweeps):
        for j in range(x.size):
            first = 0 if band < 0 else j - band
            curvature = H[j, j - first]
            least = x[j] - (gradient[j] + right[j]) / curvature
            most = x[j] - (gradient[j] + left[j]) / curvature
            new = min(max(min(max(at[j], least), most), lower[j]), upper[j])
            move, x[j] = new - x[j], new
            if move != 0.0:
                row, part = H[j, max(-first, 0) :], gradient[max(first, 0) :]
                for i in range(min(row.size, part.size)):
                    part[i] += move * row[i]


@kernel
def band_part(S: Array, index: Index, out: Array) -> None:
    """The rows and columns `index` of a band. S[j, k] is entry (j + k, j), and likewise `out`."""
    for j in range(index.size):
        for k in range(out.shape[1]):
            offset = index[j + k] - index[j] if j + k < index.size else S.shape[1]
            out[j, k] = S[index[j], offset] if offset < S.shape[1] else 0.0


@summing_kernel
def walk_to_face(
    R: Array, stride: int, low: Array, high: Array, b: Array, d: Array, scratch: Array
) -> None:
    """From d = 0, lower |R d|^2 / 2 - <b, d> within low <= d <= high, for an upper triangular R.

    Each Newton step stops at the first bound, which then holds its entry for good (Lawson and
    Hanson, 1974). That entry leaves R by plane rotations. R and b are overwritten. Entry (j, i)
    is R[j stride + i], for i up to j + stride: a band, or a square whose order is the stride.
    """
    n, p, spare = d.size, scratch[0], scratch[1]
    for _ in range(n):
        for j in range(n):
            p[j], spare[j] = b[j], 0.0
        for j in range(n):
            row, tail, p_j = R[j * stride + j :], p[j:], p[j] / R[j * stride + j]
            for i in range(ONE, np.uint64(min(stride + 1, n - j))):
                tail[i] -= p_j * row[i]
            p[j] = p_j
        length, first = 1.0, -1
        for j in range(n - 1, -1, -1):
            row, tail, total = R[j * stride + j :], p[j:], 0.0
            for i in range(ONE, np.uint64(min(stride + 1, n - j))):
                total += row[i] * tail[i]
            p[j] = (p[j] - total) / row[0]
            room = ((high[j] if p[j] > 0 else low[j]) - d[j]) / p[j] if p[j] != 0.0 else 1.0
            if room < length:
                length, first = room, j
        for j in range(n):
            d[j], b[j] = d[j] + length * p[j], (1 - length) * b[j]
        if first < 0:
            return
        d[first], b[first] = high[first] if p[first] > 0 else low[first], 0.0
        for j in range(max(first - stride, 0), min(first + stride + 1, n)):
            place = min(j, first) * stride + max(j, first)
            spare[j], R[place] = R[place], j == first
        for j in range(first + 1, n):
            row, tail = R[j * stride + j :], spare[j:]
            if abs(tail[0]) > 1e-20 * row[0]:
                size = (row[0] ** 2 + tail[0] ** 2) ** 0.5
                cos, sin = row[0] / size, tail[0] / size
                for i in range(min(stride + 1, n - j)):
                    row[i], tail[i] = cos * row[i] + sin * tail[i], cos * tail[i] - sin * row[i]
