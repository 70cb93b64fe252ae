"""Every term of a form as rows of the few kinds that Newton's method treats directly."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...arrays import Array, Sparse, as_sparse, csr, join
from ...cones import Orthant, Product, SecondOrder, Semidefinite
from ...problem.block import Block
from ...problem.form import Form
from ...problem.functions import Separable
from ...problem.functions.regions import bound_constraints
from ...problem.sets import DualSet


class Kind(IntEnum):
    """What a row's y ranges over, in the order that the rows are stacked."""

    FREE = 0
    NONNEGATIVE = 1
    INTERVAL = 2
    BALL = 3
    SECOND_ORDER = 4
    SEMIDEFINITE = 5
    NONSYMMETRIC = 6


KINDS = {Orthant: Kind.NONNEGATIVE, SecondOrder: Kind.SECOND_ORDER, Semidefinite: Kind.SEMIDEFINITE}


@dataclass
class Rows:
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
    start: int = 0
    """Where they come in the stack."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.c.size)


class Terms:
    """Collects the rows of a form.

    A set that is a slice A u = b of a cone gets the multiplier z as further unknowns, with the
    cost b'z, and its rows become E'(K x + c) - A'z, on the whole cone.
    """

    def __init__(self, form: Form, G: Separable) -> None:
        n = self.size = form.size
        self.costs = [G.linear]
        self.of_block = [self._add(block) for block in form.blocks]
        self.rows = [rows for parts, _ in self.of_block for rows in parts]
        moving = np.flatnonzero(G.lower < G.upper)
        bounds = bound_constraints(moving, G.lower[moving], G.upper[moving], n)
        for block in bounds + [block for region in G.regions for block in region.constraints(n)]:
            self.rows += self._add(block)[0]
        B = form.G.coupling.B
        self.squares = Rows(Kind.FREE, B.matrix, form.G.coupling.d, curvature=1.0) if B else None
        self.rows += [self.squares] if self.squares else []
        if self.size == n and not moving.size:  # LAPACK takes no empty matrices.
            self.size, self.costs = n + 1, [G.linear, np.zeros(1)]
        self.rows.sort(key=lambda rows: rows.kind)
        for previous, rows in zip(self.rows, self.rows[1:], strict=False):
            rows.start = previous.span.stop

    def of_kind(self, *kinds: Kind) -> list[Rows]:
        return [rows for rows in self.rows if rows.kind in kinds]

    def block_duals(self, y: Array) -> list[Array]:
        """Each block's y, from the y of the stack."""
        duals = []
        for parts, E in self.of_block:
            u = join([y[rows.span] for rows in parts])
            duals.append(u if E is None else E @ u)
        return duals

    def _add(self, block: Block) -> tuple[list[Rows], Sparse | None]:
        Y, K, c = block.set, block.K.matrix, block.c
        if Y.box and Y.is_bounded:
            return [Rows(Kind.INTERVAL, K, c, None, *Y.box)], None
        if Y.box:
            kind = Kind.FREE if np.isinf(Y.box.lower).all() else Kind.NONNEGATIVE
            return [Rows(kind, K, c, curvature=Y.box.curvature)], None
        if Y.exponents is not None:
            return [Rows(Kind.NONSYMMETRIC, K, c, Y)], None
        cone, A, b, E = Y.lifting()
        K, c = _lift(E, K), E.T @ c
        if Y.balls:
            return [
                Rows(Kind.BALL, K, c, cone, upper=np.repeat(Y.balls.radius, cone.layout()[0]))
            ], E
        if b.size:
            K = as_sparse(sp.hstack([csr(K.data, K.indices, K.indptr, self.size), -A.T]))
            self.size += b.size
            self.costs.append(b)
        product = Product(cone)
        is_whole = len(product.factors) == 1
        return [
            Rows(KINDS[type(factor)], K if is_whole else K[at], c[at], factor)
            for factor, at in zip(product.factors, product.slices, strict=True)
        ], E


def has_rows(Y: DualSet) -> bool:
    return Y.has_lifting or Y.exponents is not None


def _lift(E: Sparse, K: Sparse) -> Sparse:
    """E'K."""
    is_identity = E.shape[0] == E.shape[1] == E.nnz and (E.data == 1).all()
    return K if is_identity and (np.diff(E.indices) == 1).all() else as_sparse(E.T.tocsr() @ K)
