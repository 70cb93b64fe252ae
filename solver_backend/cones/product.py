"""Products of Jordan algebras."""

from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Index, Sparse, join
from .algebra import Algebra, Compose


class Product(Algebra):
    """Several algebras side by side. An element is their elements, one after another."""

    def __init__(self, *factors: Algebra) -> None:
        if not all(isinstance(factor, Algebra) for factor in factors):
            raise ValueError("Each argument must be a cone. For a list, write Product(*cones).")
        self.factors: list[Algebra] = [
            part
            for factor in factors
            for part in (factor.factors if isinstance(factor, Product) else [factor])
            if part.size
        ]
        self.slices = _slices([factor.size for factor in self.factors])
        self.size = sum(factor.size for factor in self.factors)
        self.semidefinite_orders = [one for f in self.factors for one in f.semidefinite_orders]
        self.has_units = any(factor.has_units for factor in self.factors)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.factors))})"

    def identity(self) -> Array:
        return self._joined("identity")

    def product(self, x: Array, y: Array) -> Array:
        return self._joined("product", x, y)

    def divide(self, x: Array, y: Array) -> Array:
        return self._joined("divide", x, y)

    def quadratic(self, x: Array, y: Array) -> Array:
        return self._joined("quadratic", x, y)

    def scaling_point(self, x: Array, y: Array) -> Array:
        return self._joined("scaling_point", x, y)

    def balance(self, sizes: Array) -> Array:
        return self._joined("balance", sizes)

    def eigenvalues(self, x: Array) -> Array:
        return self._joined("eigenvalues", x)

    def spectral(self, x: Array) -> tuple[Array, Compose]:
        parts = self._each("spectral", x)
        slices = _slices([values.size for values, _ in parts])

        def compose(new: Array) -> Array:
            return join([make(new[at]) for (_, make), at in zip(parts, slices, strict=True)])

        return join([values for values, _ in parts]), compose

    def Q(self, x: Array) -> Sparse:
        return Sparse(sp.block_diag(self._each("Q", x) or [Sparse((0, 0))]))

    def layout(self) -> tuple[Index, Index]:
        parts = self._each("layout")
        return join([dims for dims, _ in parts], int), join([ranks for _, ranks in parts], int)

    def longest_step(self, x: Array, h: Array) -> float:
        return min(self._each("longest_step", x, h), default=np.inf)

    def _each(self, method: str, *elements: Array) -> list:
        return [
            getattr(factor, method)(*[element[at] for element in elements])
            for factor, at in zip(self.factors, self.slices, strict=True)
        ]

    def _joined(self, method: str, *elements: Array) -> Array:
        parts = self._each(method, *elements)
        return parts[0] if len(parts) == 1 else join(parts)


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
