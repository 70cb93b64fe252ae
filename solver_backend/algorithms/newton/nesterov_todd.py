"""N = C + F'Q F, what the cones leave in the Newton system once u and d are eliminated.

Q is Q_v for the Nesterov-Todd point v with Q_v u = d. On a second-order cone or a ball, N is a
multiple of the identity but for two orthogonal directions.
"""

import numpy as np

from ...arrays import Array
from ...kernels.assembly import add_rank_two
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
            values, axis = cone.frame(v[: cone.size])
            self.base, self.eigenvalues = values.prod(axis=1), values * values
            self.directions = np.stack([axis, -axis]) * np.sqrt(0.5)
            self.directions[1, cone.heads] = np.sqrt(0.5)
            # The head of a ball is fixed, which leaves one direction, along the tail.
            balls, ball_rows = program.ball_heads.size, program.ball_end - program.scalar_end
            self.eigenvalues[:balls, 0] = self.eigenvalues[:balls].mean(axis=1)
            self.eigenvalues[:balls, 1] = self.base[:balls]
            self.directions[0, :ball_rows] = axis[:ball_rows]
            self.directions[:, cone.heads[:balls]] = 0.0
            diagonal[program.second_order_rows] = np.repeat(self.base, cone.dims)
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
        program, out = self.program, np.empty_like(columns)
        size, start = program.second_order.size, program.scalar_end
        if size:
            out[:size] = columns[:size] * self.diagonal[program.second_order_rows, None] ** power
            factors = self.eigenvalues**power - self.base[:, None] ** power
            add_rank_two(program.second_order.starts, self.directions, factors, columns, out)
        for rows, blocks in self.blocks:
            at = slice(rows.start - start, rows.stop - start)
            out[at] = blocks.times(columns[at], power)
        return out
