"""The Hessian on a working set, as a matrix where that is cheap and by its products otherwise."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack

from ...arrays import Array, Mask
from ...kernels.coordinates import descend
from ...kernels.linear import dot
from ...problem.losses import Hessian
from ...problem.operators import Operator, stored
from ..newton.condensed import BLAS_FLOP
from .pieces import Pieces

SHIFT = 1e-12  # Of the diagonal, so that a null direction has a pivot.
SWEEPS = 10
PRODUCTS = 50  # With the Hessian, that a step without its matrix is expected to take.
CHEAP_MATRIX = 3e7  # Work that is spent on exact steps whatever products would cost.
MOST_PRODUCTS = 200  # In one solve by conjugate gradients.

Parts = list[tuple[Operator, Hessian]]


class Curvature(ABC):
    """diag(weight) + the sum of K' Hessian K over the parts."""

    name: str
    accuracy: float
    """The share of its decrease that a step may leave undone."""

    @abstractmethod
    def times(self, d: Array) -> Array:
        """The product with d."""

    @abstractmethod
    def relax(self, x: Array, gradient: Array, pieces: Pieces) -> Array:
        """A point towards which the model falls, and that may lie on other pieces."""

    @abstractmethod
    def solve(self, is_free: Mask, b: Array) -> Array:
        """Solve on the free entries, and leave the others at zero."""


class Matrix(Curvature):
    name, accuracy = "Cholesky and coordinate descent", 1e-5

    def __init__(self, weight: Array, parts: Parts) -> None:
        self.H = np.diag(weight)
        for K, (diagonal, V) in parts:
            gram = K.gram(diagonal)
            self.H += gram + np.diag(SHIFT * gram.diagonal())
            if V is not None:
                self.H -= (stored(V) @ K).gram(np.ones(V.shape[0]))

    def times(self, d: Array) -> Array:
        return self.H @ d

    def relax(self, x: Array, gradient: Array, pieces: Pieces) -> Array:
        u = x.copy()
        descend(self.H, *pieces, SWEEPS, u, gradient.copy())
        return u

    def solve(self, is_free: Mask, b: Array) -> Array:
        root, info = lapack.dpotrf(self.H[is_free][:, is_free].T, lower=True, overwrite_a=True)
        d = np.zeros(b.size)
        d[is_free] = 0.0 if info else lapack.dpotrs(root, b[is_free], lower=True)[0]
        return d


class Products(Curvature):
    name, accuracy = "conjugate gradients", 1e-2

    def __init__(self, weight: Array, parts: Parts) -> None:
        self.weight, self.parts, self.diagonal = weight, parts, weight.copy()
        for K, hessian in parts:
            if squares := K.squares():
                squares.add_adjoint(hessian.diagonal, self.diagonal)
            else:
                self.diagonal += K.norm**2 * hessian.diagonal.mean()

    def times(self, d: Array) -> Array:
        product = self.weight * d
        for K, (diagonal, V) in self.parts:
            s = K.apply(d)
            K.add_adjoint(diagonal * s - (0.0 if V is None else V @ s @ V), product)
        return product

    def relax(self, x: Array, gradient: Array, pieces: Pieces) -> Array:
        """A proximal gradient step, as long as the curvature along a trial step allows."""
        d = pieces.prox(x, gradient, self.diagonal) - x
        stiffness = dot(d, self.times(d)) / (dot(d, self.diagonal * d) + 1e-300)
        return pieces.prox(x, gradient, max(stiffness, 1.0) * self.diagonal)

    def solve(self, is_free: Mask, b: Array) -> Array:
        """It ends once a step adds little to the decrease (Nash and Sofer, 1990)."""
        d, p, residual, inverse = 0 * b, 0 * b, b.copy(), is_free / self.diagonal
        square, decrease = 1.0, 0.0
        for count in range(1, MOST_PRODUCTS + 1):
            last, square = square, dot(residual, z := inverse * residual)
            p = z + square / last * p
            if not (bend := dot(p, product := self.times(p))) > 0:
                break
            d, residual = d + square / bend * p, residual - square / bend * product
            decrease += (gain := square**2 / bend)
            if count * gain < 0.05 * decrease:
                break
        return d


def cheaper_curvature(
    operators: list[Operator], size: int
) -> tuple[type[Matrix | Products], float]:
    """The cheaper kind on `size` of the columns, and the work of one step with it."""
    matrix, products = 2 * BLAS_FLOP * size**3, 20.0 * PRODUCTS * size
    for K in operators:
        rows, share = K.shape[0], size / K.shape[1]
        matrix += min(BLAS_FLOP * rows * size**2, (share * K.entries) ** 2 / rows) + 10 * rows
        products += PRODUCTS * (2 * share * K.work + 2 * rows)
    return (Matrix, matrix) if matrix < max(products, CHEAP_MATRIX) else (Products, products)
