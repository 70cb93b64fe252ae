"""Atoms that are an operator of the backend, applied to an expression."""

from abc import abstractmethod
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array
from solver_backend.problem.operators import Operator
from solver_backend.problem.operators.array_map import ArrayMap

from .. import cvxpy_compat as private
from ..affine import flat

Shape = tuple[int, ...]


class LinearAtom(private.AffAtom):
    """An atom that is linear in its last argument. Any other arguments are constant."""

    title: str
    """The atom's name in messages."""

    @abstractmethod
    def operator(self, *data: Array) -> Operator:
        """The map between column-major arrays, given the values of the other arguments."""

    def numeric(self, values: list[Any]) -> Any:
        *data, x = map(_array, values)
        product = self.operator(*data).apply(np.array(flat(x), float))
        return product.reshape(self.shape, order="F")

    def graph_implementation(self, arguments: list[Any], shape: Shape, data: Any = None) -> Any:
        matrix = self.operator(*(_array(one.value) for one in self.args[:-1])).matrix
        return private.matrix_times(matrix, arguments[-1], shape), []

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_psd(self) -> bool:
        return False

    def is_nsd(self) -> bool:
        return False


def _array(value: Any) -> Any:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


class Mapped(LinearAtom):
    """A fixed map of a real expression, under the name that messages give it."""

    def __init__(self, x: Any, K: ArrayMap, shape: Shape, title: str) -> None:
        self.K, self._result_shape, self.title = K, shape, title
        super().__init__(x)

    def operator(self, *data: Array) -> Operator:
        return self.K

    def get_data(self) -> list[Any]:
        return [self.K, self._result_shape, self.title]

    def shape_from_args(self) -> Shape:
        return self._result_shape

    def name(self) -> str:
        return f"{self.title}({self.args[0].name()})"


def mapped(K: ArrayMap, x: cp.Expression, shape: Shape, title: str) -> cp.Expression:
    """Apply K to the column-major entries of x, and give the result that shape.

    The atom itself is real, with one row of real parts and one of imaginary parts. Each conversion
    is one product, because CVXPY copies a subtree for each use when it splits a complex problem.
    """
    if K.takes_complex:
        x = cp.real(np.array([[1], [-1j]]) @ cp.reshape(x, (1, x.size), order="F"))
    if not K.gives_complex:
        return Mapped(x, K, shape, title)
    parts = Mapped(x, K, (2, K.shape[0] // 2), title)
    return cp.reshape(np.array([1, 1j]) @ parts, shape, order="F")


def as_expression(value: Any) -> cp.Expression:
    """Cast to an expression. Nested lists are read as in NumPy: CVXPY would transpose them."""
    return value if isinstance(value, cp.Expression) else cp.Constant(_array(value))
