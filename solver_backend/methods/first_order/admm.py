"""The alternating direction method of multipliers (Boyd et al., 2011), where its steps are exact.

If every block only picks entries, as overlapping groups and the nuclear norm do, K'K is diagonal.
Then one eigendecomposition of the data's smaller Gram matrix serves for every rho, so the
conditioning of the data does not matter, and rho can follow the iterates freely.
"""

from math import inf, sqrt

import numpy as np

from ...arrays import Array, is_uniform
from ...estimate import Estimate
from ...kernels.linear import dot
from ...linalg import BLAS_FLOP
from ...problem.block import Block
from ...problem.form import Form, Point
from ...problem.guesses import primal_weight
from ...problem.operators import Operator
from ..algorithm import Task, Unsuitable
from ..features import Features
from .base import FirstOrder
from .splitting import Splitting, term_work

RELAX = 1.8
WINDOW = 5  # The fewest iterations between two changes of rho.
MOST_CHANGE = 4.0
COSTLY_PROJECTION = 20  # Work per entry, from which fewer iterations pay for slower ones.


class LeastSquares:
    """Minimises |B x + d|^2 / 2 + rho x'D x / 2 - <r, x> for any rho."""

    def __init__(self, B: Operator, D: Array) -> None:
        self.B, self.D, (m, n) = B, D, B.shape
        self.is_wide, root = m < n, np.sqrt(D)
        gram = B.T.gram(1 / D) if self.is_wide else B.gram(np.ones(m)) / root / root[:, None]
        values, vectors = np.linalg.eigh(gram)
        self.values = np.maximum(values, 0.0)
        self.vectors = vectors if self.is_wide else vectors / root[:, None]

    def minimise(self, r: Array, d: Array, rho: float) -> Array:
        B, U, x = self.B, self.vectors, r / (rho * self.D)
        if self.is_wide:  # By Woodbury's identity.
            return x - B.adjoint(U @ (B.apply(x, d) @ U / (self.values + rho))) / self.D
        return x - U @ (B.adjoint(B.apply(x, d)) @ U / (self.values + rho))


