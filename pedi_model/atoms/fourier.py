"""The discrete Fourier transform."""

from math import prod
from typing import Any

import cvxpy as cp
from numpy.lib.array_utils import normalize_axis_tuple

from solver_backend.problem.operators.fourier import Fourier

from .linear import as_expression, mapped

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
