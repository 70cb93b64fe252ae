"""Which terms a first-order method takes in its primal step, and that step."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Index, is_uniform
from ..problem.block import Block
from ..problem.form import Form, Point
from ..problem.functions import Quadratic
from ..problem.sets import Ball, Interval
from .chain import find_chain
from .metric import Metric, balance


class Splitting:
    """Blocks on plain entries of x are absorbed into the prox of G, which gives exact zeros.
    So is a chain of differences, if no other block is left.
    The coupled part of G is taken by its gradient (Condat, 2013; Vu, 2013).

    With `literal`, neither is done: the step is the prox of G, as in the paper.
    """

    def __init__(self, form: Form, literal: bool) -> None:
        self.form = form
        G = form.G
        self.G = G if isinstance(G, Quadratic) and not (literal and G.is_coupled) else None
        """G, if its step can be taken entry by entry."""
        self.absorbed = _absorbable(form, self.G) if self.G and not literal else []
        self.dual = [block for block in form.blocks if block not in self.absorbed]
        self.chain = None
        if self.G and not literal and len(self.dual) == 1:
            self.chain = find_chain(self.G, self.dual[0], self.absorbed)
            self.dual = [] if self.chain else self.dual
        self.metric = Metric()

    def choose_metric(self) -> None:
        """Call this before any norm is asked for."""
        if self.G and not self.chain:
            self.metric = balance(self.G, self.dual, self.absorbed)

    @cached_property
    def lipschitz(self) -> float:
        """A bound on the curvature of the part of G that is taken by its gradient."""
        return self.G.lipschitz(self.metric.columns) if self.G else 0.0

    @property
    def work(self) -> float:
        G = self.form.G
        work = 6000 + 2.0 * G.size + sum(term_work(block) for block in self.absorbed)
        if isinstance(G, Quadratic):
            work += sum(8000 + 2 * part.work for part in (G.B, G.P) if part)
            per_entry = 1 if G.whole_ball else 10
            work += sum(15000 + per_entry * region.index.size for region in G.regions)
        return work + (self.chain.work if self.chain else 0.0)

    def step(self, x: Array, force: Array, rho: float, out: Array) -> None:
        """out = the primal step from x with the step length 1 / rho. Overwrites `force`."""
        G = self.G
        if G is None:
            out[:] = self.form.G.minimise(x, force, rho)
            return
        G.add_coupled_gradient(x, force)
        if not (self.absorbed or self.chain) and self.metric.columns is None:
            return G.separable_step(x, force, rho, out)
        damping = rho if self.metric.columns is None else rho * self.metric.columns
        curvature = damping + G.weight
        v = (damping * x + G.pull - force) / curvature
        v = self.chain.prox(v, curvature) if self.chain else v
        out[:] = np.clip(v, G.lower, G.upper) if G.is_boxed else v
        G.project_regions(out, damping)
        for block in self.absorbed:
            index, scale = _selection(block)
            sigma = curvature[index] / scale**2
            trial = sigma * (scale * v[index] + block.c)
            u = ((trial - block.set.project(trial)) / sigma - block.c) / scale
            out[index] = np.clip(u, G.lower[index], G.upper[index]) if G.is_boxed else u

    def point(self, x: Array, y: list[Array], rho: float) -> Point:
        """Complete the dual point with the best y for each absorbed block."""
        known = dict(zip(self.dual, y, strict=True))
        if self.chain:
            known[self.chain.block] = self.chain.y
        if self.G and self.absorbed:
            G, gradient = self.G, np.zeros(x.size)
            for block, y_j in known.items():
                block.K.add_adjoint(y_j, gradient)
            G.add_gradient(x, gradient)
            for block in self.absorbed:
                index, scale = _selection(block)
                s = block.affine(x)
                y_j = block.set.project((G.gamma or rho) * s / scale**2 - gradient[index] / scale)
                if isinstance(block.set, Interval) and G.is_boxed:
                    # At a bound, the bound takes up the gradient.
                    is_held = ((x == G.lower) | (x == G.upper))[index] & (s != 0)
                    y_j[is_held] = np.where(s > 0, block.set.upper, block.set.lower)[is_held]
                known[block] = y_j
        return Point(x, [known[block] for block in self.form.blocks])


def term_work(block: Block) -> float:
    """The cost of one dual step on a block, with its products."""
    return 8000 + 2 * block.K.work + block.set.work


def _selection(block: Block) -> tuple[Index, Array]:
    assert block.selection is not None
    return block.selection


def _absorbable(form: Form, G: Quadratic) -> list[Block]:
    """Blocks on disjoint entries whose joint prox with G is exact, simplest sets first."""
    is_taken = np.zeros(form.size, bool)
    for region in G.regions:
        is_taken[region.index] = True
    chosen = []
    for block in sorted(form.blocks, key=lambda block: not isinstance(block.set, Interval | Ball)):
        Y = block.set
        if not Y.has_projection or block.selection is None:
            continue
        index, scale = block.selection
        if isinstance(Y, Interval):
            is_exact = Y.is_bounded and not Y.is_curved
        else:
            is_exact = Y.is_bounded and not np.isfinite([G.lower[index], G.upper[index]]).any()
            for values in (np.abs(scale), G.weight[index]):
                is_exact &= is_uniform(values) or (isinstance(Y, Ball) and Y.is_level(values))
        if is_exact and not is_taken[index].any() and np.bincount(index).max(initial=0) == 1:
            is_taken[index] = True
            chosen.append(block)
    return chosen
