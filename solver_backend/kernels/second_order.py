"""The Jordan algebra of second-order cones. Cone k holds the entries starts[k] to starts[k + 1]."""

import numpy as np

from ..arrays import Array, Index
from .jit import kernel


@kernel
def _tail_dot(x: Array, y: Array, head: int, stop: int) -> float:
    total = 0.0
    for j in range(head + 1, stop):
        total += x[j] * y[j]
    return total


@kernel
def _determinant(x: Array, head: int, stop: int) -> float:
    norm = np.sqrt(_tail_dot(x, x, head, stop))
    return (x[head] - norm) * (x[head] + norm)


@kernel
def product(starts: Index, x: Array, y: Array, out: Array) -> None:
    """out = x o y = (<x, y>, x_0 y_bar + y_0 x_bar)."""
    for k in range(starts.size - 1):
        head, stop = starts[k], starts[k + 1]
        out[head] = x[head] * y[head] + _tail_dot(x, y, head, stop)
        for j in range(head + 1, stop):
            out[j] = x[head] * y[j] + y[head] * x[j]


@kernel
def divide(starts: Index, x: Array, y: Array, out: Array) -> None:
    """Solve x o out = y."""
    for k in range(starts.size - 1):
        head, stop = starts[k], starts[k + 1]
        out[head] = (x[head] * y[head] - _tail_dot(x, y, head, stop)) / _determinant(x, head, stop)
        for j in range(head + 1, stop):
            out[j] = (y[j] - out[head] * x[j]) / x[head]


@kernel
def quadratic(starts: Index, x: Array, y: Array, out: Array) -> None:
    """out = Q_x y = 2 <x, y> x - det(x) (y_0, -y_bar)."""
    for k in range(starts.size - 1):
        head, stop = starts[k], starts[k + 1]
        twice = 2.0 * (x[head] * y[head] + _tail_dot(x, y, head, stop))
        determinant = _determinant(x, head, stop)
        out[head] = twice * x[head] - determinant * y[head]
        for j in range(head + 1, stop):
            out[j] = twice * x[j] + determinant * y[j]


@kernel
def decompose(starts: Index, x: Array, values: Array, axis: Array) -> None:
    """values[k] = x_0 +- |x_bar|, with the idempotents (1, +-x_bar / |x_bar|) / 2.

    `axis` receives (1, x_bar / |x_bar|).
    """
    for k in range(starts.size - 1):
        head, stop = starts[k], starts[k + 1]
        norm = np.sqrt(_tail_dot(x, x, head, stop))
        values[k, 0], values[k, 1] = x[head] + norm, x[head] - norm
        axis[head] = 1.0
        for j in range(head + 1, stop):
            axis[j] = x[j] / norm if norm > 0.0 else 1.0 * (j == head + 1)


@kernel
def compose(starts: Index, values: Array, axis: Array, out: Array) -> None:
    """The inverse of `decompose`."""
    for k in range(starts.size - 1):
        head = starts[k]
        out[head] = 0.5 * (values[k, 0] + values[k, 1])
        for j in range(head + 1, starts[k + 1]):
            out[j] = 0.5 * (values[k, 0] - values[k, 1]) * axis[j]


@kernel
def scaling_point(starts: Index, x: Array, y: Array, out: Array) -> None:
    """The Nesterov-Todd point: Q_out x = y."""
    for k in range(starts.size - 1):
        head, stop = starts[k], starts[k + 1]
        a, b = np.sqrt(_determinant(x, head, stop)), np.sqrt(_determinant(y, head, stop))
        cosh = (x[head] * y[head] + _tail_dot(x, y, head, stop)) / (a * b)
        scale = np.sqrt(b / (a * (2.0 + 2.0 * cosh)))
        out[head] = scale * (y[head] / b + x[head] / a)
        for j in range(head + 1, stop):
            out[j] = scale * (y[j] / b - x[j] / a)


@kernel
def steepest_exit(starts: Index, x: Array, h: Array) -> float:
    """The largest eigenvalue of -Q_{x^(-1/2)} h, or zero."""
    steepest = 0.0
    for k in range(starts.size - 1):
        head, stop = starts[k], starts[k + 1]
        root = np.sqrt(_determinant(x, head, stop))
        along = (x[head] * h[head] - _tail_dot(x, h, head, stop)) / root
        shear = (along + h[head]) / (x[head] + root)
        square = 0.0
        for j in range(head + 1, stop):
            square += (h[j] - shear * x[j]) ** 2
        steepest = max(steepest, (np.sqrt(square) - along) / root)
    return steepest
