"""The discrete Fourier transform."""

from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.lib.array_utils import normalize_axis_tuple

from solver_backend.arrays import ZERO
from solver_backend.problem.operators.fourier import Fourier

from .. import cvxpy_compat as private
from .linear import Mapped, as_expression, mapped

# The transform is scaled by its length to this power.
EXPONENTS = {None: 0.0, "backward": 0.0, "ortho": -0.5, "forward": -1.0}


def fft(x: Any, axes: Any = None, norm: str | None = None) -> cp.Expression:
    """`scipy.fft.fftn(x, axes=axes, norm=norm)`, for a real or complex x.

    `axes` is an axis or a sequence of them, and all by default. `norm` is "backward" (the default,
    no scaling), "ortho" or "forward".
    """
    x = as_expression(x)
    if norm not in list(EXPONENTS):
        raise ValueError(f"fft has no norm {norm!r}. Use one of {list(EXPONENTS)}.")
    if not x.size:
        raise ValueError(f"fft needs a nonempty array, but x has the shape {x.shape}.")
    axes = normalize_axis_tuple(range(x.ndim) if axes is None else axes, x.ndim, "axes")
    if not axes:
        return x
    scale = prod(x.shape[axis] for axis in axes) ** EXPONENTS[norm]
    # A column-major array is the row-major array of its transpose.
    transposed = tuple(sorted(x.ndim - 1 - axis for axis in axes))
    return mapped(Fourier(x.shape[::-1], transposed, scale, x.is_complex()), x, x.shape, "fft")


def without_noise(equation: Any) -> Any:
    """Some coefficients of a real array are real, but another FFT leaves rounding in their
    imaginary parts, which no x could match. So an equation on a transform drops such rounding."""
    if not _holds_transform(equation):
        return equation
    return equation.copy([*map(_cleaned, equation.args)])


def _holds_transform(node: Any) -> bool:
    is_transform = isinstance(node, Mapped) and isinstance(node.K, Fourier)
    return is_transform or any(map(_holds_transform, node.args))


def _cleaned(side: Any) -> Any:
    if side.variables():
        is_sum = isinstance(side, private.AddExpression)
        return side.copy([*map(_cleaned, side.args)]) if is_sum else side
    value = side.value.toarray() if sp.issparse(side.value) else np.asarray(side.value)
    return cp.Constant(np.where(abs(value.imag) <= ZERO * abs(value.real), value.real, value))
