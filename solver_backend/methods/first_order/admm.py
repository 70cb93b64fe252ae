"""The alternating direction method of multipliers (Boyd et al., 2011), where its steps are exact.

If every block only picks entries, as overlapping groups and the nuclear norm do, K'K is diagonal.
Then one eigendecomposition of the data's smaller Gram matrix serves for every rho, so the
conditioning of the data does not matter, and rho can follow the iterates freely.
"""

from math import inf, sqrt

import numpy as np

from ...arrays import Array, is_uniform
from ...kernels.linear import dot
from ...problem.block import Block
from ...problem.form import Form, Point
from ...problem.operators import Operator
from ..algorithm import Task, Unsuitable
from ..newton.condensed import BLAS_FLOP
from .base import FirstOrder
from .splitting import Splitting, term_work

RELAX = 1.8
WINDOW = 5  # The fewest iterations between two changes of rho.
MOST_CHANGE = 4.0
SET_UP = 1000  # Iterations that the eigendecomposition may cost.
DEAR_SET = 20  # The work of a projection for each entry, from which iterations are precious.
LEAST_WORK = 1e5  # Of an iteration. On less, `newton` is as quick.


class Squares:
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
        self.splitting = splitting = Splitting(form, literal=False)
        if not _is_fit(splitting):
            raise Unsuitable(
                'algorithm="admm" needs norms or constraints on plain entries that overlap, with '
                'at most a sum of squares of stored data beside them. Use algorithm="auto".'
            )
        super().__init__(task, _work(splitting))
        self.blocks, B = splitting.dual, form.G.coupling.B
        self.units = list(map(_unit, self.blocks))
        self.D = _diagonal(splitting) + bool(B)
        self.squares = B and task.clock.wait_for(lambda: Squares(B, self.D), _set_up_work(B))
        self.kernel = "eigenvectors of the data" if B else "diagonal"
        self.plain = Splitting(Form(form.G.uncoupled(), splitting.absorbed), literal=False)
        self.x, known = task.start.point.x, dict(zip(form.blocks, task.start.point.y, strict=True))
        self.z = [block.affine(self.x) for block in self.blocks] + [self.x] * bool(B)
        self.y = [known[block] for block in self.blocks]
        if B:
            slope = np.zeros(form.size)
            form.G.coupling.add_gradient(self.x, slope)
            for block, y in zip(self.blocks, self.y, strict=True):
                block.K.add_adjoint(y, slope)
            self.y, self.units = [*self.y, -slope * task.is_warm], [*self.units, 1.0]
        self.rho = self._first_rho()
        self._anchor = (self.y, self.z, 0)

    def _first_rho(self) -> float:
        if self.squares:
            return float(self.squares.values.sum()) / self.x.size or 1.0
        # The rows may all be zero at the start. Those inside the prox then give the unit of x.
        for blocks in (self.blocks, self.task.form.blocks):
            z = [block.affine(self.x) for block in blocks]
            steepest = [block.set.subgradient(s) for block, s in zip(blocks, z, strict=True)]
            if 0 < (rho := _ratio(steepest, z, list(map(_unit, blocks)))) < inf:
                return rho
        return 1.0

    def advance(self, iterations: int) -> None:
        for _ in range(iterations):
            self._step()
            self.iteration += 1
            if self.iteration - self._anchor[2] >= max(WINDOW, self.iteration / 10):
                self._rebalance()

    def _step(self) -> None:
        rho, r = self.rho, np.zeros(self.x.size)
        parts = list(zip(self.y, self.z, [rho / unit for unit in self.units], strict=True))
        for block, (y, z, sigma) in zip(self.blocks, parts, strict=False):
            block.K.add_adjoint(sigma * (z - block.c) - y, r)
        x = np.empty(r.size)
        if self.squares:
            r += rho * self.z[-1] - self.y[-1]
            x = self.squares.minimise(r, self.task.form.G.coupling.d, rho)
        else:
            self.plain.step(np.zeros(r.size), -r, rho, self.D, x)
        self.x, self.y, self.z = x, [], []
        for block, (y, z, sigma) in zip(self.blocks, parts, strict=False):
            v = y + sigma * (z + RELAX * (block.affine(x) - z))
            self.y.append(block.set.project(v, sigma))
            self.z.append((v - self.y[-1]) / sigma)
        if self.squares:
            y, z, _ = parts[-1]
            v, self.x = y + rho * (z + RELAX * (x - z)), np.empty(r.size)
            self.plain.step(np.zeros(r.size), -v, rho, None, self.x)
            self.y.append(v - rho * self.x)
            self.z.append(self.x)

    def _rebalance(self) -> None:
        """Towards the rho at which y and z move equally far."""
        y, z, _ = self._anchor
        moves = list(map(np.subtract, self.y, y)), list(map(np.subtract, self.z, z))
        wanted = _ratio(*moves, self.units)
        self.rho *= float(np.clip(sqrt(wanted / self.rho), 1 / MOST_CHANGE, MOST_CHANGE))
        self._anchor = (self.y, self.z, self.iteration)

    def candidates(self) -> list[Point]:
        return [self.splitting.point(Point(self.x, self.y[: len(self.blocks)]), self.rho)]

    @staticmethod
    def suits(form: Form) -> str | None:
        B = form.G.coupling.B
        is_dear = any(map(_is_dear, form.blocks))
        if not (B or is_dear) or not all(b.set.is_bounded and b.K.is_thin[0] for b in form.blocks):
            return None
        if not _is_fit(splitting := Splitting(form, literal=False)):
            return None
        if form.gamma and not (B or any(_is_dear(b) or b.c.any() for b in splitting.dual)):
            return None  # The dear norm is in the prox, where acceleration takes fewer steps.
        if (work := _work(splitting)) < LEAST_WORK or (B and _set_up_work(B) > SET_UP * work):
            return None
        return "the norms overlap, but each only picks entries"


def _is_dear(block: Block) -> bool:
    return block.set.work > DEAR_SET * block.set.size


def _unit(block: Block) -> float:
    return float(np.square(block.K.row_sums).mean()) or 1.0


def _ratio(y: list[Array], z: list[Array], units: list[float]) -> float:
    dual = sum(dot(one, one) * unit for one, unit in zip(y, units, strict=True))
    primal = sum(dot(one, one) / unit for one, unit in zip(z, units, strict=True))
    return sqrt(dual / primal) if primal else inf if dual else 0.0


def _is_fit(splitting: Splitting) -> bool:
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
    """That of K'K, with each block in its own unit."""
    D = np.zeros(splitting.form.size)
    for block in splitting.dual:
        block.K.magnitude.add_adjoint(block.K.row_sums / _unit(block), D)
    return D


def _work(splitting: Splitting) -> float:
    B = splitting.coupling.B
    own = splitting.work + (0.3 * min(B.shape) ** 2 if B else 0.0)
    return own + sum(term_work(block) + 8 * block.set.size for block in splitting.dual)


def _set_up_work(B: Operator) -> float:
    order = min(B.shape)
    return BLAS_FLOP * order**2 * (max(B.shape) + 30 * order)
