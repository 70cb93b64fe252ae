"""The interface of a term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from solver_backend.arrays import Array, Index, Mask

from ..affine import Affine
from .builder import Builder

DualMap = Callable[[Array, list[Array]], Array]
"""From the form's x and y to a term's dual: its subgradient with respect to its rows."""
Claim = Callable[[Index], bool]
"""Takes columns for a type of term, and says whether all of them were free."""


@dataclass(eq=False)
class Term(ABC):
    """Like functions of the affine `rows`, or like constraints on them, one for each cone."""

    rows: Affine
    _: KW_ONLY
    shape: tuple[Any, ...] = ()
    """That of one cone, as its set takes it: (dim,), (order,) or ((height, width),)."""
    dims: Index | None = None
    """The size of each cone, if they differ."""
    sources: Sequence[Any] = ()
    """The atoms or constraints that it came from."""
    owners: Index | None = None
    """For each row, the place of its source, if there are several."""
    per_cone: ClassVar[tuple[str, ...]] = ()
    """The fields that hold an entry for each cone."""
    is_audited: ClassVar[bool] = False
    """Whether its block can hide a violation, so that the constraint is evaluated as written."""

    @abstractmethod
    def add_to(self, builder: Builder) -> DualMap:
        """Enter the term in G or as a block."""

    def variety(self, claim: Claim) -> Hashable:
        """What, beyond their type and shape, keeps terms from merging."""
        return None

    def mixed(self, variety: Hashable) -> tuple[Self, Hashable]:
        """Among many shapes: an equal term, and what it must share with those it merges with."""
        return self, self.shape

    @classmethod
    def joined(cls, terms: Sequence[Self]) -> tuple[Self, Index | None]:
        """One term for all, and the place of each row among theirs in turn, unless it is that."""
        first, sizes = terms[0], [term.rows.size for term in terms]
        fields: dict[str, Any] = {
            name: np.concatenate([getattr(term, name) for term in terms]) for name in cls.per_cone
        }
        if any(term.shape != first.shape for term in terms):
            dims = [term.shape[0] for term in terms]
            fields["dims"] = np.repeat(dims, np.floor_divide(sizes, dims))
        fields["sources"] = [term.sources[0] for term in terms]
        fields["owners"] = np.repeat(np.arange(len(terms), dtype=np.int32), sizes)
        return replace(first, rows=Affine.stack([term.rows for term in terms]), **fields), None

    def substituted(self, inner: Affine) -> Self:
        """The term in new unknowns, of which `inner` gives the old."""
        return replace(self, rows=self.rows.compose(inner))

    def slack(self, s: Array) -> Array:
        """How far a limit lets each row move from the values s, or zero if there is no limit."""
        return np.zeros(s.size)

    def has_valid_offset(self) -> Mask:
        """Whether each row's offset is finite, or an infinite bound."""
        return np.isfinite(self.rows.offset)

    def row_sources(self) -> Index:
        """For each row, the place of its source."""
        return np.zeros(self.rows.size, int) if self.owners is None else self.owners.astype(int)

    def sources_of(self, is_chosen: Mask) -> list[Any]:
        """The sources of the marked rows."""
        if self.owners is None:
            return list(self.sources) if is_chosen.any() else []
        return [self.sources[k] for k in np.bincount(self.owners[is_chosen]).nonzero()[0].tolist()]


@dataclass(eq=False)
class Cost(Term):
    """A term of the objective."""

    @abstractmethod
    def growth(self) -> tuple[Array, float]:
        """Weights w and a degree p for which it is roughly w |s|^p."""


Duals = dict[Term, Array]


def scattered(values: Array, is_filled: Mask) -> Array:
    """The values in the marked places, and zero elsewhere."""
    full = np.zeros(is_filled.size)
    full[is_filled] = values
    return full


def is_plain(rows: Affine, claim: Claim) -> bool | None:
    """Whether the rows pick entries that no like term picks, or None if they are no selection.

    Such terms stay together, so that they can go into G or its prox.
    """
    return claim(rows.selection[0]) if rows.is_selection else None
