"""G as a convex quadratic on a simple set."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import (
    ZERO,
    Array,
    Index,
    chosen,
    compact,
    distinct,
    expanded,
    largest,
    shrunk,
    vector,
)
from ...kernels.linear import dot
from ..operators import as_operator
from .coupling import Coupling
from .function import Descent, Function
from .modulus import LARGEST_EXACT, curvature_floor
from .regions import Region
from .separable import Separable

MOST_INNER_STEPS = 10_000


class Quadratic(Function):
    """G(x) = sum(weight (x - centre)^2) / 2 + |B x + d|^2 / 2 + x'P x / 2 + linear'x + constant,
    for lower <= x <= upper, on vectors of `size` entries.

    `P` must be symmetric and positive semidefinite. `regions` is for the canonicaliser: further
    sets, on entries that have no bounds and that no other region holds.
    """

    compact: Separable

    def __init__(
        self,
        size: int,
        *,
        weight: ArrayLike = 0.0,
        centre: ArrayLike = 0.0,
        linear: ArrayLike = 0.0,
        constant: float = 0.0,
        B: Any = None,
        d: ArrayLike = 0.0,
        P: Any = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        regions: Sequence[Region] = (),
    ) -> None:
        self.size, self.constant = int(size), float(constant)
        self.compact = own = Separable(
            compact(weight, size, "weight"),
            compact(centre, size, "centre"),
            compact(linear, size, "linear"),
            compact(lower, size, "lower", infinite=True),
            compact(upper, size, "upper", infinite=True),
            list(regions),
        )
        B, P = (None if K is None else as_operator(K, name) for K, name in ((B, "B"), (P, "P")))
        self.coupling = Coupling(B, vector(d, B.shape[0] if B else 0, "d"), P)
        if (B and B.shape[1] != size) or (P and P.shape != (size, size)):
            raise ValueError(f"B must have {size} columns and P must be {size} by {size}.")
        if distinct(own.weight).min(initial=0.0) < 0:
            raise ValueError("A weight is negative, so G is not convex. Use weights of at least 0.")
        if not (distinct(own.upper) - distinct(own.lower) >= 0).all():
            raise ValueError("No x lies within the bounds. Each entry needs lower <= upper.")

    @cached_property
    def separable(self) -> Separable:  # type: ignore[override]
        own = self.compact
        vectors = map(expanded, (own.weight, own.centre, own.linear, own.lower, own.upper))
        return Separable(*vectors, own.regions)  # type: ignore[call-arg, arg-type]

    @cached_property
    def modulus(self) -> Array:
        """For each entry, a proved curvature: G - sum(modulus x^2) / 2 is convex."""
        return curvature_floor(self.separable.weight, self.coupling.B, self.coupling.P)

    @cached_property
    def gamma(self) -> float:  # type: ignore[override]
        """Fixed entries need no curvature."""
        own = self.compact
        modulus = self.modulus if self.coupling else own.weight
        moving = chosen(distinct(own.lower) < distinct(own.upper), distinct(modulus))
        return float(moving.min()) if moving.size else 1.0

    def value(self, x: Array) -> float:
        return self.add_gradient(x, np.zeros(self.size)) + self.constant

    def add_gradient(self, x: Array, out: Array) -> float:
        """Add the gradient to `out`, and return the value without the constant."""
        return self.separable.add_gradient(x, out) + self.coupling.add_gradient(x, out)

    def project(self, x: Array) -> Array:
        return self.separable.project(x)

    def start(self) -> Array:
        return self.separable.start()

    def minimise(self, x: Array, slope: Array, rho: float) -> Array:
        """With a coupling this is Nesterov's method, run until rounding stops it."""
        u = np.empty(self.size)
        if not self.coupling:
            self.separable.step(x, slope, rho, u)
            return u
        curvature = rho + self.coupling.lipschitz()
        ratio = np.sqrt((rho + self.gamma) / (curvature + self.separable.weight.max()))
        previous = ahead = x
        for _ in range(MOST_INNER_STEPS):
            gradient = slope + rho * (ahead - x)
            self.coupling.add_gradient(ahead, gradient)
            self.separable.step(ahead, gradient, curvature, u)
            if largest(u - ahead) <= 1e-14 * largest(u):
                break
            ahead, previous = u + (1 - ratio) / (1 + ratio) * (u - previous), u.copy()
        return u

    def descents(self, x: Array, Kty: Array, w: Array | None) -> Iterator[Descent]:
        """Any w bounds |r|^2 / 2 by <w, r> - |w|^2 / 2, but only w = r keeps its curvature."""
        B, d, P = self.coupling.B, self.coupling.d, self.coupling.P
        slope, weight = Kty.copy(), self.separable.weight
        value = self.separable.add_gradient(x, slope)
        residual, Px = B.apply(x, d) if B else d, P.apply(x) if P else None
        square, form = dot(residual, residual) / 2, 0.0 if Px is None else dot(x, Px) / 2

        def descent(w: Array, Px: Array | None, modulus: Array) -> Descent:
            total = slope if Px is None else slope + Px
            total = B.add_adjoint(w, total.copy()) if B else total
            fall, flat = self.separable.fall(x, total, modulus)
            if flat and B:
                B.magnitude.add_adjoint(np.abs(w), flat.terms)
            if flat and Px is not None:
                flat.terms[:] += np.abs(Px)
            fall += dot(residual - w, residual - w) / 2 + (abs(form) if Px is None else 0.0)
            return Descent(value + square + form, fall, flat)

        if w is None or self.modulus is not weight:
            yield descent(residual, Px, self.modulus)
        if w is not None:
            yield descent(w, Px, weight)
        # In an exact fit the slope is all rounding, and zero is the better dual.
        error = ZERO * largest(x) if self.coupling else 0.0
        is_rounding = np.abs(residual) <= error * B.row_sums if B else np.zeros(0, bool)
        is_null = P and abs(form) <= error * dot(P.row_sums, np.abs(x))
        if is_rounding.any() or is_null:
            yield descent(
                (residual if w is None else w) * ~is_rounding, None if is_null else Px, weight
            )

    def without_rounding(self, x: Array, error: Array) -> tuple[float, float]:
        own, B, P = self.separable, self.coupling.B, self.coupling.P
        offset, u = shrunk(x - own.centre, error), shrunk(x, error)
        value = dot(own.weight * offset, offset) / 2
        if B:
            residual = shrunk(B.apply(x, self.coupling.d), B.magnitude.apply(error))
            value += dot(residual, residual) / 2
        u = np.where(u, x, 0.0)
        sizes = np.minimum(np.abs(u), error / ZERO)
        terms = value + dot(np.abs(own.linear), sizes)
        if P:
            value += dot(u, P.apply(u)) / 2
            terms += dot(sizes, P.magnitude.apply(sizes)) / 100
        return value + dot(own.linear, u), terms

    def without_costly_proof(self) -> Function:
        if not self.coupling or self.size <= LARGEST_EXACT:
            return self
        G = copy(self)
        G.modulus = self.separable.weight
        vars(G).pop("gamma", None)
        return G

    def restricted(self, index: Index, rest: Array) -> Function:
        own, B, d, P = self.separable, self.coupling.B, self.coupling.d, self.coupling.P
        places = np.full(self.size, -1)
        places[index] = np.arange(index.size)
        return Quadratic(
            index.size,
            weight=own.weight[index],
            centre=own.centre[index],
            linear=(P.apply(rest, own.linear) if P else own.linear)[index],
            constant=self.constant,
            B=B and B.restricted(index),
            d=B.apply(rest, d) if B else d,
            P=P and P.rows(index).restricted(index),
            lower=own.lower[index],
            upper=own.upper[index],
            regions=[part for region in own.regions for part in region.restricted(places)],
        )

    def reusing(self, earlier: Function) -> Function:
        G = copy(self)
        G.coupling, old = self.coupling.reusing(earlier.coupling), earlier.coupling
        if (
            isinstance(earlier, Quadratic)
            and "modulus" in vars(earlier)
            and (G.coupling.B, G.coupling.P) == (old.B, old.P)
            and np.array_equal(G.separable.weight, earlier.separable.weight)
        ):
            G.modulus = earlier.modulus
        return G
