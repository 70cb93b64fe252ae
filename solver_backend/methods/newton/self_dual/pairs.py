"""The complementary pairs on cones that are not scalar, with their blocks of the matrix."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ....arrays import Array
from ....cones.algebra import step_to_boundary
from ....kernels import ldl, nonsymmetric
from ....kernels.linear import dot
from ..pairs import ConePairs, NonsymmetricPairs, Pairs
from .pattern import MOST_DENSE


class BlockPairs(Pairs):
    @abstractmethod
    def write(self, diagonal: Array, entries: Array) -> int:
        """Begin a step. Write N's diagonal and minus what lies below, and count those entries."""

    @abstractmethod
    def room(self) -> float:
        """The longest step along `dy` and `dd`."""

    def on_face(self, v: Array) -> Array:
        """A point of the cone near v, which is about u - d."""
        return self.u


class RoundPairs(ConePairs, BlockPairs):
    cone: Any

    def write(self, diagonal: Array, entries: Array) -> int:
        return ldl.second_order_entries(
            self.cone.starts, self.scale(), MOST_DENSE, diagonal, entries
        )

    def on_face(self, v: Array) -> Array:
        return self.cone.project(v)

    def room(self) -> float:
        return min(self.cone.longest_step(self.u, self.dy), self.cone.longest_step(self.d, self.dd))


class TriplePairs(NonsymmetricPairs, BlockPairs):
    def write(self, diagonal: Array, entries: Array) -> int:
        ldl.block_entries(self.scale().matrices(), diagonal, entries)
        return diagonal.size  # Three of each cone's entries lie below its diagonal.

    def room(self) -> float:
        room = nonsymmetric.longest_step(self.exponents, self.u, self.dy, True, 2.0)
        return nonsymmetric.longest_step(self.exponents, self.d, self.dd, False, room)


class MatrixPairs(RoundPairs):
    """R'U R = R^-1 D R^-T = diag(values), which spares all other decompositions of a step
    (Todd, Toh and Tutuncu, 1998)."""

    def write(self, diagonal: Array, entries: Array) -> int:
        self.scale()
        packing = self.cone.rows, self.cone.columns, self.cone.factor
        return ldl.semidefinite_entries(self._V, *packing, diagonal, entries)

    def follow(self, dy: Array) -> tuple[float, float]:
        self.dy = dy[self.rows]
        self.dd = self.aim - self.d - self.cone.pack(self._V @ self.cone.unpack(self.dy) @ self._V)
        return self.room(), dot(self.dy, self.dd)

    def scale(self) -> Array:
        roots = np.linalg.cholesky(self._unpacked(self.u, self.d))
        left, self._values, right = np.linalg.svd(roots[0].mT @ roots[1])
        inverse_root = self._values[:, None, :] ** -0.5
        self._frames = np.array([roots[1] @ right.mT, roots[0] @ left]) * inverse_root
        """R, and the transpose of its inverse."""
        self._weights, R = inverse_root * inverse_root.mT, self._frames[0]
        self._V = R @ R.mT
        self.v, self.aim = self.cone.pack(self._V), np.zeros(self.u.size)
        return self.v

    def _unpacked(self, a: Array, b: Array) -> Array:
        order = self.cone.order
        return self.cone.unpack(np.concatenate([a, b])).reshape(2, -1, order, order)

    def room(self) -> float:
        self._steps = self._frames.mT @ self._unpacked(self.dy, self.dd) @ self._frames
        return step_to_boundary(-np.linalg.eigvalsh(self._steps * self._weights).min())

    def correct(self, target: float, share: float, right: Array) -> None:
        product, values, R = self._steps[0] @ self._steps[1], self._values, self._frames[0]
        wanted = target * np.eye(self.cone.order) - share / 2 * (product + product.mT)
        self.aim = self.cone.pack(R @ (2 * wanted / (values[:, :, None] + values[:, None])) @ R.mT)
        right[self.rows] -= self.aim
