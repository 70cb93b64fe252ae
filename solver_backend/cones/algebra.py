"""The interface of a Jordan algebra, and all that follows from it.

Faraut and Koranyi, Analysis on Symmetric Cones (1994); Section 2 of Valkonen's paper.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np

from ..arrays import Array, Index, Sparse

Compose = Callable[[Array], Array]


class Algebra(ABC):
    """A batch of simple Jordan algebras. An element is a flat vector, cone after cone."""

    size: int
    """The length of an element."""

    @abstractmethod
    def identity(self) -> Array:
        """The unit e."""

    @abstractmethod
    def product(self, x: Array, y: Array) -> Array:
        """x o y."""

    @abstractmethod
    def divide(self, x: Array, y: Array) -> Array:
        """The h with x o h = y, for x inside the cone."""

    @abstractmethod
    def quadratic(self, x: Array, y: Array) -> Array:
        """Q_x y = 2 x o (x o y) - (x o x) o y."""

    @abstractmethod
    def spectral(self, x: Array) -> tuple[Array, Compose]:
        """The eigenvalues of x, and the map from eigenvalues to elements in its Jordan frame."""

    @abstractmethod
    def Q(self, x: Array) -> Sparse:
        """The matrix of y -> Q_x y."""

    @abstractmethod
    def layout(self) -> tuple[Index, Index]:
        """The number of entries, and of eigenvalues, of each simple cone in the batch."""

    semidefinite_orders: Sequence[tuple[int, int]] = ()
    """The order and the count of each batch of semidefinite cones."""
    has_units = False
    """Whether the entries of one cone can be given units of their own."""

    def balance(self, sizes: Array) -> Array:
        """Factors that map the cone into itself, and even out entries of these sizes."""
        return np.ones(self.size)

    def eigenvalues(self, x: Array) -> Array:
        return self.spectral(x)[0]

    def apply(self, function: Callable[[Array], Array], x: Array) -> Array:
        """The element with the frame of x and `function` of its eigenvalues."""
        values, compose = self.spectral(x)
        return compose(function(values))

    def inner(self, x: Array, y: Array) -> float:
        """trace(x o y). On a second-order cone this is twice the dot product."""
        return float(self.eigenvalues(self.product(x, y)).sum())

    def determinant(self, x: Array) -> float:
        """The product of the eigenvalues, over the whole batch."""
        return float(self.eigenvalues(x).prod())

    def barrier(self, x: Array) -> float:
        """-log det x inside the cone, and inf elsewhere."""
        values = self.eigenvalues(x)
        return -float(np.log(values).sum()) if (values > 0).all() else np.inf

    def inverse(self, x: Array) -> Array:
        return self.apply(lambda values: 1 / values, x)

    def sqrt(self, x: Array) -> Array:
        return self.apply(np.sqrt, x)

    def project(self, x: Array) -> Array:
        """The nearest point of the cone."""
        return self.apply(lambda values: np.maximum(values, 0), x)

    def L(self, x: Array) -> Array:
        """The dense matrix of y -> x o y."""
        return np.column_stack([self.product(x, unit) for unit in np.eye(self.size)])

    def scaling_point(self, x: Array, y: Array) -> Array:
        """The Nesterov-Todd point w, with Q_w x = y."""
        root = self.sqrt(y)
        return self.quadratic(root, self.apply(inverse_root, self.quadratic(root, x)))

    def longest_step(self, x: Array, h: Array) -> float:
        """The largest t with x + t h in the cone, for x inside it. May be inf."""
        relative = self.quadratic(self.apply(inverse_root, x), h)
        return step_to_boundary(-self.eigenvalues(relative).min(initial=0.0))


def whole_number(value: int, name: str, least: int = 0) -> int:
    """A size or a count, checked."""
    if not (isinstance(value, Real) and value >= least and float(value).is_integer()):
        raise ValueError(f"The {name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def inverse_root(values: Array) -> Array:
    return 1 / np.sqrt(values)


def step_to_boundary(rate: float) -> float:
    """When 1 - t rate reaches zero."""
    return np.inf if rate <= 0 else 1 / float(rate)
