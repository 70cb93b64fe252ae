"""The part of G that couples entries, which first-order steps take by its gradient."""

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...kernels.linear import dot
from ..operators import Operator


@dataclass(frozen=True, eq=False)
class Coupling:
    """|B x + d|^2 / 2 + x'P x / 2. It is false if it has neither."""

    B: Operator | None = None
    d: Array = field(default_factory=lambda: np.zeros(0))
    P: Operator | None = None

    def __bool__(self) -> bool:
        return bool(self.operators)

    @property
    def operators(self) -> list[Operator]:
        return [K for K in (self.B, self.P) if K]

    def add_gradient(self, x: Array, out: Array) -> float:
        """Add the gradient to `out`, and return the value."""
        value = self.B.add_normal(x, self.d, out) / 2 if self.B else 0.0
        if self.P:
            product = self.P.apply(x)
            out += product
            value += dot(x, product) / 2
        return value

    def lipschitz(self, metric: Array | None = None) -> float:
        """A bound on the curvature, relative to diag(metric)."""
        from_B = self.B.scaled_norm(None, metric) ** 2 if self.B else 0.0
        return from_B + (self.P.scaled_norm(metric, metric) if self.P else 0.0)

    def diagonal(self) -> Array | float | None:
        """That of the Hessian, or None if it is hidden."""
        from_B = self.B.column_squares if self.B else 0.0
        from_P = self.P.diagonal if self.P else 0.0
        return None if from_B is None or from_P is None else from_B + from_P

    def reusing(self, earlier: "Coupling") -> "Coupling":
        B, P = (
            known if own and known and own.equals(known) else own
            for own, known in ((self.B, earlier.B), (self.P, earlier.P))
        )
        return Coupling(B, self.d, P)
