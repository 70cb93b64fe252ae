"""The form as one scaled system of optimality conditions.

    P x + q + K'y = 0
    K x + c - C y + F'd = 0
    u = u_0 + F y,   u o d = mu e,   with u and d in the cone

u holds the distances from y to the boundary of its set. x is measured from an origin,
so offsets in the data cost no digits, and fixed entries are left out.
"""

from functools import cached_property

import numpy as np

from ...arrays import ROUNDING, Array, Index, Sparse, csr, join, row_of_entries, stack_rows
from ...cones import Orthant, Product, SecondOrder
from ...kernels.assembly import balance_logarithms, equilibrate
from ...problem.form import Form, Point
from ...problem.operators import as_operator
from ...problem.operators.stored import SparseOperator
from .rows import Kind, Terms
from .units import Units, guess_units

RUIZ_PASSES = 6
BALANCING_WORK = 1_000_000
NARROWEST = 1e-30  # A set of no width has no interior, so it is given this much.


class Program:
    """The data of those conditions. Rows are stacked in the order of `Kind`.

    `is_contrary` reverses the decision whether the columns are in different units. Each
    `tier` takes in the next of the constraints that are far away.
    """

    def __init__(self, form: Form, origin: Array, is_contrary: bool, tier: int) -> None:
        G, hessian = form.G.separable, form.G.coupling.P
        assert G is not None
        self.form, self.terms, self.is_contrary = form, Terms(form, G), is_contrary
        rows, extra = self.terms.rows, np.zeros(self.terms.size - form.size)
        ends = np.cumsum([sum(part.c.size for part in rows if part.kind == kind) for kind in Kind])
        self.free_end, self.nonnegative_end, self.scalar_end, self.ball_end = map(int, ends[:4])
        self.second_order_rows = slice(self.scalar_end, int(ends[Kind.SECOND_ORDER]))
        self.m = int(ends[-1])
        of_kind = self.terms.of_kind
        dims = [part.cone.dims for part in of_kind(Kind.BALL, Kind.SECOND_ORDER)]
        self.second_order = SecondOrder(join(dims, int))
        self.semidefinite = [(part.cone, part.span) for part in of_kind(Kind.SEMIDEFINITE)]
        self.symmetric_rows = slice(self.scalar_end, int(ends[Kind.SEMIDEFINITE]))
        self.nonsymmetric_rows = slice(self.symmetric_rows.stop, self.m)
        self.exponents = join([part.cone.exponents for part in of_kind(Kind.NONSYMMETRIC)])
        self.dense_blocks = [(span, cone.count, cone.dim) for cone, span in self.semidefinite]
        """The rows where N has dense blocks, with their number and order."""
        if self.exponents.size:
            self.dense_blocks.append((self.nonsymmetric_rows, self.exponents.size, 3))
        self.orthant_size = 2 * self.scalar_end - self.free_end - self.nonnegative_end
        self.cones = Product(self.second_order, *[cone for cone, _ in self.semidefinite])
        self.symmetric = Product(Orthant(self.orthant_size), self.cones)
        """The cone of the first entries of u and d. The nonsymmetric cones have the rest."""
        inside = [part.cone.interior() for part in of_kind(Kind.NONSYMMETRIC)]
        self.e = join([self.symmetric.identity(), *inside])
        heads = self.scalar_end + self.second_order.heads
        self.ball_heads = heads[heads < self.ball_end]

        self.origin = origin
        K = stack_rows([part.K for part in rows], self.terms.size)
        given = join([part.c for part in rows])
        c = given + K @ np.concatenate([self.origin, extra])
        self.is_rounding = np.abs(c) < 1000 * ROUNDING * np.abs(given)
        """Where the origin cancels c."""
        gradient = G.weight * (self.origin - G.centre) + (
            hessian.apply(self.origin) if hessian else 0.0
        )
        q = join(self.terms.costs) + np.concatenate([gradient, extra])
        self.moving = np.flatnonzero(np.concatenate([G.lower < G.upper, extra == 0]))
        self.n = self.moving.size
        P = hessian.matrix if hessian else None
        if self.n < self.terms.size:
            K = K[:, self.moving]
            kept = self.moving[self.moving < form.size]
            P = None if P is None else P[kept][:, kept]

        sizes = join([self.cones.layout()[0], np.full(self.exponents.size, 3)], int)
        self.starts = np.append(np.arange(self.scalar_end + 1), self.scalar_end + sizes.cumsum())
        """Rows starts[g] to starts[g + 1] form a cone."""
        self.row_scale, self.column_scale = row_scale, column_scale = self._equilibrate(K)
        self.c, self.q = row_scale * c, column_scale * q[self.moving]
        self.scaled_origin = np.concatenate([origin, extra])[self.moving] / column_scale
        self.weight = column_scale**2 * np.concatenate([G.weight, extra])[self.moving]
        P = None if P is None else _scaled_square(P, column_scale)

        def stacked(name: str) -> Array:
            return join([np.broadcast_to(getattr(part, name), part.c.shape) for part in rows])

        self.curvature = row_scale**2 * stacked("curvature")
        self.is_curved = bool(self.curvature.any())
        self.lower, self.upper = stacked("lower") / row_scale, stacked("upper") / row_scale
        self.is_equality = (np.arange(self.m) < self.free_end) & (self.curvature == 0)

        units = guess_units(self, K, P, tier)
        self.is_far, self._far = (
            units.is_far,
            (K[units.is_far], self.c[units.is_far]) if units.is_far.any() else None,
        )
        if self._far:  # They stay as constants that always hold.
            K.data[np.repeat(self.is_far, np.diff(K.indptr))] = 0.0
            K.eliminate_zeros()
        self._rescale(units, P)
        self.K, self.P = as_operator(K), None if P is None else SparseOperator(P)

    def _rescale(self, units: Units, P: Sparse | None) -> None:
        """Independent parts may each have a unit of x, and one of y."""
        (x, y), (x_of_row, y_of_row) = units.of_columns, units.of_rows
        self.c = np.where(self.is_far, -units.usual * self._identity, self.c / x_of_row)
        self.q, self.weight = self.q / y, self.weight * x / y
        self.curvature = self.curvature * y_of_row / x_of_row
        self.lower, self.upper = self.lower / y_of_row, self.upper / y_of_row
        if P is not None:
            P.data *= np.broadcast_to(x / y, self.n)[P.indices]
        self._x_unit, self.row_scale = x, self.row_scale * y_of_row * ~self.is_far

    @cached_property
    def _identity(self) -> Array:
        return np.append(np.ones(self.scalar_end), self.e[self.orthant_size :])

    def slacks(self, s: Array) -> Array:
        """How deep each row of K x + c lies inside its constraint, or on the flat of its hinge."""
        slack, (dims, ranks) = np.zeros(self.m), self.cones.layout()
        scalars = slice(self.free_end, self.scalar_end)
        slack[scalars] = -s[scalars] * (self.lower[scalars] == 0)
        if ranks.size:
            values = self.cones.eigenvalues(-s[self.symmetric_rows])
            least = np.minimum.reduceat(values, ranks.cumsum() - ranks)
            slack[self.symmetric_rows] = np.repeat(least, dims)
            slack[self.scalar_end : self.ball_end] = 0.0
        return slack

    @property
    def has_far_rows(self) -> bool:
        return self._far is not None and self._far[0].nnz > 0

    def breaks_far_rows(self, x: Array) -> bool:
        if self._far is None:
            return False
        s = np.zeros(self.m)
        s[self.is_far] = self._far[0] @ (self._x_unit * x) + self._far[1]
        return bool(self.slacks(s).min() < 0)

    def _equilibrate(self, K: Sparse) -> tuple[Array, Array]:
        """Scale K in place. The rows of one cone share a factor, which keeps it a cone."""
        groups = self.starts
        row_scale, column_scale = np.ones(self.m), np.ones(self.n)
        if passes := min(BALANCING_WORK // (K.nnz + 1), 500) // 5 * 5:
            starts, logs = K.indptr[groups], np.log(np.abs(K.data) + 1e-300)
            column = np.zeros(self.n)
            balance_logarithms(starts, K.indices, logs, passes, column, np.empty((2, self.n)))
            # Without units to remove, balancing chases small entries or drifts along a chain.
            before, after = (_spread(starts, v) for v in (logs, logs + column[K.indices]))
            if (before > 2 * after + 0.5) != self.is_contrary:
                column_scale = np.exp(np.clip(column, -100, 100))
        passes = RUIZ_PASSES if K.nnz < 1e5 else 1
        equilibrate(
            K.indptr, K.indices, K.data, groups, passes, row_scale, column_scale, np.empty(self.n)
        )
        return row_scale, column_scale

    def hessian_times(self, x: Array) -> Array:
        product = self.weight * x
        return self.P.apply(x, product, product) if self.P else product

    def F(self, y: Array) -> Array:
        """The change in u for a change in y, which is zero where a ball holds its radius."""
        scalars = y[self.free_end : self.scalar_end]
        intervals = y[self.nonnegative_end : self.scalar_end]
        return np.concatenate([scalars, -intervals, y[self.scalar_end :]])

    def gather(self, d: Array, upper_sign: float = -1.0) -> Array:
        """F'd. With `upper_sign` = 1 the two ends of each interval add up instead."""
        middle = self.scalar_end - self.free_end
        y = np.concatenate([np.zeros(self.free_end), d[:middle], d[self.orthant_size :]])
        y[self.nonnegative_end : self.scalar_end] += upper_sign * d[middle : self.orthant_size]
        y[self.ball_heads] = 0.0
        return y

    def point(self, x: Array, y: Array) -> Point:
        """The point of the form."""
        full = np.zeros(self.terms.size)
        full[self.moving] = self.column_scale * self._x_unit * x
        y, squares = self.row_scale * y, self.terms.squares
        duals = self.terms.block_duals(y)
        for j, block in enumerate(self.form.blocks):
            Y = block.set  # Rounding, or a multiplier that has not converged, leaves y outside.
            if Y.has_projection and (Y.box or Y.is_bounded or Y.norm_cone):
                duals[j] = Y.project(duals[j], 0.0)
        return Point(
            self.origin + full[: self.form.size], duals, y[squares.span] if squares else None
        )


def _spread(starts: Index, logs: Array) -> float:
    """The root mean square of the logarithms about the mean of their own row."""
    row = row_of_entries(starts)
    counts = np.bincount(row)[row]
    deviations = (logs - np.bincount(row, logs)[row] / counts)[counts > 1]
    return float(np.sqrt(np.mean(deviations**2))) if deviations.size else 0.0


def _scaled_square(P: Sparse, scale: Array) -> Sparse:
    """diag(scale) P diag(scale), padded with zeros to the size of `scale`."""
    indptr = np.pad(P.indptr, (0, scale.size - P.shape[0]), mode="edge")
    data = P.data * scale[P.indices] * scale[row_of_entries(P.indptr)]
    return csr(data, P.indices, indptr, scale.size)