class Admm(FirstOrder):
    """Each block has a copy z of its rows and their multiplier y. With squares in G, so has x,
    whose copy takes the prox of the rest of G. The state is v = y + rho z."""

    name = "admm"

    def __init__(self, task: Task) -> None:
        form = task.form
        self.splitting = splitting = task.features.splitting
        if not _applies(splitting):
            raise Unsuitable(
                'algorithm="admm" needs norms or constraints on plain entries that overlap, with '
                'at most a sum of squares of stored data beside them. Use algorithm="auto".'
            )
        super().__init__(task, _work(splitting))
        self.blocks, B = splitting.dual, form.G.coupling.B
        self.row_squares = list(map(_mean_row_square, self.blocks))
        self.D = _diagonal(splitting) + bool(B)
        self.squares = B and task.clock.wait_for(lambda: LeastSquares(B, self.D), _set_up_work(B))
        self.kernel = "eigenvectors of the data" if B else "diagonal"
        self.uncoupled = Splitting(Form(form.G.uncoupled(), splitting.absorbed), literal=False)
        self.x, known = task.start.point.x, dict(zip(form.blocks, task.start.point.y, strict=True))
        self.z = [block.affine(self.x) for block in self.blocks] + [self.x] * bool(B)
        self.y = [known[block] for block in self.blocks]
        if B:
            slope = np.zeros(form.size)
            form.G.coupling.add_gradient(self.x, slope)
            for block, y in zip(self.blocks, self.y, strict=True):
                block.K.add_adjoint(y, slope)
            self.y, self.row_squares = [*self.y, -slope * task.is_warm], [*self.row_squares, 1.0]
        curvature = float(self.squares.values.sum()) / form.size if self.squares else 0.0
        self.rho = curvature or primal_weight(form, self.x, sqrt(max(self.row_squares)))
        self._anchor = (self.y, self.z, 0)

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._step()
            self.iteration += 1
            if self.iteration - self._anchor[2] >= max(WINDOW, self.iteration / 10):
                self._rebalance()

    def _step(self) -> None:
        rho, r = self.rho, np.zeros(self.x.size)
        copies = list(zip(self.y, self.z, rho / np.array(self.row_squares), strict=True))
        for block, (y, z, sigma) in zip(self.blocks, copies, strict=False):
            block.K.add_adjoint(sigma * (z - block.c) - y, r)
        x = np.empty(r.size)
        if self.squares:
            r += rho * self.z[-1] - self.y[-1]
            x = self.squares.minimise(r, self.task.form.G.coupling.d, rho)
        else:
            self.uncoupled.step(np.zeros(r.size), -r, rho, self.D, x)
        self.x, self.y, self.z = x, [], []
        for block, (y, z, sigma) in zip(self.blocks, copies, strict=False):
            v = y + sigma * (z + RELAX * (block.affine(x) - z))
            self.y.append(block.set.project(v, sigma))
            self.z.append((v - self.y[-1]) / sigma)
        if self.squares:
            y, z, _ = copies[-1]
            v, self.x = y + rho * (z + RELAX * (x - z)), np.empty(r.size)
            self.uncoupled.step(np.zeros(r.size), -v, rho, None, self.x)
            self.y.append(v - rho * self.x)
            self.z.append(self.x)

    def _rebalance(self) -> None:
        """Move rho towards the value at which y and z move equally far."""
        (y, z, _), dual, primal = self._anchor, 0.0, 0.0
        for j, square in enumerate(self.row_squares):
            dy, dz = self.y[j] - y[j], self.z[j] - z[j]
            dual, primal = dual + dot(dy, dy) * square, primal + dot(dz, dz) / square
        wanted = sqrt(dual / primal) if primal else inf if dual else 0.0
        self.rho *= float(np.clip(sqrt(wanted / self.rho), 1 / MOST_CHANGE, MOST_CHANGE))
        self._anchor = (self.y, self.z, self.iteration)

    def candidates(self) -> list[Point]:
        return [self.splitting.point(Point(self.x, self.y[: len(self.blocks)]), self.rho)]

    @staticmethod
    def estimate(features: Features) -> Estimate | None:
        form, splitting, B = features.form, features.splitting, features.form.G.coupling.B
        are_selections = all(block.set.is_bounded and block.K.is_thin[0] for block in form.blocks)
        if not (
            (B or any(map(_is_costly, form.blocks))) and are_selections and _applies(splitting)
        ):
            return None
        if not B and len(form.blocks) == 1:
            return None  # Nothing overlaps.
        if form.gamma and not (B or any(_is_costly(b) or b.c.any() for b in splitting.dual)):
            return None  # The costly norm is in the prox, where acceleration takes fewer steps.
        reason = "the norms overlap, but each only picks entries"
        own = features.first_order(5e4 + _work(splitting), 80, reason)
        if not B:
            return own
        return own._replace(setup=_set_up_work(B), bytes=own.bytes + 24 * min(B.shape) ** 2)


def _is_costly(block: Block) -> bool:
    return block.set.work > COSTLY_PROJECTION * block.set.size


def _mean_row_square(block: Block) -> float:
    return float(np.square(block.K.row_sums).mean()) or 1.0


def _applies(splitting: Splitting) -> bool:
    G, B, dual = splitting.G, splitting.coupling.B, splitting.dual
    if not (G and dual) or splitting.coupling.P:
        return False
    if not all(b.set.has_projection and b.K.is_stored and b.K.is_thin[0] for b in dual):
        return False
    if B:
        return B.is_stored
    is_separate = not G.regions and all(block.set.groups is None for block in splitting.absorbed)
    return bool((D := _diagonal(splitting)).all()) and (is_separate or is_uniform(D))


def _diagonal(splitting: Splitting) -> Array:
    """The diagonal of K'K, with the rows of each block scaled to unit size."""
    D = np.zeros(splitting.form.size)
    for block in splitting.dual:
        block.K.magnitude.add_adjoint(block.K.row_sums / _mean_row_square(block), D)
    return D


def _work(splitting: Splitting) -> float:
    B = splitting.coupling.B
    own = splitting.work + (0.3 * min(B.shape) ** 2 if B else 0.0)
    return own + sum(term_work(block) + 8 * block.set.size for block in splitting.dual)


def _set_up_work(B: Operator) -> float:
    order = min(B.shape)
    return BLAS_FLOP * order**2 * (max(B.shape) + 30 * order)
