"""Passes over a dense row-major matrix that BLAS lacks, and that NumPy would make on a copy."""

import numpy as np

from ..arrays import Array, Index
from .jit import summing_kernel


@summing_kernel
def survey(A: Array, lengths: Index) -> bool:
    """Count the nonzero entries of each row. Returns whether all are finite."""
    bad = 0
    for i in range(A.shape[0]):
        row, count = A[i], 0
        for j in range(row.size):
            count += row[j] != 0.0
            bad += not abs(row[j]) < np.inf
        lengths[i] = count
    return bad == 0


@summing_kernel
def sizes_along(A: Array, is_squared: bool, x: Array, out: Array) -> None:
    """out = |A| x, with the entries of A squared on request."""
    for i in range(A.shape[0]):
        row, total = A[i], 0.0
        for j in range(x.size):
            total += (row[j] * row[j] if is_squared else abs(row[j])) * x[j]
        out[i] = total


@summing_kernel
def sizes_across(A: Array, is_squared: bool, y: Array, out: Array) -> None:
    """out += |A|'y, with the entries of A squared on request."""
    for i in range(A.shape[0]):
        row, y_i = A[i], y[i]
        for j in range(out.size):
            out[j] += (row[j] * row[j] if is_squared else abs(row[j])) * y_i


@summing_kernel
def add_normal(A: Array, scale: Array, x: Array, c: Array, out: Array) -> float:
    """out += K'(K x + c) for K = diag(scale) A, which is read once. Returns |K x + c|^2."""
    square, last = 0.0, A.shape[0] - 1
    for i in range(0, A.shape[0], 2):
        k = min(i + 1, last)
        u, v, a, b = A[i], A[k], 0.0, 0.0
        for j in range(x.size):
            a += u[j] * x[j]
            b += v[j] * x[j]
        a, b = scale[i] * a + c[i], scale[k] * b + c[k] if i < last else 0.0
        square += a * a + b * b
        a, b = scale[i] * a, scale[k] * b
        for j in range(x.size):
            out[j] += a * u[j] + b * v[j]
    return square
