"""Ways to solve the Newton system  [[P, K'], [K, -N]] (x, y) = (a, b),  slightly regularised."""

from abc import ABC, abstractmethod

import numpy as np

from ...arrays import Array
from .nesterov_todd import Scaling
from .program import Program


class Factorisation(ABC):
    """Construction only estimates the costs; the first `factor` allocates."""

    name: str
    work: float
    """Of one factorisation and a few solves."""
    bytes: float
    regularisation = 1e-10

    def __init__(self, program: Program) -> None:
        self.program = program

    @abstractmethod
    def factor(self, N: Scaling, primal_shift: float, dual_shift: float) -> None:
        """Factorise, with the shifts added to P and N. Raises `LinAlgError` on a breakdown."""

    @abstractmethod
    def solve(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The x and y for one right-hand side."""


def require_success(info: int) -> None:
    """Check the status of a LAPACK factorisation."""
    if info != 0:
        raise np.linalg.LinAlgError("A pivot has the wrong sign.")
