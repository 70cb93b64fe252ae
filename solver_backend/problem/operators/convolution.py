"""Convolution in any number of dimensions, directly or by FFT, whichever costs less."""

from functools import cached_property, reduce
from math import log2, prod
from typing import Any

import numpy as np
from scipy import fft

from ...arrays import ROUNDING, Array, Index, Sparse, as_sparse, csr
from ...kernels import convolution as kernels
from ...kernels.linear import dot
from ...kernels.threads import CHUNK, over_range, thread_count
from .operator import STORED_GAIN, Operator, join_columns
from .probing import require_matrix
from .stored import stored

Shape = tuple[int, ...]

TAP_WORK, FFT_WORK = 0.07, 0.65  # For each product; for each point and doubling of the size.
ACCURACY = 1e-9  # The error allowed in an entry of an FFT, relative to its own terms.


def convolution(kernel: Array, grid: Shape, start: Shape, window: Shape) -> "Convolution":
    """The fastest of the equal operators."""
    arguments = (np.array(kernel, float, order="C"), grid, start, window)
    choices = [Convolution(*arguments), FourierConvolution(*arguments)]
    if factors := _factors(arguments[0]):
        choices.append(SeparableConvolution(*arguments, factors))
    return min(choices, key=lambda choice: choice.work)


