"""Symmetric matrices, with the cone of the positive semidefinite ones."""

import numpy as np

from ..arrays import Array, Index, Sparse, csr
from .algebra import Algebra, Compose, whole_number


class Semidefinite(Algebra):
    """`count` symmetric matrices of the given order, under (XY + YX) / 2.

    Each is stored as its lower triangle, row by row, with the entries off the diagonal times
    sqrt(2), so that the dot product is trace(XY). `pack` and `unpack` convert.
    """

    def __init__(self, order: int, count: int = 1) -> None:
        self.order, self.count = whole_number(order, "order", 1), whole_number(count, "count")
        self.rows, self.columns = np.tril_indices(self.order)
        self.dim = self.rows.size
        self.size = self.count * self.dim
        self.semidefinite_orders = [(self.order, self.count)]
        self.factor = np.where(self.rows == self.columns, 1.0, np.sqrt(2))
        self.place = np.empty((self.order, self.order), dtype=int)
        self.place[self.rows, self.columns] = self.place[self.columns, self.rows] = range(self.dim)

    def __repr__(self) -> str:
        return f"Semidefinite({self.order}, count={self.count})"

    def pack(self, matrices: Array) -> Array:
        """The element that holds the symmetric parts of matrices of shape (..., order, order)."""
        both = matrices[..., self.rows, self.columns] + matrices[..., self.columns, self.rows]
        return (both * (self.factor / 2)).ravel()

    def unpack(self, x: Array) -> Array:
        """The matrices of x, with shape (count, order, order)."""
        return (x.reshape(-1, self.dim) / self.factor)[:, self.place]

    def identity(self) -> Array:
        return np.tile(self.pack(np.eye(self.order)), self.count)

    def product(self, x: Array, y: Array) -> Array:
        return self.pack(self.unpack(x) @ self.unpack(y))

    def divide(self, x: Array, y: Array) -> Array:
        values, V = np.linalg.eigh(self.unpack(x))
        means = (values[:, :, None] + values[:, None, :]) / 2
        return self.pack(V @ (V.mT @ self.unpack(y) @ V / means) @ V.mT)

    def quadratic(self, x: Array, y: Array) -> Array:
        X = self.unpack(x)  # y may be several elements, one after another.
        return self.pack(X @ self.unpack(y).reshape(-1, *X.shape) @ X)

    has_units = True

    def balance(self, sizes: Array) -> Array:
        """X becomes D X D, with a diagonal of about one. A zero there counts as the largest."""
        diagonal = self.unpack(sizes).diagonal(axis1=1, axis2=2)
        most = sizes.reshape(self.count, -1).max(axis=1, keepdims=True)
        D = (np.where(diagonal > 0, diagonal, most) + 1e-200) ** -0.5
        return (D[:, self.rows] * D[:, self.columns]).ravel()

    def eigenvalues(self, x: Array) -> Array:
        return np.asarray(np.linalg.eigvalsh(self.unpack(x)), float).ravel()

    def spectral(self, x: Array) -> tuple[Array, Compose]:
        values, V = np.linalg.eigh(self.unpack(x))
        return values.ravel(), lambda new: self.pack(V * new.reshape(-1, 1, self.order) @ V.mT)

    def scaling_point(self, x: Array, y: Array) -> Array:
        # From Cholesky factors, which keep the small eigenvalues (Todd, Toh and Tutuncu, 1998).
        X_root, Y_root = np.linalg.cholesky(self.unpack(x)), np.linalg.cholesky(self.unpack(y))
        _, values, Vt = np.linalg.svd(X_root.mT @ Y_root)
        R = Y_root @ Vt.mT / np.sqrt(values)[:, None, :]
        return self.pack(R @ R.mT)

    def layout(self) -> tuple[Index, Index]:
        return np.full(self.count, self.dim), np.full(self.count, self.order)

    def Q(self, x: Array) -> Sparse:
        columns = np.repeat(np.arange(self.size).reshape(-1, self.dim), self.dim, axis=0)
        starts = self.dim * np.arange(self.size + 1)
        return csr(self.quadratic_blocks(x).ravel(), columns.ravel(), starts, self.size)

    def quadratic_blocks(self, x: Array) -> Array:
        """The matrix of Q_x on each cone, with shape (count, dim, dim)."""
        X = self.unpack(x)
        top, bottom = X[:, self.rows], X[:, self.columns]
        blocks = top[:, :, self.rows] * bottom[:, :, self.columns]
        blocks += top[:, :, self.columns] * bottom[:, :, self.rows]
        return blocks * np.outer(self.factor, self.factor / 2)
