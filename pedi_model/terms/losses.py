"""The terms of the objective that are smooth losses."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from solver_backend.arrays import Array
from solver_backend.problem.losses import Loss

from .builder import Builder
from .term import Claim, Cost, DualMap, is_plain


@dataclass(eq=False)
class Losses(Cost):
    """weight f(s) for each cone, where `kind` is the backend's class for f."""

    kind: Callable[..., Loss]
    weight: Array
    degree: float = 1.0
    per_cone = ("weight",)

    def growth(self) -> tuple[Array, float]:
        return self.weight, self.degree

    def variety(self, claim: Claim) -> Hashable:
        return self.kind, is_plain(self.rows, claim), self.rows.is_lazy

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(self.rows, self.kind(*self.shape, self.weight.size, self.weight))
