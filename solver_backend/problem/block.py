"""One term of the form."""

from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from ..arrays import Array, compact, distinct, expanded
from .operators import as_operator
from .sets import DualSet


class Block:
    """The term max over y in `set` of <K x + c, y>.

    `K` is a dense array, a SciPy sparse matrix, or a `LinearOperator` that has `rmatvec`.
    """

    def __init__(self, K: Any, set: DualSet, c: ArrayLike = 0.0, name: str = "") -> None:
        self.K = as_operator(K, f"K of {name or 'a block'}")
        self.set, self.name = set, name
        if self.K.shape[0] != set.size:
            raise ValueError(f"K has {self.K.shape[0]} rows, but its set has {set.size} entries.")
        self.offset = compact(c, set.size, f"c of {name or 'a block'}")
        """`c`, which may be `repeated`."""

    @cached_property
    def c(self) -> Array:
        return expanded(self.offset)

    @property
    def has_offset(self) -> bool:
        return bool(distinct(self.offset).any())

    def affine(self, x: Array, out: Array | None = None) -> Array:
        """s = K x + c."""
        return self.K.apply(x, self.c, out)
