"""Operators whose entries are hidden behind a user's `matvec` and `rmatvec`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array, Index, require_numbers
from .array_map import ArrayMap
from .operator import Operator

SAMPLES = 16  # Enough that chance does not make even rows seem uneven.
MISMATCH = 1e-6  # The relative error that the adjoint test allows, beside rounding.


class MatrixFree(ArrayMap):
    """A SciPy `LinearOperator` or the like, on each of `count` vectors in turn."""

    def __init__(self, source: Any, takes_complex: bool = False, count: int = 1) -> None:
        self.source, self.count, (m, n) = source, count, map(int, source.shape)
        sample = np.asarray(source.matvec(np.ones(n)))
        types = [np.dtype(source.dtype or float), sample.dtype]
        self.is_real = all(one.kind != "c" for one in types)
        self.rounding = max(
            float(np.finfo(one if one.kind in "fc" else float).eps) for one in types
        )
        super().__init__((count * m, count * n), takes_complex, takes_complex or not self.is_real)
        self.work = 5.0 * sum(self.shape)

    def forward(self, z: Any) -> Any:
        return self._each(self.source.matvec, z)

    def backward(self, z: Any) -> Any:
        return self._each(self.source.rmatvec, z)

    def _each(self, product: Callable[[Any], Any], z: Any) -> Any:
        """The user's function gets a copy, and a real one never gets complex numbers."""
        if self.is_real and np.iscomplexobj(z):
            return self._each(product, z.real) + 1j * self._each(product, z.imag)
        results = [np.ravel(product(one.copy())) for one in z.reshape(self.count, -1)]
        joined = np.concatenate(results)
        return joined.astype(complex if np.iscomplexobj(joined) else float, copy=False)

    def squares(self) -> Operator:
        return _SampledSquares(self)

    def describe(self) -> str:
        return f"{self.source!r}, by its own products"


class _SampledSquares(Operator):
    """The mean of (K (signs sqrt(v)))^2 over random signs is the product of v with K's squares."""

    def __init__(self, K: Operator) -> None:
        self.K, self.shape, self.work = K, K.shape, SAMPLES * K.work

    def apply(self, x: Array, c: Array | None = None, out: Array | None = None) -> Array:
        rng, roots = np.random.default_rng(0), np.sqrt(x / SAMPLES)
        samples = (
            self.K.apply(np.copysign(roots, rng.random(x.size) - 0.5)) for _ in range(SAMPLES)
        )
        return np.add(sum(map(np.square, samples)), 0.0 if c is None else c, out=out)

    def add_adjoint(self, y: Array, out: Array) -> Array:
        return _SampledSquares(self.K.T).apply(y, out, out)


def squared_column_norms(K: Operator, index: Index) -> Array:
    """|K e_j|^2 for j in `index`: exact if the columns are few, and otherwise sampled."""
    if index.size > SAMPLES:
        return _SampledSquares(K).adjoint(np.ones(K.shape[0]))[index]
    columns = (K.apply(np.eye(1, K.shape[1], j)[0]) for j in index.tolist())
    return np.array([np.square(column).sum() for column in columns])


def require_adjoint(K: MatrixFree, name: str) -> None:
    """Refuse a wrong adjoint, on which the certificate would rest.

    <K x, y> = <x, K'y> is tested on random vectors. So that large rows and columns cannot hide a
    fault in small ones, it is tested again with each of them brought to the same size.
    """
    rng, (m, n) = np.random.default_rng(0), K.shape

    def test(rows: Array | float, columns: Array | float) -> tuple[Array, Array]:
        x, y = columns * rng.standard_normal(n), rows * rng.standard_normal(m)
        forward = K.apply(x)
        try:
            back = K.adjoint(y)
        except (NotImplementedError, AttributeError) as error:
            raise ValueError(f"{name} has no rmatvec. Give the operator its adjoint.") from error
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The rmatvec of {name} fails ({error}). It must take whatever matvec gives, so if "
                "that is complex, give each factor of the operator a complex dtype."
            ) from error
        require_numbers(np.concatenate([forward, back]), f"the products with {name}")
        size = np.linalg.norm(rows * forward) + np.linalg.norm(columns * back)
        if (miss := abs(forward @ y - x @ back)) > (MISMATCH + 100 * K.rounding) * size:
            kind = "transpose" if K.is_real else "conjugate transpose"
            raise ValueError(
                f"The rmatvec of {name} is not the {kind} of its matvec: <K x, y> and <x, K'y> "
                f"differ by {miss / size:.0e} of their size. Give the operator its exact adjoint."
            )
        return forward, back

    def equilibration(*samples: Array) -> Array:
        """Factors that bring entries to one size, except those that may be rounding."""
        sizes = np.abs(samples).max(axis=0)
        least = min(1e7 * K.rounding, 1.0) * sizes.max(initial=0.0)
        return 1 / np.maximum(sizes, least or 1.0)

    rows, columns = map(equilibration, *(test(1.0, 1.0) for _ in range(3)))
    test(rows, 1.0)
    test(1.0, columns)
