"""The discrete Fourier transform along some axes of an array."""

from functools import cached_property, reduce
from math import log2, prod
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import fft

from ...arrays import ZERO, Index, Sparse
from ...kernels.threads import CHUNK, thread_count
from .array_map import ArrayMap, PartSizes
from .convolution import FFT_WORK, Shape
from .operator import Operator, join_columns
from .probing import require_matrix


class Fourier(ArrayMap):
    """`scale` times the plain sums of `fftn`, for a row-major array of the shape `grid`.

    Every coefficient has a term for each entry of its slice, so an FFT rounds it as a sum would.
    Its real or imaginary part may lack some, but only a part that lacks all needs care.
    """

    def __init__(self, grid: Shape, axes: Shape, scale: float, takes_complex: bool) -> None:
        size, self.length = prod(grid), prod(grid[axis] for axis in axes)
        super().__init__((size, size), takes_complex, True)
        self.grid, self.axes, self.scale = grid, axes, scale
        self.key = (grid, axes, scale, takes_complex)
        self.work = 2e4 + size * (2 + FFT_WORK * (1 + takes_complex) / 2 * log2(2 * self.length))
        self.entries = float(self.shape[0] * (1 + takes_complex) * self.length)
        self._real = tuple(
            slice(None) if axis not in axes else slice(0, None, n if n % 2 else n // 2)
            for axis, n in enumerate(grid)
        )
        """The coefficients that are real for every real array."""

    def forward(self, z: Any) -> Any:
        spectrum = fft.fftn(z.reshape(self.grid), axes=self.axes, workers=self._workers)
        if not self.takes_complex:
            spectrum.imag[self._real] = 0.0
        spectrum *= self.scale
        return spectrum

    def backward(self, z: Any) -> Any:
        spectrum = self.scale * z.reshape(self.grid)
        if not self.takes_complex:
            spectrum.imag[self._real] = 0.0
        options = {"norm": "forward", "overwrite_x": True, "workers": self._workers}
        return fft.ifftn(spectrum, axes=self.axes, **options)

    @property
    def _workers(self) -> int:
        return thread_count() if self.shape[1] > CHUNK else 1

    def describe(self) -> str:
        return f"Fourier transform of {self.length} points, by FFT"

    def _powers(self, degree: int) -> Operator:
        plain = Fourier(self.grid, self.axes, self.scale**degree, True)
        return PartSizes(_Totals(plain), _Doubled(plain), self.takes_complex)

    def squared_norm_bound(self) -> float:
        return self.scale**2 * self.length

    @property
    def has_tight_bound(self) -> bool:
        return True

    @cached_property
    def _first_columns(self) -> Index:
        """For each entry, the first column of its slice."""
        columns = np.arange(self.shape[1], dtype=np.int32)[:: 1 + self.takes_complex]
        columns = columns.reshape(self.grid)
        first = tuple(slice(1 if axis in self.axes else None) for axis in range(len(self.grid)))
        return np.broadcast_to(columns[first], self.grid).ravel()

    def link(self, parent: Index) -> None:
        first = self._first_columns.repeat(1 + self.takes_complex)
        join_columns(parent, np.arange(parent.size), first)

    @property
    def leading_columns(self) -> Index:
        return self._first_columns.repeat(2)

    @cached_property
    def matrix(self) -> Sparse:
        require_matrix(self.entries)
        factors = [
            sp.csr_array(_roots_of_unity(n)) if axis in self.axes else sp.eye_array(n)
            for axis, n in enumerate(self.grid)
        ]
        matrix = sp.csr_array(reduce(lambda a, b: sp.kron(a, b, "csr"), factors), dtype=complex)
        parts = matrix.data.view(float)
        parts[np.abs(parts) < ZERO] = 0.0  # The cosine of a right angle.
        return self._real_matrix(self.scale * matrix)


def _roots_of_unity(n: int) -> Any:
    k = np.arange(n)
    return np.exp(-2j * np.pi * k / n)[np.outer(k, k) % n]


class _Totals(ArrayMap):
    """The transform with each entry's angle removed."""

    def __init__(self, F: Fourier) -> None:
        super().__init__((prod(F.grid),) * 2, False, False)
        self.F, self.work = F, self.shape[0]

    def forward(self, z: Any) -> Any:
        F = self.F
        return np.broadcast_to(F.scale * z.reshape(F.grid).sum(F.axes, keepdims=True), F.grid)

    backward = forward


class _Doubled(ArrayMap):
    """The transform with each entry's angle doubled. Its matrix is symmetric."""

    def __init__(self, F: Fourier) -> None:
        super().__init__((prod(F.grid),) * 2, True, True)
        self.F, self.work = F, F.work

    def forward(self, z: Any) -> Any:
        spectrum = self.F.forward(z)
        for axis in self.F.axes:
            spectrum = spectrum.take(2 * np.arange(self.F.grid[axis]), axis, mode="wrap")
        return spectrum

    def backward(self, z: Any) -> Any:
        return self.forward(z.conj()).conj()
