"""The interface of a pass, and helpers that several passes share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from solver_backend.arrays import Array, Mask, over

from ..terms import Duals, LinearConstraints, Model, Term, scattered

Note = tuple[str, list[Any]]
"""A reformulation, and the atoms or constraints that it applied to."""


class ModelPoint(NamedTuple):
    """A point of a model, as the passes are inverted."""

    x: Array
    duals: Duals | None = None
    """The dual of each term, unless only x is wanted."""
    errors: Sequence[tuple[float, Any]] | None = None
    """If a pass moved x by more than rounding: the relative error of each affected constraint."""
    is_ray: bool = False
    """Whether the duals prove that there is no solution, or x does if there are none."""


@dataclass(frozen=True, eq=False)
class Pass(ABC):
    """One reformulation that was made: the model that it gave, and the way back."""

    after: Model
    notes: Sequence[Note] = field(default=(), kw_only=True)
    rounds: ClassVar[int] = 1
    """The most times in a row that the pass is applied."""
    changes_basis: ClassVar[bool] = False
    """Whether it mixes the entries of the user's variables, which callbacks must not see."""
    is_audited: ClassVar[bool] = False
    """Whether the audit evaluates the affine constraints in its notes, from the user's tree."""

    @classmethod
    @abstractmethod
    def apply(cls, model: Model) -> Self | None:
        """Reformulate `model`, which is left as it is. None means that there is nothing to do."""

    def invert(self, point: ModelPoint) -> ModelPoint:
        """From a point of `after` to one of the model before."""
        duals = None if point.duals is None else self.duals(point.x, point.duals)
        return point._replace(x=self.unknowns(point.x), duals=duals)

    def unknowns(self, x: Array) -> Array:
        """The unknowns before, from those after."""
        return x

    @abstractmethod
    def duals(self, x: Array, duals: Duals) -> Duals:
        """The duals of the terms before, from those after."""


@dataclass(frozen=True, eq=False)
class ChangeOfVariables(Pass):
    """A pass that keeps each term, with the same rows in new unknowns and so the same dual."""

    before: Model

    def duals(self, x: Array, duals: Duals) -> Duals:
        pairs = zip(self.before.terms, self.after.terms, strict=True)
        return {term: duals[later] for term, later in pairs}


def worst_row(term: Term, misses: Array, sizes: Array) -> tuple[float, Any]:
    """The largest relative error among the rows of a term, and the source of that row."""
    errors = over(np.maximum(misses, 0.0), sizes)
    return errors.max(), term.sources_of(np.arange(errors.size) == errors.argmax())[0]


class Removal:
    """Terms without their `taken` rows. Only linear constraints can lose some and keep others."""

    def __init__(self, model: Model, taken: dict[Term, Mask]) -> None:
        self._taken = {term: is_taken for term, is_taken in taken.items() if is_taken.any()}
        self._left = {term: term for term in model.terms}
        for term, is_taken in self._taken.items():
            if is_taken.all():
                del self._left[term]
            else:
                assert isinstance(term, LinearConstraints)
                self._left[term] = model.kept(LinearConstraints.where, term, ~is_taken)
        self.terms = list(self._left.values())

    def duals(self, later: Duals) -> Duals:
        """The duals of the whole terms, with zeros for the caller to fill in."""
        duals = {term: later[left] for term, left in self._left.items()}
        for term, is_taken in self._taken.items():
            duals[term] = scattered(duals.get(term, np.zeros(0)), ~is_taken)
        return duals
