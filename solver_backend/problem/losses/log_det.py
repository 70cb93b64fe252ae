"""The loss of Gaussian likelihoods, of experiment design and of ellipsoids."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Index, Sparse, as_sparse, selection
from ...cones import Semidefinite
from ..sets import Cone
from ..sets.dual_set import ConicForm, Loss
from .epigraph import exponential_cone, variables
from .logarithm import Logarithm


class LogDet(Loss):
    """The sum of -weight log det(-S) over `count` matrices, packed as in `Semidefinite`."""

    name = "log-determinant"
    holds_zero = False
    falls_forever = True

    def __init__(self, order: int, count: int = 1, weight: ArrayLike = 1.0) -> None:
        self.cone = self.matrices = Semidefinite(order, count)
        super().__init__(count, weight, self.cone.dim)
        self.domain: Cone = Cone(self.cone)
        self.semidefinite_orders = [(2 * order, count)]
        self._eigenvalues = Logarithm(order * count, self.weight.repeat(order))
        self.groups, self._diagonal = self.domain.groups, np.flatnonzero(self.cone.identity())

    def values(self, s: Array) -> Array:
        try:
            roots = np.linalg.cholesky(self.cone.unpack(-s))
        except np.linalg.LinAlgError:
            return np.full(self.count, np.inf)
        return -2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)

    def gradient(self, s: Array) -> Array:
        return self.cone.apply(self._eigenvalues.gradient, s)

    def h(self, y: Array) -> float:
        return self.support(-y / self.weight.repeat(self.dim)) - self._eigenvalues.weight.sum()

    def prox(self, v: Array, sigma: float | Array) -> Array:
        """sigma_ij may be any d_i d_j, since scaling rows and columns alike only shifts h."""
        root = np.sqrt(sigma)
        return root * self.cone.apply(lambda values: self._eigenvalues.prox(values, 1.0), v / root)

    def guess(self, s: Array, y: Array) -> Array:
        inside, at = np.zeros(self.size), self._diagonal
        inside[at] = self._eigenvalues.guess(s[at], y[at])
        return inside

    def step_factors(self, s: Array) -> Array:
        """The Hessian at the diagonal of S, so that variables in different units cost nothing."""
        d = 1 / np.abs(s[self._diagonal]).reshape(self.count, -1)
        return (self.weight[:, None] * d[:, self.cone.rows] * d[:, self.cone.columns]).ravel()

    def epigraph(self, scale: float) -> ConicForm:
        """det(-S) is the most det(L) over triangular L with [[-S, L], [L', diag(L)]] >= 0."""
        cone, n = self.cone, self.cone.order
        ones, s, t, L = variables(self.size, n * self.count, self.size)
        joint = Semidefinite(2 * n, self.count)

        def placed(rows: Sparse, i: Index, j: Index) -> Sparse:
            places = joint.dim * np.arange(self.count)[:, None] + joint.place[i, j]
            return selection(places, joint.size).T @ rows

        rows = placed(-s, cone.rows, cone.columns) + placed(2**0.5 * L, cone.rows, n + cone.columns)
        rows += placed(L[self._diagonal], n + np.arange(n), n + np.arange(n))
        logarithms = exponential_cone(-t, ones[: n * self.count], L[self._diagonal])
        cost = np.pad(self._eigenvalues.weight, (0, self.size))
        return ConicForm(cost, [(as_sparse(rows), Cone(joint)), logarithms])

    def without_curvature(self) -> Cone:
        return self.domain

    @property
    def work(self) -> float:
        return self.domain.work

    def describe(self) -> str:
        return f"{super().describe()} of order {self.cone.order}"
