"""Constraints in exponential and power cones. Each cone has three rows, (p, r, t)."""

from dataclasses import dataclass

from solver_backend import ExponentialCone, PowerCone
from solver_backend.arrays import Array

from .builder import Builder
from .term import DualMap, Term


@dataclass(eq=False)
class ExponentialCones(Term):
    """p exp(t / p) <= r."""

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(-self.rows, ExponentialCone(self.rows.size // 3), lambda y: -y)


@dataclass(eq=False)
class PowerCones(Term):
    """|t| <= p^alpha r^(1 - alpha)."""

    alpha: Array
    per_cone = ("alpha",)

    def add_to(self, builder: Builder) -> DualMap:
        return builder.add_block(-self.rows, PowerCone(self.alpha), lambda y: -y)
