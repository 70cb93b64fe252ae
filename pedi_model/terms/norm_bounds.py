"""A bound on a sum of norms, kept whole so that it is solved as its penalised twin is."""

from collections.abc import Hashable
from dataclasses import dataclass

from solver_backend.problem.sets import NormCone

from .builder import Builder
from .term import Claim, DualMap, Term


@dataclass(eq=False)
class NormBound(Term):
    """The rows are those of `cone`: the bound, and then the argument of each norm."""

    cone: NormCone
    is_audited = True

    def variety(self, claim: Claim) -> Hashable:
        return self.cone

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(self.rows, self.cone)
