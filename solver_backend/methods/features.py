"""What the methods' estimates of their costs rest on. It is read once for each solve."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

from ..estimate import Estimate
from ..problem.form import Form
from ..problem.operators import Grid
from .first_order.fused import fused_grid
from .first_order.padded import PAIR_WORK
from .first_order.splitting import Splitting, term_work

BYTES_PER_ENTRY = 90  # That a first-order solve needs for each unknown and each row.


class Features:
    """The sizes and the structure of a form, whose solve aims at the error `target`."""

    def __init__(self, form: Form, target: float, workspace: dict[Hashable, Any]) -> None:
        self.form, self.target, self._workspace = form, target, workspace
        self.has_projections = all(block.set.has_projection for block in form.blocks)
        self.has_losses = any(block.set.loss for block in form.blocks)
        self.product_work = sum(K.work for K in form.operators)
        self.bytes = BYTES_PER_ENTRY * (form.size + form.rows)

    @cached_property
    def splitting(self) -> Splitting:
        return Splitting(self.form, literal=False)

    @cached_property
    def grid(self) -> Grid | None:
        """That of the blocks outside the prox, if the fused kernel can sweep it."""
        return fused_grid(self.splitting, self._workspace) if self.has_projections else None

    @cached_property
    def gradient_work(self) -> float:
        """That of the coupled part of G."""
        return sum(8000 + 2 * K.work for K in self.form.G.coupling.operators)

    @cached_property
    def sweep_work(self) -> float:
        """That of a primal-dual step, but for the gradient."""
        own, grid = self.splitting.work - self.gradient_work, self.grid
        if grid is None:
            return own + sum(map(term_work, self.splitting.dual))
        has_regions = self.splitting.G and self.splitting.G.regions
        return 1500 + PAIR_WORK * len(grid.offsets) * grid.length + (own if has_regions else 0.0)

    @cached_property
    def has_local_rows(self) -> bool:
        """Whether each row is an entry or a difference, which first-order methods converge on."""
        return all(K.selection is not None or K.has_short_rows for K in self.form.operators)

    def first_order(self, iteration: float, iterations: float, reason: str) -> Estimate:
        """The estimate of a method that keeps a few vectors, and needs the norms of operators."""
        return Estimate(3e5 + 20 * self.product_work, iteration, iterations, self.bytes, reason)
