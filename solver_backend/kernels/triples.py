"""Vectors of three entries, and matrices as three rows, in tuples that stay in registers."""

import numpy as np

from ..arrays import Array
from .jit import helper

Triple = tuple[float, float, float]
Matrix = tuple[Triple, Triple, Triple]


@helper
def load(v: Array, k: int) -> Triple:
    return v[3 * k], v[3 * k + 1], v[3 * k + 2]


@helper
def store(v: Array, k: int, a: Triple) -> None:
    v[3 * k], v[3 * k + 1], v[3 * k + 2] = a


@helper
def load_matrix(v: Array, k: int) -> Matrix:
    return load(v, 3 * k), load(v, 3 * k + 1), load(v, 3 * k + 2)


@helper
def store_matrix(v: Array, k: int, A: Matrix) -> None:
    for i in range(3):
        store(v, 3 * k + i, A[i])


@helper
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def scaled(s: float, a: Triple) -> Triple:
    return s * a[0], s * a[1], s * a[2]


@helper
def plus(a: Triple, s: float, b: Triple) -> Triple:
    """a + s b."""
    return a[0] + s * b[0], a[1] + s * b[1], a[2] + s * b[2]


@helper
def with_length(length: float, a: Triple) -> Triple:
    return scaled(length / np.sqrt(dot(a, a)), a)


@helper
def times(A: Matrix, a: Triple) -> Triple:
    return dot(A[0], a), dot(A[1], a), dot(A[2], a)


@helper
def combination(a: Triple, A: Matrix) -> Triple:
    """A'a."""
    return plus(plus(scaled(a[0], A[0]), a[1], A[1]), a[2], A[2])


@helper
def product(A: Matrix, B: Matrix) -> Matrix:
    return combination(A[0], B), combination(A[1], B), combination(A[2], B)


@helper
def inverse_transpose(A: Matrix) -> Matrix:
    first = cross(A[1], A[2])
    s = 1.0 / dot(A[0], first)
    return scaled(s, first), scaled(s, cross(A[2], A[0])), scaled(s, cross(A[0], A[1]))


@helper
def _rotated(row: Triple, a: Triple, x: float, y: float) -> tuple[Triple, Triple]:
    """Givens' rotation of two rows that takes (x, y) to (length, 0)."""
    if y == 0.0:
        return row, a
    length = np.sqrt(x * x + y * y)
    c, s = x / length, y / length
    return plus(scaled(c, row), s, a), plus(scaled(c, a), -s, row)


@helper
def with_row(R: Matrix, a: Triple) -> Matrix:
    """The upper triangular factor of R'R + a a', which is never formed."""
    first, a = _rotated(R[0], a, R[0][0], a[0])
    second, a = _rotated(R[1], (0.0, a[1], a[2]), R[1][1], a[1])
    return first, second, (0.0, 0.0, np.sqrt(R[2][2] ** 2 + a[2] ** 2))