class Convolution(Operator):
    """out[i] = the sum over j of kernel[j] x[i + start - j], for i in `window`.

    x has the shape `grid`, and is zero outside it. Both are laid out in row-major order.
    """

    method = "summed directly"

    def __init__(self, kernel: Array, grid: Shape, start: Shape, window: Shape) -> None:
        self.kernel, self.grid, self.start, self.window = kernel, grid, start, window
        self.key = (grid, start, window, kernel)
        self.shape, self._taps = (prod(window), prod(grid)), int(np.count_nonzero(kernel))
        self._padded = tuple(m + k - 1 for m, k in zip(window, kernel.shape, strict=True))
        # The product with K and that with K' each run over their own result.
        lanes = sum(prod(shape[:-1]) * (shape[-1] + 20) for shape in (window, grid)) / 2
        self.work = self._direct_work = 5e3 + (TAP_WORK * self._taps + 0.8) * lanes
        uses = [
            (np.minimum(m, n + np.arange(k) - s) - np.maximum(0, np.arange(k) - s)).clip(0)
            for n, s, m, k in zip(grid, start, window, kernel.shape, strict=True)
        ]
        self.entries = float(reduce(np.multiply.outer, uses)[kernel != 0].sum())

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        out = np.empty(self.shape[0]) if out is None else out
        padded, width = self._pad(x), self.window[-1]
        if c is not out:
            out[:] = 0.0 if c is None else c
        segments = self.shape[0] // width * -(-width // kernels.SEGMENT)
        over_range(kernels.add_taps, segments, int(self._direct_work), padded, *self._plan, out)
        return out

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return self.T.apply(y, out, out)

    @cached_property
    def T(self) -> "Convolution":  # type: ignore[override]
        start = tuple(k - 1 - s for k, s in zip(self.kernel.shape, self.start, strict=True))
        return convolution(np.flip(self.kernel), self.window, start, self.grid)

    def _pad(self, x: Array, fill: Any = 0.0) -> Any:
        """The padded x that the window reads, as a flat array."""
        padded, inside, kept = np.full(self._padded, fill, x.dtype), [], []
        for n, s, k, p in zip(self.grid, self.start, self.kernel.shape, self._padded, strict=True):
            shift = k - 1 - s
            first = max(shift, 0)
            last = max(min(n + shift, p), first)
            inside.append(slice(first, last))
            kept.append(slice(first - shift, last - shift))
        padded[tuple(inside)] = x.reshape(self.grid)[tuple(kept)]
        return padded.ravel()

    @cached_property
    def _plan(self) -> tuple[Index, Index, Array, int]:
        """Where each line starts in the padded x, the offsets and weights, and a line's length."""
        flipped, lines = np.flip(self.kernel), np.indices((*self.window[:-1], 1))
        sources = np.ravel_multi_index(tuple(lines), self._padded).ravel()
        taps = np.nonzero(flipped)
        return sources, np.ravel_multi_index(taps, self._padded), flipped[taps], self.window[-1]

    def describe(self) -> str:
        return f"convolution with a kernel of {self.kernel.size} entries, {self.method}"

    def _with_kernel(self, kernel: Array) -> "Convolution":
        return convolution(kernel, self.grid, self.start, self.window)

    @cached_property
    def magnitude(self) -> Operator:
        """|K|, shrunk by the error of an FFT so that it never gives more than the true sums."""
        return self._with_kernel((1 - 2 * ACCURACY) * np.abs(self.kernel))

    def squares(self) -> Operator:
        return self._with_kernel(np.square(self.kernel))

    @cached_property
    def _period(self) -> Shape:
        """The shape of the smallest circulant of a fast length that contains K."""
        sizes = zip(self.grid, self.start, self.window, self.kernel.shape, strict=True)
        least = [max(n + k - 1 - s, s + m, n, m, k) for n, s, m, k in sizes]
        return tuple(fft.next_fast_len(size, real=True) for size in least)

    @cached_property
    def _spectrum(self) -> Any:
        """The spectrum of the circulant whose first entries are the window."""
        axes, column = tuple(range(self.kernel.ndim)), np.zeros(self._period)
        column[tuple(map(slice, self.kernel.shape))] = self.kernel
        return fft.rfftn(np.roll(column, [-s for s in self.start], axes))

    def squared_norm_bound(self) -> float:
        total = np.abs(self.kernel).sum()
        if self.kernel.min() >= 0:
            return float(total**2)
        return float((np.abs(self._spectrum).max() + ACCURACY * total) ** 2)

    @property
    def has_tight_bound(self) -> bool:
        sizes = zip(self.grid, self.window, self.kernel.shape, strict=True)
        return all(min(n, m) >= 5 * (k - 1) for n, m, k in sizes)

    @cached_property
    def _slices(self) -> tuple[Index, ...]:
        """For each column, and for each row, the first column of its slice. Slices are independent:
        they differ along an axis on which the kernel has one entry."""
        is_apart = [k == 1 and not s for k, s in zip(self.kernel.shape, self.start, strict=True)]
        columns = np.arange(self.shape[1], dtype=np.int32).reshape(self.grid)
        sizes = zip(is_apart, self.grid, self.window, strict=True)
        first = columns[tuple(slice(None if apart and n == m else 1) for apart, n, m in sizes)]
        return tuple(np.broadcast_to(first, shape).ravel() for shape in (self.grid, self.window))

    def link(self, parent: Index) -> None:
        join_columns(parent, np.arange(parent.size), self._slices[0])

    @property
    def leading_columns(self) -> Index:
        return self._slices[1]

    def restricted(self, index: Index) -> Operator:
        if index.size * self._taps > STORED_GAIN * self.work:
            return super().restricted(index)
        return stored(as_sparse(self.T._rows(index).T))

    @cached_property
    def matrix(self) -> Sparse:
        return self._rows(np.arange(self.shape[0]))

    def _rows(self, index: Index) -> Sparse:
        require_matrix(index.size * self._taps)
        sources, offsets, weights, width = self._plan
        places = self._pad(np.arange(self.shape[1], dtype=np.int32), -1)
        columns = places[(sources[index // width] + index % width)[:, None] + offsets]
        is_inside = columns >= 0
        indptr = np.concatenate([[0], is_inside.sum(axis=1).cumsum()])
        data = np.broadcast_to(weights, columns.shape)[is_inside]
        return csr(data, columns[is_inside], indptr, self.shape[1])


class SeparableConvolution(Convolution):
    """The kernel is an outer product, as a Gaussian is, so each axis takes its turn."""

    method = "one axis at a time"

    def __init__(
        self, kernel: Array, grid: Shape, start: Shape, window: Shape, factors: list[Array]
    ) -> None:
        super().__init__(kernel, grid, start, window)
        self._steps = []
        for axis, factor in enumerate(factors):
            before, after = (window[:k] + grid[k:] for k in (axis, axis + 1))
            shift = tuple(s * (k == axis) for k, s in enumerate(start))
            self._steps.append(convolution(factor, before, shift, after))
        self.work = sum(step.work for step in self._steps)

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        for step in self._steps[:-1]:
            x = step.apply(x)
        return self._steps[-1].apply(x, c, out)


def _factors(kernel: Array) -> list[Array] | None:
    """A factor for each axis, if their product is the kernel to the rounding of each entry."""
    if sum(k > 1 for k in kernel.shape) < 2 or not kernel.any():
        return None
    peak = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    through = [slice(k, k + 1) for k in peak]
    factors = [
        kernel[(*through[:axis], slice(None), *through[axis + 1 :])] / (kernel[peak] if axis else 1)
        for axis in range(kernel.ndim)
    ]
    miss = np.abs(reduce(np.multiply, factors) - kernel)
    return factors if (miss <= 64 * ROUNDING * np.abs(kernel)).all() else None


class FourierConvolution(Convolution):
    """An FFT's error is relative to all of x. So that a large entry cannot hide a distant small
    one, any entry whose own terms are too small for that error is summed directly."""

    method = "by FFT"

    def __init__(self, kernel: Array, grid: Shape, start: Shape, window: Shape) -> None:
        super().__init__(kernel, grid, start, window)
        points = prod(self._period)
        self.work = 3e4 + FFT_WORK * points * log2(2 * points) if min(start) >= 0 else np.inf
        self._error = 4 * ROUNDING * log2(2 * points) * float(np.linalg.norm(kernel))
        """A bound on the error of an entry, for an x of unit length (Percival, 2003)."""

    def _circular(self, x: Array, spectrum: Any, grid: Shape, window: Shape) -> Array:
        """Lines that are all zeros, or that nobody reads, are not transformed."""
        period, axes = self._period, range(len(grid) - 1)
        workers = thread_count() if x.size > CHUNK else 1
        z = fft.rfft(x.reshape(grid), period[-1], workers=workers)
        for axis in reversed(axes):
            z = fft.fft(z, period[axis], axis, overwrite_x=True, workers=workers)
        z *= spectrum
        for axis in axes:
            z = fft.ifft(z, axis=axis, overwrite_x=True, workers=workers)
            z = z[(slice(None),) * axis + (slice(window[axis]),)]
        return fft.irfft(z, period[-1], workers=workers)[..., : window[-1]].ravel()

    def _product(self, x: Array) -> Array:
        return self._circular(x, self._spectrum, self.grid, self.window)

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        s, least = self._product(x), self._error * np.sqrt(dot(x, x)) / ACCURACY
        doubtful = np.flatnonzero(np.abs(s) < least)
        if c is not None:
            doubtful = doubtful[np.abs(c[doubtful]) < least]
        if doubtful.size * self._taps > self.work:  # They may be small only because terms cancel.
            terms = self._circular(np.abs(x), self._spectrum_of_sizes, self.grid, self.window)
            doubtful = doubtful[terms[doubtful] < least]
        if doubtful.size * self._taps > self._direct_work:
            return super().apply(x, c, out)
        if doubtful.size:
            kernels.set_entries(doubtful, self._pad(x), *self._plan, s)
        return np.add(s, 0.0 if c is None else c, out=out)

    @cached_property
    def _spectrum_of_sizes(self) -> Any:
        return Convolution(np.abs(self.kernel), self.grid, self.start, self.window)._spectrum

    @cached_property
    def _conjugate(self) -> Any:
        return self._spectrum.conj()

    def add_normal(self, x: Array, c: Array, out: Array) -> float:
        """Plain FFTs, since this serves only steps and not the certificate."""
        s = self._product(x)
        s += c
        out += self._circular(s, self._conjugate, self.window, self.grid)
        return dot(s, s)
