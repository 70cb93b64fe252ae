"""N = C + F'Q F, what the cones leave in the Newton system once u and d are eliminated.

Q is Q_v for the Nesterov-Todd point v with Q_v u = d. On a second-order cone or a ball, N is a
multiple of the identity but for two orthogonal directions.
"""

import numpy as np

from ...arrays import Array
from ...kernels.assembly import split_rank_two, times_rank_two
from .blocks import Blocks, QuadraticBlocks
from .program import Program


class Scaling:
    """N at one iterate.

    It takes over F'Q F on the scalar rows, and is given v on the symmetric cones and the blocks of
    the `others`.
    """

    def __init__(self, program: Program, diagonal: Array, v: Array, others: list[Blocks]) -> None:
        self.program, self.diagonal, cone = program, diagonal, program.second_order
        """N on scalar rows, its multiple of the identity on second-order cones, else zero."""
        diagonal[program.scalar_end :] = 0.0
        if cone.size:
            self.eigenvalues, axis = cone.frame(v[: cone.size])
            self.directions, self.base = np.array([axis, axis]), np.empty(cone.dims.size)
            self._rank_two = (self.eigenvalues, self.directions, self.base)
            own = diagonal[program.second_order_rows]
            split_rank_two(cone.starts, program.ball_heads.size, *self._rank_two, own)
            if program.is_curved:  # That of a ball is the same on all of its tail.
                curvature = program.curvature[program.scalar_end + 1 + cone.heads]
                self.base += curvature
                self.eigenvalues += curvature[:, None]
        if program.is_curved:
            diagonal += program.curvature
        first = program.scalar_end
        blocks = [
            QuadraticBlocks(cone, v[rows.start - first : rows.stop - first])
            for cone, rows in program.semidefinite
        ]
        spans = [rows for rows, _, _ in program.dense_blocks]
        self.blocks = list(zip(spans, [*blocks, *others], strict=True))

    def times(self, y: Array) -> Array:
        """N y."""
        out = self.diagonal * y
        start = self.program.scalar_end
        if start < y.size:
            out[start:] = self.on_cones(y[start:, None], 1.0)[:, 0]
        return out

    def on_cones(self, columns: Array, power: float) -> Array:
        """N^power times a matrix, both restricted to the rows that are not scalar."""
        cone, start = self.program.second_order, self.program.scalar_end
        columns, out = np.ascontiguousarray(columns), np.empty(columns.shape)
        if cone.size:
            times_rank_two(cone.starts, *self._rank_two, power, columns, out)
        for rows, blocks in self.blocks:
            at = slice(rows.start - start, rows.stop - start)
            out[at] = blocks.times(columns[at], power)
        return out
