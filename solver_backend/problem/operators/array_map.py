"""Linear maps of real or complex arrays, as real operators."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays import Array, Sparse, as_sparse
from .operator import Operator, Probed

SLACK = 1e-9  # Covers the rounding of a difference of two products.


class ArrayMap(Operator):
    """A complex entry is its real part followed by its imaginary part, as in NumPy's memory."""

    def __init__(self, shape: tuple[int, int], takes_complex: bool, gives_complex: bool) -> None:
        self.takes_complex, self.gives_complex = takes_complex, gives_complex
        self.shape = (shape[0] * (1 + gives_complex), shape[1] * (1 + takes_complex))

    @abstractmethod
    def forward(self, z: Any) -> Any:
        """The product with a flat array."""

    @abstractmethod
    def backward(self, z: Any) -> Any:
        """The product with the conjugate transpose. For real arrays, its real part will do."""

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        s = _parts(self.forward(_numbers(x, self.takes_complex)), self.gives_complex)
        return np.add(s, 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        out += _parts(self.backward(_numbers(y, self.gives_complex)), self.takes_complex)
        return out

    def entrywise(self, function: Callable[[Any], Any], is_complex: bool) -> "ArrayMap | None":
        """The map, of real or complex arrays, whose entries are f of this one's, for an f with
        f(a b) = f(a) f(b). None if the entries are hidden."""
        return None

    @cached_property
    def magnitude(self) -> Operator:
        return self._powers(1) or Probed(self)

    def squares(self) -> Operator | None:
        return self._powers(2)

    def _powers(self, degree: int) -> Operator | None:
        moduli = self.entrywise(lambda z: np.abs(z) ** degree, False)
        if moduli is None or not self.gives_complex:
            return moduli
        doubled = self.entrywise(lambda z: np.abs(z) ** degree * np.sign(z) ** 2, True)
        assert doubled is not None
        return PartSizes(moduli, doubled, self.takes_complex)

    def _real_matrix(self, matrix: Any) -> Sparse:
        """The matrix of the real operator, from the real or complex matrix of the map."""
        if self.gives_complex:
            width = 1 + self.takes_complex
            one, i = np.eye(2)[:, :width], np.array([[0, -1], [1, 0]])[:, :width]
            matrix = sp.kron(matrix.real, one, "csr") + sp.kron(matrix.imag, i, "csr")
        matrix = as_sparse(matrix)
        matrix.eliminate_zeros()
        return matrix


class PartSizes(Operator):
    """For entries r exp(i t), the map with r cos(t)^2 for each real part and r sin(t)^2 for each
    imaginary part. These are a little below the parts' magnitudes, and unlike them they are at
    hand: (r +- r cos(2 t)) / 2, from the maps of the `moduli` r and of r exp(2 i t)."""

    def __init__(self, moduli: ArrayMap, doubled: ArrayMap, takes_complex: bool) -> None:
        self.moduli, self.doubled, self.width = moduli, doubled, 1 + takes_complex
        self.shape = (2 * moduli.shape[0], self.width * moduli.shape[1])
        self.work = moduli.work + doubled.work

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        sizes = _halves(self.moduli.forward, self.doubled.forward, x, self.width, 2)
        return np.add(sizes, 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        out += _halves(self.moduli.backward, self.doubled.backward, y, 2, self.width)
        return out


def _halves(moduli: Any, doubled: Any, v: Array, parts: int, parts_out: int) -> Array:
    real, imaginary = v[::parts], v[1::2] if parts == 2 else 0.0
    mean = (1 - SLACK) / 2 * moduli(real + imaginary).real.ravel()
    half_difference = doubled(real - imaginary).real.ravel() / 2
    return np.maximum(
        np.column_stack([mean + half_difference, mean - half_difference][:parts_out]).ravel(), 0.0
    )


def _numbers(x: Array, is_complex: bool) -> Any:
    return np.ascontiguousarray(x).view(complex) if is_complex else x


def _parts(z: Any, is_complex: bool) -> Array:
    return (np.ascontiguousarray(z, complex).view(float) if is_complex else z.real).ravel()
