"""The scaling N, with N w = s, on each kind of cone that is not scalar.

A step dw moves s by ds = aim - s - N dw. The predictor's aim is zero.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import ROUNDING, Array
from ..cones.algebra import step_to_boundary
from ..kernels import assembly, nonsymmetric

MOST_DENSE = 6  # Entries of a second-order cone. A larger one gets two more nodes instead.
LOADING = 1 + 4 * ROUNDING * np.eye(3)  # Rounding must not make a block indefinite.


class Scaling(ABC):
    """N on a batch of cones, at a w and an s inside them."""

    def __init__(self, cone: Any, w: Array, s: Array) -> None:
        self.cone, self.w, self.s = cone, w, s

    @abstractmethod
    def write(self, diagonal: Array, entries: Array) -> None:
        """Write N's diagonal, and minus its entries below that."""

    @abstractmethod
    def times(self, v: Array) -> Array:
        """N v."""

    @abstractmethod
    def longest_step(self, dw: Array, ds: Array) -> float:
        """The longest step that keeps w and s in their cones."""

    @abstractmethod
    def aim(self, dw: Array, ds: Array, target: float, share: float) -> Array:
        """The aim for w o s = target e, less a share of the predictor's second-order term."""


class SecondOrderScaling(Scaling):
    """N = Q_v, for the point v of Nesterov and Todd (1997)."""

    def __init__(self, cone: Any, w: Array, s: Array) -> None:
        super().__init__(cone, w, s)
        self.v = cone.scaling_point(w, s)

    def write(self, diagonal: Array, entries: Array) -> None:
        assembly.second_order_entries(self.cone.starts, self.v, MOST_DENSE, diagonal, entries)

    def times(self, v: Array) -> Array:
        return self.cone.quadratic(self.v, v)

    def longest_step(self, dw: Array, ds: Array) -> float:
        return min(self.cone.longest_step(self.w, dw), self.cone.longest_step(self.s, ds))

    def aim(self, dw: Array, ds: Array, target: float, share: float) -> Array:
        cone, root = self.cone, self.cone.sqrt(self.v)
        w, dw = cone.quadratic(root, self.w), cone.quadratic(root, dw)
        # After scaling, the predictor's two steps add up to -w.
        wanted = target * cone.identity() + share * cone.product(dw, w + dw)
        return cone.quadratic(root, cone.divide(w, wanted))


class SemidefiniteScaling(Scaling):
    """N Y = V Y V for V = R R', where R'W R = R^-1 S R^-T is diagonal. That spares all other
    decompositions of a step (Todd, Toh and Tutuncu, 1998)."""

    def __init__(self, cone: Any, w: Array, s: Array) -> None:
        super().__init__(cone, w, s)
        roots = np.linalg.cholesky(self._unpacked(w, s))
        left, self._values, right = np.linalg.svd(roots[0].mT @ roots[1])
        inverse_root = self._values[:, None, :] ** -0.5
        self.frames = np.array([roots[1] @ right.mT, roots[0] @ left]) * inverse_root
        """R, and the transpose of its inverse."""
        self._weights, self._V = inverse_root * inverse_root.mT, self.frames[0] @ self.frames[0].mT

    def _unpacked(self, a: Array, b: Array) -> Array:
        order = self.cone.order
        return self.cone.unpack(np.concatenate([a, b])).reshape(2, -1, order, order)

    def write(self, diagonal: Array, entries: Array) -> None:
        packing = self.cone.rows, self.cone.columns, self.cone.factor
        assembly.semidefinite_entries(self._V, *packing, diagonal, entries)

    def times(self, v: Array) -> Array:
        return self.cone.pack(self._V @ self.cone.unpack(v) @ self._V)

    def longest_step(self, dw: Array, ds: Array) -> float:
        steps = self.frames.mT @ self._unpacked(dw, ds) @ self.frames
        return step_to_boundary(-np.linalg.eigvalsh(steps * self._weights).min())

    def aim(self, dw: Array, ds: Array, target: float, share: float) -> Array:
        product = np.matmul(*(self.frames.mT @ self._unpacked(dw, ds) @ self.frames))
        values, R = self._values, self.frames[0]
        wanted = target * np.eye(self.cone.order) - share / 2 * (product + product.mT)
        return self.cone.pack(R @ (2 * wanted / (values[:, :, None] + values[:, None])) @ R.mT)

    def whitened(self, v: Array, is_transposed: bool = False) -> Array:
        """T v or T'v, where T N T' = I. Several elements may follow one another in v."""
        frame = self.frames[1].mT if is_transposed else self.frames[1]
        return self.cone.pack(frame.mT @ self.cone.unpack(v).reshape(-1, *frame.shape) @ frame)


class NonsymmetricScaling(Scaling):
    """On exponential and power cones no point scales w to s, so N is fitted to two secants.
    `cone` holds their exponents."""

    def __init__(self, cone: Any, w: Array, s: Array) -> None:
        super().__init__(cone, w, s)
        self._roots, self._V = np.empty((2, 9 * cone.size))
        nonsymmetric.scale(cone, w, s, self._roots, self._V)

    def write(self, diagonal: Array, entries: Array) -> None:
        V = self._V.reshape(-1, 3, 3)
        assembly.block_entries((V.mT @ V) * LOADING, diagonal, entries)

    def times(self, v: Array) -> Array:
        nonsymmetric.multiply(self._V, v, out := np.empty(v.size))
        return out

    def longest_step(self, dw: Array, ds: Array) -> float:
        length = nonsymmetric.longest_step(self.cone, self.w, dw, True, 2.0)
        return nonsymmetric.longest_step(self.cone, self.s, ds, False, length)

    def aim(self, dw: Array, ds: Array, target: float, share: float) -> Array:
        out = np.empty(dw.size)
        nonsymmetric.aim(self.cone, self.s, dw, ds, self._roots, self._V, target, share, out)
        return out
