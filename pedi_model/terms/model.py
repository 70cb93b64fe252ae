"""A problem as terms: the value that passes take and give."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from solver_backend.arrays import Array, Index, repeated
from solver_backend.kept import Kept
from solver_backend.problem.functions.regions import Region

from .builder import Diagonal
from .smooth import Squares
from .term import Duals, Term


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise the sum of the terms over lower <= x <= upper, within the regions."""

    terms: Sequence[Term]
    lower: Array
    upper: Array
    starts: Index
    """The first unknown of each variable. Those of the user come first."""
    own: int
    """The number of the user's variables."""
    unused: Index
    """Unknowns that a rule has eliminated, so that no term holds them."""
    regions: Sequence[Region] = ()
    kept: Kept = field(default_factory=Kept)
    """Through it, a pass spares a re-solve the work on terms that have not changed."""

    @property
    def size(self) -> int:
        return self.lower.size

    def variables_of(self, columns: Index) -> Index:
        """The number of the variable that each unknown belongs to."""
        return self.starts.searchsorted(columns, "right") - 1

    @cached_property
    def curvature(self) -> Array:
        """The weight of the squares on each single unknown."""
        parts = [one for term in self.terms if isinstance(term, Squares) for one in term.diagonal]
        return repeated(Diagonal.sum(parts, self.size)[0], self.size)

    def normal(self, duals: Duals) -> Array:
        """Minus the gradient of the terms' Lagrangian, which the bounds and regions must match."""
        normal = np.zeros(self.size)
        for term in self.terms:
            normal -= term.rows.adjoint(duals[term], self.size)
        return normal
