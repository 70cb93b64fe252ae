"""Balancing rotated cones.

CVXPY writes |z|^2 <= u v as the second-order cone of (u + v, u - v, 2 z). If u is far above v,
those rows lose v's digits. The map to (u / beta, beta v) leaves the cone as it is.
"""

import numpy as np

from ..arrays import ROUNDING, Array, as_sparse, selection
from .rows import ConeRows


def balance_rotated(rows: ConeRows, x: Array) -> None:
    """Change second-order rows so that the terms of u and of v are of one size at x."""
    cone, K, c, x = rows.cone, rows.K, rows.c, x[: rows.K.shape[1]]
    # Rounding hides so much of the rows as they were given, so aim that far inside.
    c = c + ROUNDING * np.abs(c) * cone.identity()
    s = K @ x + c
    members = np.repeat(np.arange(cone.dims.size), cone.dims)
    partners = np.lexsort((np.where(cone.identity(), -1.0, np.abs(s)), members))[
        cone.starts[1:] - 1
    ]
    heads, tails = selection(cone.heads, cone.size), selection(partners, cone.size)
    sides = heads + tails, heads - tails
    u, v = (abs(side @ K) @ np.abs(x) + np.abs(side @ c) for side in sides)
    beta = np.sqrt(np.divide(u, v, out=np.ones(u.size), where=(u > 0) & (v > 0)))
    is_kept = 1 - cone.identity()
    is_kept[partners] = 0.0
    rest = selection(np.arange(cone.size), cone.size, is_kept)
    halves = [selection(np.arange(u.size), u.size, factor / 2) for factor in (1 / beta, beta)]

    def mapped(one: Array) -> Array:
        """Each side is formed before it is scaled, so that what cancels does so exactly."""
        pairs = zip(sides, halves, strict=True)
        return sum((side.T @ (half @ (side @ one)) for side, half in pairs), rest @ one)

    rows.K, rows.c, rows.dual_map = as_sparse(mapped(K)), mapped(c), mapped
