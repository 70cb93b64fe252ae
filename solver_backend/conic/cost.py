"""What a conic method would cost, from the sizes of a form alone."""

from typing import NamedTuple

from ..linalg import BLAS_FLOP
from ..linalg.ordering import dense_degree
from ..problem.form import Form
from .kkt import scales_rows


class ConicCost(NamedTuple):
    """Work is in operations of about a nanosecond. Sparse factors are presumed to have no fill,
    so `iteration` and `bytes` err low until an ordering has been made."""

    setup: float
    """The work of the standard form and its ordering, after which the other figures are known."""
    setup_bytes: float
    iteration: float
    bytes: float


class Dimensions(NamedTuple):
    """Those of the standard form, but for the scalings of semidefinite cones."""

    nodes: float
    entries: float
    gram_flops: float
    """What the densest operator takes to eliminate."""
    gram_entries: float
    ordering: float
    """The work of minimum degree, which leaves dense rows and columns out."""
    matrices: list[tuple[int, int, float]]
    """Each batch of semidefinite cones: their order, their number, and the columns they meet."""

    @staticmethod
    def of(form: Form) -> "Dimensions":
        B, matrices = form.G.coupling.B, []
        G = form.G.compact or form.G.separable
        nodes = (2 if G and G.is_boxed else 1.0) * form.size
        for block in form.blocks:
            Y, entries = block.set, 0.0
            for order, count in Y.semidefinite_orders:
                entries += (own := count * order * (order + 1) / 2)
                lifted = max(own - Y.size, 0.0)
                matrices.append((order, count, min(form.size, block.K.entries) + lifted))
            nodes += max(2 * entries - Y.size, Y.size * (3 if Y.loss or Y.is_bounded else 1))
        nodes += B.shape[0] if B else 0
        widths = [(K.entries, min(K.entries / max(*K.shape, 1), *K.shape)) for K in form.operators]
        flops = max((entries * width for entries, width in widths), default=0.0)
        square = max((width**2 for _, width in widths), default=0.0)
        entries = nodes + sum(K.entries for K in form.operators)
        ordering = sum(
            count * min(50 * width, 1000)
            for K, (count, width) in zip(form.operators, widths, strict=True)
            if count <= dense_degree(nodes) * min(K.shape)
        )
        return Dimensions(nodes, entries, flops, square, ordering, matrices)

    def cost(self, iteration: float, more_entries: float = 0.0) -> ConicCost:
        """That of a method with such an iteration, whose matrix has `more_entries`."""
        entries = self.entries + more_entries
        setup_bytes = 300 * self.nodes + 50 * entries
        setup = 1e6 + 400 * self.nodes + 60 * entries + self.ordering
        factor_bytes = 8 * (entries + self.gram_entries)
        return ConicCost(setup, setup_bytes, iteration, setup_bytes + factor_bytes)


def scaling_cost(order: int, count: int, columns: float) -> tuple[float, float, float]:
    """For semidefinite cones: the entries that they add, the work of finding those and of the
    other matrix products in a step, and the least work of eliminating them."""
    dim = order * (order + 1) / 2
    products = 3e5 + count * order**2 * (400 + 2.0 * order)
    if scales_rows(columns, dim):
        entries = count * dim * columns
        return entries, products + entries * (15 + order / 4), BLAS_FLOP * entries * columns
    return count * dim**2 / 2, products + count * dim**2, BLAS_FLOP * count * dim**3 / 2
