"""Which terms a first-order method takes in its primal step, and that step."""

import numpy as np

from ...arrays import Array, Index, is_uniform
from ...kernels.scalar_prox import KINK
from ...problem.block import Block
from ...problem.form import Form, Point
from ...problem.functions import Coupling, Separable
from ...problem.sets import DualSet
from .chain import find_chain


class Splitting:
    """Blocks that select entries of x are absorbed into the prox of G, which gives exact zeros.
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
            out[index] = ((trial - block.set.project(trial, sigma)) / sigma - block.c) / scale
        G.confine(out, damping)

    def point(self, state: Point, rho: float, gradient: Array | None = None) -> Point:
        """Complete the dual point with the best y for each absorbed block. The `gradient` of all
        other terms may be known."""
        x, known = state.x, dict(zip(self.dual, state.y, strict=True))
        if self.chain:
            known[self.chain.block] = self.chain.y
        if self.G and self.absorbed:
            G, gradient = self.G, self.form.gradient(x, known) if gradient is None else gradient
            for block in self.absorbed:
                index, scale = _selection(block)
                Y, s = block.set, block.affine(x)
                sigma = (self.form.gamma or rho) / scale**2
                if Y.loss:  # Its y can cancel the whole gradient, which leaves a true gap.
                    sigma = G.weight[index] / scale**2 + 1e-9 * sigma.min()
                y_j = Y.project(sigma * s - gradient[index] / scale, sigma)
                is_at_bound = ((x == G.lower) | (x == G.upper))[index] & (s != 0)
                if is_at_bound.any() and (Y.box or Y.loss):  # The bound's multiplier adjusts.
                    y_j[is_at_bound] = Y.subgradient(s)[is_at_bound]
                known[block] = y_j
        return Point(x, [known[block] for block in self.form.blocks])

    def scalar_term(self) -> tuple[int, list[Array]] | None:
        """The absorbed blocks as a kind of `kernels.scalar_prox`, with its place and parameters."""
        if all(block.set.box for block in self.absorbed):
            return KINK, [*kinks(self.absorbed, self.form.size)]
        kinds, (at, p, q) = set(), np.zeros((3, self.form.size))
        for block in self.absorbed:
            (index, scale), loss = _selection(block), block.set.loss
            if not loss or scale.max() > 0 or (own := loss.scalar_term(-scale)) is None:
                return None
            at[index], (kind, p[index], q[index]) = -block.c / scale, own
            kinds.add(kind)
        return (kind, [at, p, q]) if len(kinds) == 1 else None


def kinks(blocks: list[Block], size: int) -> tuple[Array, Array, Array]:
    """The place of each kink and the slopes to either side, for intervals on distinct entries."""
    at, left, right = np.zeros((3, size))
    for block in blocks:
        if box := block.set.box:
            index, scale = _selection(block)
            ends = scale * box.lower, scale * box.upper
            at[index] = -block.c / scale
            left[index], right[index] = np.minimum(*ends), np.maximum(*ends)
    return at, left, right


def term_work(block: Block) -> float:
    """The cost of one dual step on a block, with its products."""
    return 8000 + 2 * block.K.work + block.set.work


def _selection(block: Block) -> tuple[Index, Array]:
    assert block.K.selection is not None
    return block.K.selection


def _priority(Y: DualSet, is_strongly_convex: bool) -> int:
    """A loss with a domain goes first, since its prox keeps x inside. Simple sets come next,
    except that accelerated steps do better with the costlier norm in the prox."""
    if Y.loss and Y.loss.domain:
        return 0
    return 2 if Y.box or Y.balls else 1 if is_strongly_convex and Y.is_norm else 3


def _absorbable(form: Form, G: Separable) -> list[Block]:
    """Blocks on disjoint entries whose joint prox with G is exact."""
    is_taken = np.zeros(form.size, bool)
    for region in G.regions:
        is_taken[region.index] = True
    chosen = []
    for block in sorted(form.blocks, key=lambda block: _priority(block.set, form.gamma > 0)):
        Y = block.set
        if not Y.has_projection or block.K.selection is None:
            continue
        index, scale = block.K.selection
        is_exact = bool(Y.loss) or (Y.is_bounded and not Y.is_curved)
        if Y.groups is not None:
            is_exact &= not np.isfinite([G.lower[index], G.upper[index]]).any()
        if Y.groups is not None and Y.loss:
            is_exact &= bool(Y.loss.domain) and not G.weight[index].any()
        elif Y.groups is not None:
            for values in (np.abs(scale), G.weight[index]):
                is_exact &= is_uniform(values) or np.allclose(Y.level(values), values, 1e-14, 0)
        if is_exact and not is_taken[index].any() and np.bincount(index).max(initial=0) == 1:
            is_taken[index] = True
            chosen.append(block)
    return chosen
