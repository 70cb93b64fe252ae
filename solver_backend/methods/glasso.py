"""The graphical lasso, by block coordinate ascent on its dual (Friedman, Hastie, Tibshirani, 2008).

The least of <S, X> - log det X plus kinks at zero is the most log det W over W in a box about S,
and X is the inverse of W. An entry of X that is held to one sign, or to zero, opens that box.
Where X is dense or W nearly singular, sweeps cost more than inverses, and gradient steps take over.
"""

from functools import cached_property

import numpy as np

from ..arrays import ZERO, Array, Index, largest
from ..certificate.certificate import Certificate
from ..estimate import Estimate
from ..kernels.covariance import ascend
from ..linalg import BLAS_FLOP
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.sets.dual_set import Box
from .algorithm import Algorithm, Task, Unsuitable
from .determinant_ascent import DeterminantAscent
from .features import Features

MOST_PASSES = 200  # For one row.
ACCURACY = 0.01  # Of each lasso, relative to how far W last moved.
STEPS_PER_SWEEP = 10  # Gradient steps, whose work a sweep may take.
PATIENCE = 200  # Eigendecompositions, which is about what `recentred` takes on a hard instance.


class Glasso(Algorithm):
    """Works on W scaled to a unit diagonal, so the units of the variables do not matter."""

    name, kernel = "glasso", "coordinate descent"
    _ascent: DeterminantAscent | None

    def __init__(self, task: Task) -> None:
        if not (block := _log_det(task.form)):
            raise Unsuitable(
                'algorithm="glasso" needs log_det of one symmetric variable, with only a linear '
                'cost, 1-norms of its entries, and signs or zeros beside it. Use algorithm="auto".'
            )
        self.form, self.block, G, loss = task.form, block, task.form.G.separable, block.set.loss
        assert G and loss and loss.matrices and block.K.selection
        self.cone, self.weight = loss.matrices, loss.weight[0]
        self.index, scale = block.K.selection
        self.is_auto = task.settings.algorithm == "auto"
        self.scale, self.linear = -scale, G.linear
        self.kinks = [one for one in task.form.blocks if one is not block]
        self.left, self.right = sum(map(_slopes, self.kinks), np.zeros((2, G.linear.size)))
        lower = self._matrix(np.where(G.lower == 0, -np.inf, G.linear + self.left))
        upper = self._matrix(np.where(G.upper == 0, np.inf, G.linear + self.right))
        self.units = np.sqrt(np.outer(upper.diagonal(), upper.diagonal()))
        self.lower, self.upper = lower / self.units, upper / self.units
        np.fill_diagonal(self.lower, 1.0)
        self._first = self._start(self._matrix(G.linear) / self.units)
        self.W, self._ascent = self._first.copy(), None
        self.beta, self.move, self.spent = np.zeros_like(self.W), 1.0, 0.0
        self.work, self.budget = 1e4 + self.cone.order**3, PATIENCE * loss.work

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        if not (block := _log_det(features.form)):
            return None
        sweep = 1e4 + (2 * block.set.size) ** 1.5
        return features.first_order(sweep, 10, "it is a graphical lasso")

    def _matrix(self, slope: Array) -> Array:
        """A slope in x as one in X, over the weight of the loss."""
        matrix = self.cone.unpack(slope[self.index] / self.scale)[0]
        return np.ascontiguousarray(matrix) / self.weight

    def _start(self, S: Array) -> Array:
        """S, shrunk towards the identity as far as the box allows, which makes it definite."""
        nearest = np.clip(0.0, self.lower, self.upper)
        np.fill_diagonal(nearest, 0.0)
        W = np.clip(largest(nearest[S != 0] / S[S != 0]) * S, self.lower, self.upper)
        np.fill_diagonal(W, 1.0)
        return W

    def advance(self, iterations: int) -> None:
        order = self.cone.order
        step_work = 1e5 + order**2 * (50 + 2 * BLAS_FLOP * order)
        for _ in range(iterations):
            if self._ascent:
                self.move, self.spent = self._ascent.step(), self.spent + step_work
                continue
            before, most = self.W.copy(), STEPS_PER_SWEEP * step_work
            box, tolerance = (self.lower, self.upper), ACCURACY * min(self.move, 0.1)
            work = ascend(self.W, *box, self.beta, tolerance, MOST_PASSES, most, np.empty(order))
            self.move, self.spent = largest(self.W - before), self.spent + work
            if work > most:
                self._ascent = DeterminantAscent(self._first, *box)
                self.kernel, self.work = "projected gradients", step_work

    def candidates(self) -> list[Point]:
        if self._ascent:
            X, W = self._ascent.sparse_inverse(), self._ascent.W
        else:  # Where X is not zero, W is put on its bound, so the gap is of second order.
            X = (np.eye(len(self.W)) - self.beta) / (1 - (self.W * self.beta).sum(axis=1))[:, None]
            X = (X + X.T) * (X * X.T > 0) / 2
            W = np.where(X > 0, self.upper, np.where(X < 0, self.lower, self.W))
        y = self.weight * self.cone.pack(np.clip(W, self.lower, self.upper) * self.units)
        x, slope = np.empty((2, self.form.size))
        x[self.index] = self.cone.pack(X / self.units) / self.scale
        slope[self.index] = y * self.scale
        share = np.nan_to_num((slope - self.linear - self.left) / (self.right - self.left)).clip(
            0, 1
        )
        duals = {block: _dual(block, share) for block in self.kinks} | {self.block: y}
        is_finite = np.isfinite(x).all() and np.isfinite(y).all()
        return [Point(x, [duals[block] for block in self.form.blocks])] if is_finite else []

    def observe(self, certificate: Certificate) -> None:
        is_over = not 0 < self.move < 2 or self.spent > self.budget
        self.is_outpaced = is_over and self.is_auto and not self._has_no_minimiser
        self.is_stalled = not self.is_outpaced and (is_over or self._has_no_minimiser)
        self.spent += self.budget / PATIENCE

    @cached_property
    def _has_no_minimiser(self) -> bool:
        """A variance is not positive, or there is no penalty and S is singular."""
        if not (np.isfinite(self.units).all() and self.units.all()):
            return True
        is_fixed = np.array_equal(self.lower, self.upper)
        return bool(is_fixed and np.linalg.eigvalsh(self.lower)[0] < ZERO)

    def stride(self) -> int:
        return 2 * STEPS_PER_SWEEP if self._ascent else 3 if self.move > 0.01 else 2


