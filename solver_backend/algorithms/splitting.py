"""Which terms a first-order method takes in its primal step, and that step."""

import numpy as np

from ..arrays import Array, Index, is_uniform
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Coupling, Separable
from .chain import find_chain


class Splitting:
    """Blocks on plain entries of x are absorbed into the prox of G, which gives exact zeros.
    So is a chain of differences, if no other block is left.
    The coupled part of G is taken by its gradient (Condat, 2013; Vu, 2013).

    With `literal`, neither is done: the step is the prox of G, as in the paper.
    """

    def __init__(self, form: Form, literal: bool) -> None:
        self.form = form
        self.G = None if literal and form.G.coupling else form.G.separable
        """The part of G whose step is taken entry by entry, unless the step is G's own prox."""
        self.coupling = form.G.coupling if self.G else Coupling()
        self.is_literal = literal
        self.absorbed = _absorbable(form, self.G) if self.G and not literal else []
        self.dual = [block for block in form.blocks if block not in self.absorbed]
        self.chain = None
        if self.G and not literal and len(self.dual) == 1:
            self.chain = find_chain(self.G, self.dual[0], self.absorbed)
            self.dual = [] if self.chain else self.dual

    @property
    def work(self) -> float:
        G = self.form.G
        work = 6000 + 2.0 * G.size + sum(term_work(block) for block in self.absorbed)
        work += sum(8000 + 2 * K.work for K in G.coupling.operators)
        if G.separable:
            per_entry = 1 if G.separable.whole_ball else 10
            work += sum(15000 + per_entry * region.index.size for region in G.separable.regions)
        return work + (self.chain.work if self.chain else 0.0)

    def step(self, x: Array, Kty: Array, rho: float, columns: Array | None, out: Array) -> None:
        """out = the primal step from x of length 1 / (rho columns). Overwrites `Kty`."""
        G = self.G
        if G is None:
            out[:] = self.form.G.minimise(x, Kty, rho)
            return
        self.coupling.add_gradient(x, Kty)
        G.free_step(x, Kty, rho, columns, out)
        damping = rho if columns is None else rho * columns
        if self.chain:
            out[:] = self.chain.prox(out, damping + G.weight)
        for block in self.absorbed:
            index, scale = _selection(block)
            sigma = (damping + G.weight)[index] / scale**2
            trial = sigma * (scale * out[index] + block.c)
            out[index] = ((trial - block.set.project(trial)) / sigma - block.c) / scale
        G.confine(out, damping)

    def point(self, state: Point, rho: float) -> Point:
        """Complete the dual point with the best y for each absorbed block."""
        x, known = state.x, dict(zip(self.dual, state.y, strict=True))
        if self.chain:
            known[self.chain.block] = self.chain.y
        if self.G and self.absorbed:
            G, gradient = self.G, np.zeros(x.size)
            for block, y_j in known.items():
                block.K.add_adjoint(y_j, gradient)
            G.add_gradient(x, gradient)
            self.coupling.add_gradient(x, gradient)
            for block in self.absorbed:
                index, scale = _selection(block)
                s = block.affine(x)
                y_j = block.set.project(
                    (self.form.gamma or rho) * s / scale**2 - gradient[index] / scale
                )
                if (box := block.set.box) and G.is_boxed:
                    # At a bound, the bound takes up the gradient.
                    is_held = ((x == G.lower) | (x == G.upper))[index] & (s != 0)
                    y_j[is_held] = np.where(s > 0, box.upper, box.lower)[is_held]
                known[block] = y_j
        return Point(x, [known[block] for block in self.form.blocks])


def term_work(block: Block) -> float:
    """The cost of one dual step on a block, with its products."""
    return 8000 + 2 * block.K.work + block.set.work


def _selection(block: Block) -> tuple[Index, Array]:
    assert block.K.selection is not None
    return block.K.selection


def _absorbable(form: Form, G: Separable) -> list[Block]:
    """Blocks on disjoint entries whose joint prox with G is exact, simplest sets first."""
    is_taken = np.zeros(form.size, bool)
    for region in G.regions:
        is_taken[region.index] = True
    chosen = []
    for block in sorted(form.blocks, key=lambda block: not (block.set.box or block.set.balls)):
        Y = block.set
        if not Y.has_projection or block.K.selection is None:
            continue
        index, scale = block.K.selection
        is_exact = Y.is_bounded and not Y.is_curved
        if not Y.box:
            is_exact &= not np.isfinite([G.lower[index], G.upper[index]]).any()
            for values in (np.abs(scale), G.weight[index]):
                is_exact &= is_uniform(values) or np.allclose(Y.level(values), values, 1e-14, 0)
        if is_exact and not is_taken[index].any() and np.bincount(index).max(initial=0) == 1:
            is_taken[index] = True
            chosen.append(block)
    return chosen
