"""Convolution in any number of dimensions."""

from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array
from solver_backend.problem.operators import Operator
from solver_backend.problem.operators.boundaries import padded_convolution

from .. import cvxpy_compat as private
from .linear import LinearAtom, Shape, as_expression

MODES = ("full", "same", "valid")
# The name in `np.pad` of each of SciPy's boundaries.
BOUNDARIES = {
    "fill": "constant",
    "pad": "constant",
    "wrap": "wrap",
    "circular": "wrap",
    "symm": "symmetric",
    "symmetric": "symmetric",
}


def convolve(kernel: Any, x: Any, mode: str = "full", boundary: str = "fill") -> cp.Expression:
    """`scipy.signal.convolve2d(x, kernel, mode, boundary)`, in any number of dimensions.

    `kernel` is an array or a `Parameter` with as many dimensions as x. `mode` is "full", "same" or
    "valid". Beyond its edges x is zero ("fill" or "pad"), periodic ("wrap" or "circular") or
    mirrored ("symm" or "symmetric").
    """
    return Convolve(as_expression(kernel), as_expression(x), mode, boundary)


class Convolve(LinearAtom):
    title = "convolve"

    def __init__(self, kernel: Any, x: Any, mode: str, boundary: str) -> None:
        self.mode, self.boundary = mode, boundary
        super().__init__(kernel, x)

    def get_data(self) -> list[Any]:
        return [self.mode, self.boundary]

    def name(self) -> str:
        kernel, x = (one.name() for one in self.args)
        return f"convolve({kernel}, {x}, {self.mode!r}, {self.boundary!r})"

    def validate_arguments(self) -> None:
        kernel, x = self.args
        for name, given, known in (
            ("mode", self.mode, MODES),
            ("boundary", self.boundary, BOUNDARIES),
        ):
            if given not in list(known):
                raise ValueError(f"convolve has no {name} {given!r}. Use one of {list(known)}.")
        if not kernel.is_constant():
            raise ValueError(
                "The kernel of convolve comes first, and must be constant or a Parameter."
            )
        shapes = f"The kernel has the shape {kernel.shape}, and x has {x.shape}."
        if kernel.ndim != x.ndim or not (x.ndim and kernel.size and x.size):
            raise ValueError(
                f"{shapes} convolve needs two nonempty arrays with the same number of dimensions. "
                "Give the kernel length 1 along an axis that it should leave alone."
            )
        excess = np.subtract(x.shape, kernel.shape)
        if self.mode == "valid" and excess.min() < 0 < excess.max():
            raise ValueError(f"{shapes} For mode='valid', one must be as large along every axis.")

    def _window(self) -> tuple[Any, Any]:
        """Where the result starts in the full convolution, and its shape."""
        k, n = (np.array(one.shape) for one in self.args)
        if self.mode == "valid":
            return np.minimum(k, n) - 1, np.abs(n - k) + 1
        return ((k - 1) // 2, n) if self.mode == "same" else (0 * k, n + k - 1)

    def shape_from_args(self) -> Shape:
        return tuple(self._window()[1].tolist())

    def operator(self, *data: Array) -> Operator:
        """Transpose all axes, since the backend's arrays are row-major and CVXPY's column-major."""
        (kernel,), x, start = data, self.args[1], self._window()[0]
        shapes = x.shape[::-1], tuple(start[::-1].tolist()), self.shape[::-1]
        boundary = BOUNDARIES["fill" if self.mode == "valid" else self.boundary]
        return padded_convolution(kernel.T, *shapes, boundary)

    def numeric(self, values: list[Any]) -> Any:
        kernel, x = values
        if np.iscomplexobj(kernel):
            return self.numeric([kernel.real, x]) + 1j * self.numeric([kernel.imag, x])
        if np.iscomplexobj(x):
            return self.numeric([kernel, x.real]) + 1j * self.numeric([kernel, x.imag])
        return super().numeric(values)

    def is_atom_convex(self) -> bool:
        """A Parameter in the kernel is not DPP, since other solvers get a matrix of numbers."""
        return not (private.dpp_scope_active() and self.args[0].parameters())

    def is_atom_concave(self) -> bool:
        return self.is_atom_convex()

    def is_imag(self) -> bool:
        return False

    def sign_from_args(self) -> tuple[bool, bool]:
        kernel, x = self.args
        up, down = kernel.is_nonneg(), kernel.is_nonpos()
        return (
            (up and x.is_nonneg()) or (down and x.is_nonpos()),
            (up and x.is_nonpos()) or (down and x.is_nonneg()),
        )

    def is_incr(self, idx: int) -> bool:
        return self.args[1 - idx].is_nonneg()

    def is_decr(self, idx: int) -> bool:
        return self.args[1 - idx].is_nonpos()