def _log_det(form: Form) -> Block | None:
    """The block of the determinant, if the form is of this kind."""
    G, found = form.G.separable, [b for b in form.blocks if b.set.loss and b.set.loss.matrices]
    if not G or len(found) != 1 or form.G.coupling or G.regions or G.weight.any():
        return None
    for block in form.blocks:
        is_kink = block.set.box and block.set.is_bounded and not block.set.is_curved
        is_plain = block.K.selection or (is_kink and block.K.is_stored and block.K.is_thin[0])
        if block.c.any() or not (is_plain and (is_kink or block in found)):
            return None
    (block,), bounds = found, np.abs([G.lower, G.upper])
    assert block.K.selection and block.set.loss
    index, scale = block.K.selection
    is_whole = index.size == form.size == np.unique(index).size and block.set.loss.count == 1
    has_signs_only = ((bounds == 0) | (bounds == np.inf)).all()
    return block if is_whole and has_signs_only and scale.max() < 0 else None


def _rows(block: Block) -> tuple[Index, Array, Box]:
    """The entry in each row of a kink and its factor, which is zero for a row that is masked."""
    assert block.set.box
    return block.K.leading_columns, block.K.apply(np.ones(block.K.shape[1])), block.set.box


def _slopes(block: Block) -> Array:
    """Those of the block in each entry of x, to the left of zero and to the right."""
    index, scale, box = _rows(block)
    ends = np.sort([scale * box.lower, scale * box.upper], axis=0)
    return np.array([np.bincount(index, end, block.K.shape[1]) for end in ends])


def _dual(block: Block, share: Array) -> Array:
    """The y whose slope in each entry lies that share of the way from left to right."""
    index, scale, box = _rows(block)
    return box.lower + np.where(scale > 0, share[index], 1 - share[index]) * (box.upper - box.lower)
