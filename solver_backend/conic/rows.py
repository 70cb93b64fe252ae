"""Every term of a form as rows of the few kinds that a conic method treats directly."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Array, Sparse, as_sparse, csr, join
from ..cones import Orthant, Product, SecondOrder, Semidefinite
from ..kept import Kept
from ..problem.block import Block
from ..problem.form import Form
from ..problem.functions import Separable
from ..problem.functions.regions import Region, bound_constraints
from ..problem.operators import Operator
from ..problem.sets import DualSet


class Kind(IntEnum):
    """What a row's y ranges over, in the order that the rows are stacked."""

    FREE = 0
    INTERVAL = 1
    BALL = 2
    SECOND_ORDER = 3
    SEMIDEFINITE = 4
    NONSYMMETRIC = 5
    NONNEGATIVE = 6


KINDS = {Orthant: Kind.NONNEGATIVE, SecondOrder: Kind.SECOND_ORDER, Semidefinite: Kind.SEMIDEFINITE}


@dataclass
class ConeRows:
    """The term max of <K x + c, y> - curvature y^2 / 2 over y of one kind.

    A ball has an empty first row, where y holds the radius, so that it lies as its cone does.
    """

    kind: Kind
    K: Sparse
    c: Array
    cone: Any = None
    """The algebra, or for nonsymmetric cones the dual set."""
    lower: Array | float = 0.0
    """The lower end of an interval."""
    upper: Array | float = 0.0
    """The upper end of an interval, or the radius in each row of a ball."""
    curvature: Array | float = 0.0
    dual_map: Callable[[Array], Array] = np.asarray
    """From the y of these rows to that of the rows as they were given."""
    start: int = 0
    """Where they come in the stack."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.c.size)


class RowStack:
    """Collects the rows of a form.

    A set that is a slice A u = b of a cone gets the multiplier z as further unknowns, with the
    cost b'z, and its rows become E'(K x + c) - A'z, on the whole cone.
    """

    def __init__(self, form: Form, G: Separable, kept: Kept) -> None:
        n = self.size = form.size
        self._kept = kept
        self.costs = [G.linear]
        self.of_block = [self._add(block) for block in form.blocks]
        self.rows = [rows for parts, _ in self.of_block for rows in parts]
        moving = np.flatnonzero(G.lower < G.upper)
        bounds = kept(bound_constraints, moving, G.lower[moving], G.upper[moving], n)
        for block in bounds + kept(_region_blocks, G.regions, n):
            self.rows += self._add(block)[0]
        B = form.G.coupling.B
        self.squares = (
            ConeRows(Kind.FREE, B.matrix, form.G.coupling.d, curvature=1.0) if B else None
        )
        self.rows += [self.squares] if self.squares else []
        self.rows.sort(key=lambda rows: rows.kind)
        for previous, rows in zip(self.rows, self.rows[1:], strict=False):
            rows.start = previous.span.stop

    def of_kind(self, *kinds: Kind) -> list[ConeRows]:
        return [rows for rows in self.rows if rows.kind in kinds]

    def block_duals(self, y: Array) -> list[Array]:
        """Each block's y, from the y of the stack."""
        duals = []
        for parts, E in self.of_block:
            u = join([rows.dual_map(y[rows.span]) for rows in parts])
            duals.append(u if E is None else E @ u)
        return duals

    def _add(self, block: Block) -> tuple[list[ConeRows], Sparse | None]:
        Y, K, c = block.set, block.K.matrix, block.c
        if Y.box and Y.is_bounded:
            return [ConeRows(Kind.INTERVAL, K, c, None, *Y.box)], None
        if Y.box:
            kind = Kind.FREE if np.isinf(Y.box.lower).all() else Kind.NONNEGATIVE
            return [ConeRows(kind, K, c, curvature=Y.box.curvature)], None
        if Y.exponents is not None:
            return [ConeRows(Kind.NONSYMMETRIC, K, c, Y)], None
        parts, E, b = self._kept(_lifted, Y, block.K, self.size)
        c = c if E is None else E.T @ c
        self.size += b.size
        self.costs.append(b)
        return [replace(rows, c=c[at]) for rows, at in parts], E


def _region_blocks(regions: Sequence[Region], n: int) -> list[Block]:
    return [block for region in regions for block in region.constraints(n)]


def _lifted(
    Y: DualSet, operator: Operator, size: int
) -> tuple[list[tuple[ConeRows, slice]], Sparse | None, Array]:
    """The rows without their c, each with its part of E'c; E, unless it is I; and the costs b."""
    cone, A, b, E = Y.lifting()
    is_identity = E.shape[0] == E.shape[1] == E.nnz and (E.data == 1).all()
    lift = None if is_identity and (np.diff(E.indices) == 1).all() else E
    K, none = operator.matrix if lift is None else as_sparse(E.T.tocsr() @ operator.matrix), b[:0]
    if balls := Y.without_curvature().balls:
        radius = np.repeat(balls.radius, cone.layout()[0])
        curvature = E.T @ Y.curvature if Y.is_curved else 0.0
        return (
            [(ConeRows(Kind.BALL, K, none, cone, 0.0, radius, curvature), slice(None))],
            lift,
            none,
        )
    if b.size:
        K = as_sparse(sp.hstack([csr(K.data, K.indices, K.indptr, size), -A.T.tocsr()]))
    product = Product(cone)
    is_whole = len(product.factors) == 1
    parts = [
        (ConeRows(KINDS[type(factor)], K if is_whole else K[at], none, factor), at)
        for factor, at in zip(product.factors, product.slices, strict=True)
    ]
    return parts, lift, b


def is_conic(form: Form) -> bool:
    """Whether the form has a standard form, once its losses are lowered."""
    sets = [block.set for block in form.blocks]
    has_cones = all(Y.loss or Y.has_lifting or Y.exponents is not None for Y in sets)
    return has_cones and bool(form.G.compact or form.G.separable)
