"""The Hessian on a working set, as a matrix where that is cheap and by its products otherwise."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import blas, lapack

from ...arrays import Array, Mask
from ...kernels.coordinates import band_part, descend, walk_to_face
from ...kernels.linear import dot
from ...linalg import BLAS_FLOP
from ...problem.losses import Hessian
from ...problem.operators import Operator, stored
from .pieces import Pieces

SHIFT = 1e-12  # Of the diagonal, so that a null direction has a pivot.
SWEEPS = 10
PRODUCTS = 50  # With the Hessian, that a step without its matrix is expected to take.
CHEAP_MATRIX = 3e7  # Work below which the matrix is formed, whatever products would cost.
MOST_PRODUCTS = 200  # In one solve by conjugate gradients.

Terms = list[tuple[Operator, Hessian]]


class Curvature(ABC):
    """diag(weight) + the sum of K' Hessian K over the terms."""

    name: str
    H: Array
    band = -1
    """The half-width of the rows that `H` stores, or -1 if it stores them whole."""
    accuracy = 1e-5
    """The share of its decrease that a step may leave undone."""
    root: tuple[Array, int] | None = None
    """The Cholesky factor from the last `solve`, and its stride."""

    @abstractmethod
    def __init__(self, weight: Array, terms: Terms) -> None: ...

    @abstractmethod
    def times(self, d: Array) -> Array:
        """The product with d."""

    def descend(self, x: Array, gradient: Array, pieces: Pieces) -> Array:
        """A point with a lower model, perhaps on other pieces, by coordinate descent."""
        u = x.copy()
        descend(self.H, self.band, *pieces, SWEEPS, u, gradient.copy())
        return u

    @abstractmethod
    def solve(self, is_free: Mask, b: Array) -> Array:
        """Solve on the free entries, and leave the others at zero."""

    def follow_faces(self, is_free: Mask, b: Array, low: Array, high: Array) -> Array | None:
        """After `solve`: the end of a path of such steps within bounds, if there is a factor."""
        if self.root is None:
            return None
        (root, stride), d, own = self.root, np.zeros(b.size), np.zeros((3, self.root[0].shape[1]))
        ends = low[is_free], high[is_free]
        walk_to_face(root.T.ravel(), stride, *ends, b[is_free], own[0], own[1:])
        d[is_free] = own[0]
        return d


class DenseCurvature(Curvature):
    name = "Cholesky and coordinate descent"

    def __init__(self, weight: Array, terms: Terms) -> None:
        self.H = np.diag(weight)
        for K, (diagonal, V) in terms:
            gram = K.gram(diagonal)
            self.H += gram + np.diag(SHIFT * gram.diagonal())
            if V is not None:
                self.H -= (stored(V) @ K).gram(np.ones(V.shape[0]))

    def times(self, d: Array) -> Array:
        return self.H @ d

    def solve(self, is_free: Mask, b: Array) -> Array:
        root, info = lapack.dpotrf(self.H[is_free][:, is_free].T, lower=True, overwrite_a=True)
        d = np.zeros(b.size)
        d[is_free] = 0.0 if info else lapack.dpotrs(root, b[is_free], lower=True)[0]
        self.root = None if info else (root, len(root))
        return d


class BandedCurvature(Curvature):
    """For columns that meet only their neighbours, as those of a convolution do."""

    name = "banded Cholesky and coordinate descent"

    def __init__(self, weight: Array, terms: Terms) -> None:
        self.band = band = max(K.band for K, _ in terms)
        self.S = S = np.sum([K.band_gram(diagonal, band) for K, (diagonal, _) in terms], axis=0)
        S[:, 0] += weight + SHIFT * S[:, 0]
        self.H = np.hstack([np.zeros((len(S), band)), S])
        for k in range(1, band + 1):
            self.H[k:, band - k] = S[:-k, k]

    def times(self, d: Array) -> Array:
        return blas.dsbmv(self.band, 1.0, self.S.T, d, lower=True)

    def solve(self, is_free: Mask, b: Array) -> Array:
        index, d = np.flatnonzero(is_free), np.zeros(b.size)
        reach = index.searchsorted(index + self.band, "right") - np.arange(index.size)
        band_part(self.S, index, part := np.empty((index.size, reach.max())))
        root, info = lapack.dpbtrf(part.T, lower=True, overwrite_ab=True)
        d[index] = 0.0 if info else lapack.dpbtrs(root, b[index], lower=True)[0]
        self.root = None if info else (root, len(root) - 1)
        return d


class LazyCurvature(Curvature):
    name, accuracy = "conjugate gradients", 1e-2

    def __init__(self, weight: Array, terms: Terms) -> None:
        self.weight, self.terms, self.diagonal = weight, terms, weight.copy()
        for K, hessian in terms:
            if squares := K.squares():
                squares.add_adjoint(hessian.diagonal, self.diagonal)
            else:
                self.diagonal += K.norm**2 * hessian.diagonal.mean()

    def times(self, d: Array) -> Array:
        product = self.weight * d
        for K, (diagonal, V) in self.terms:
            s = K.apply(d)
            K.add_adjoint(diagonal * s - (0.0 if V is None else V @ s @ V), product)
        return product

    def descend(self, x: Array, gradient: Array, pieces: Pieces) -> Array:
        """A proximal gradient step, as long as the curvature along a trial step allows."""
        d = pieces.prox(x, gradient, self.diagonal) - x
        stiffness = dot(d, self.times(d)) / (dot(d, self.diagonal * d) + 1e-300)
        return pieces.prox(x, gradient, max(stiffness, 1.0) * self.diagonal)

    def solve(self, is_free: Mask, b: Array) -> Array:
        """Conjugate gradients, until a step adds little decrease (Nash and Sofer, 1990)."""
        d, p, residual, inverse = 0 * b, 0 * b, b.copy(), is_free / self.diagonal
        square, decrease = 1.0, 0.0
        for count in range(1, MOST_PRODUCTS + 1):
            last, square = square, dot(residual, z := inverse * residual)
            p = z + square / last * p
            if not (curvature := dot(p, product := self.times(p))) > 0:
                break
            d, residual = d + square / curvature * p, residual - square / curvature * product
            decrease += (gain := square**2 / curvature)
            if count * gain < 0.05 * decrease:
                break
        return d


def cheapest_curvature(terms: Terms, size: int) -> tuple[type[Curvature], float]:
    """The cheapest kind for `size` unknowns, and the work of one step with it."""
    band = max(size if V is not None else K.band for K, (_, V) in terms)
    dense, banded = 2 * BLAS_FLOP * size**3, size * band * (100 + 0.5 * band)
    products, gram = 20.0 * PRODUCTS * size, 0.0
    for K, _ in terms:
        rows = K.shape[0]
        gram += min(BLAS_FLOP * rows * size**2, K.entries**2 / rows / 3) + 10 * rows
        gram += size * K.work if K.entries == np.inf else 0.0
        products += PRODUCTS * (2 * K.work + 2 * rows)
    is_banded = 4 * band < size and banded < dense
    if (work := gram + (banded if is_banded else dense)) < max(products, CHEAP_MATRIX):
        return BandedCurvature if is_banded else DenseCurvature, work
    return LazyCurvature, products
