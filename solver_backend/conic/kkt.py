"""The linear system of a step, H + signs * N, where N is a scaling of the cones.

A second-order cone of any size adds only two entries for each of its rows. N is dense on a
semidefinite cone, so if few columns meet it, its rows of K are scaled instead and N becomes I.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Index, Mask, csr, join, row_of_entries
from ..clock import Clock
from ..linalg.ldl import Elimination, Factorisation
from ..linalg.ordering import Graph
from .layout import NodeLayout
from .scalings import MOST_DENSE, Scaling, SecondOrderScaling, SemidefiniteScaling
from .standard_form import StandardForm


class KktPattern(NamedTuple):
    """Where the entries are, and how they are eliminated. A re-solve keeps it."""

    elimination: Elimination
    signs: Array
    """Of each pivot, with those of the nodes that large second-order cones add."""
    ends: Index
    """Where the entries of H end, and then those of each batch of cones."""
    columns: list[Index | None]
    """For each batch whose rows are scaled, the columns that meet it."""

    @staticmethod
    def key(layout: NodeLayout, has_cones: bool) -> list[object]:
        """All that a pattern depends on."""
        cones = [(one.scaling, one.span, one.dims) for one in layout.cones if has_cones]
        return [layout.indptr, layout.indices, layout.signs, cones]

    @staticmethod
    def of(layout: NodeLayout, has_cones: bool, clock: Clock, most_entries: float) -> "KktPattern":
        """Without `has_cones`, N is diagonal."""
        edges = [(row_of_entries(layout.indptr.view(np.int32)), layout.indices)]
        signs, scaled = layout.signs, list[Index | None]()
        for batch in layout.cones if has_cones else []:
            nodes, dims = np.arange(batch.span.start, batch.span.stop), batch.dims
            scaled.append(None)
            if batch.scaling is SemidefiniteScaling:
                met = np.unique(
                    layout.indices[layout.indptr[nodes[0]] : layout.indptr[nodes[-1] + 1]]
                )
                if scales_rows(met.size, int(dims[0])):
                    scaled[-1] = met
                    edges.append((np.tile(nodes, met.size), np.repeat(met, nodes.size)))
                    continue
            is_large = (dims > MOST_DENSE) & (batch.scaling is SecondOrderScaling)
            edges.append(_cone_edges(nodes, dims, is_large, signs.size))
            signs = np.append(signs, np.tile([-1.0, 1.0], is_large.sum()))
        rows, columns = (join(list(ends), np.uint32) for ends in zip(*edges, strict=True))
        elimination = Elimination(Graph(signs.size, rows, columns), clock, most_entries)
        return KktPattern(elimination, signs, np.cumsum([one.size for one, _ in edges]), scaled)


def scales_rows(columns: float, dim: float) -> bool:
    """Whether it is cheaper to scale that many columns of a semidefinite cone than to form N."""
    return dim > 20 and 2 * columns < dim


def _cone_edges(nodes: Index, dims: Index, is_large: Mask, extra: int) -> tuple[Index, Index]:
    """Each node meets those before it in its cone, or else the cone's two extra nodes."""
    cone = np.repeat(np.arange(dims.size), dims)
    heads = nodes[(dims.cumsum() - dims)[cone]]
    counts = np.where(is_large[cone], 2, nodes - heads)
    partners = np.where(is_large[cone], extra + 2 * (is_large.cumsum() - 1)[cone], heads)
    offsets = np.repeat(partners - counts.cumsum() + counts, counts)
    return np.repeat(nodes, counts), offsets + np.arange(offsets.size)


class KktSystem:
    """Products with the matrix, and solves with its regularised factors."""

    def __init__(self, problem: StandardForm, pattern: KktPattern, clock: Clock) -> None:
        self.problem, self.pattern, self.clock = problem, pattern, clock
        self._factorisation = Factorisation(pattern.elimination, pattern.signs, clock)
        self._entries = np.empty(pattern.ends[-1])
        self._entries[: pattern.ends[0]] = problem.data
        self._pivots = np.ones(pattern.signs.size)
        at = problem.layout
        self._columns = {
            k: csr(problem.data, at.indices, at.indptr, at.size)[batch.span][:, met].T.toarray()
            for k, (batch, met) in enumerate(zip(at.cones, pattern.columns, strict=False))
            if met is not None
        }

    def factor(self, ratio: Array, cones: Sequence[Scaling], shift: Array | float) -> None:
        """N is diag(ratio) plus the scalings of the `cones`. `shift` regularises the factors."""
        problem, ends, pivots = self.problem, self.pattern.ends, self._pivots
        self._cones = list(zip(problem.layout.cones, cones, strict=False))
        self._whitened: list[tuple[slice, SemidefiniteScaling]] = []
        pivots[: problem.size] = 0.0
        for k, (batch, cone) in enumerate(self._cones):
            if k in self._columns and isinstance(cone, SemidefiniteScaling):
                self._entries[ends[k] : ends[k + 1]] = cone.whitened(self._columns[k])
                pivots[batch.span] = 1.0
                self._whitened.append((batch.span, cone))
            else:
                cone.write(pivots[batch.span], self._entries[ends[k] : ends[k + 1]])
        own, self._diagonal = pivots[: problem.size], problem.curvature + ratio
        own += self._diagonal
        own += shift
        self._diagonal *= problem.signs
        self._factorisation.factor(self._entries, self.pattern.signs * pivots)

    def times(self, v: Array) -> Array:
        """The product with the matrix, which has no regularisation."""
        out = self.problem.times(v, self._diagonal)
        for batch, cone in self._cones:
            out[batch.span] -= cone.times(v[batch.span])
        return out

    def solve(self, right: Array, out: Array | None = None) -> Array:
        """The solution with the factors, unrefined."""
        self.clock.check()
        right = right.copy() if self._whitened else right
        for nodes, cone in self._whitened:
            right[nodes] = cone.whitened(right[nodes])
        out = self._factorisation.solve(right, out)
        for nodes, cone in self._whitened:
            out[nodes] = cone.whitened(out[nodes], is_transposed=True)
        return out
