"""Choosing between the two forms of a `cumsum`, neither of which has a dense matrix.

Lowered, it is new unknowns whose differences are given. Those factorise in linear time, however
long the lines, unless something else couples the lines. Then first-order steps must do,
and they are better off with a lazy product.
"""

from math import prod
from typing import Any

import cvxpy as cp

from solver_backend.problem.operators.running_sum import RunningSum

from .. import cvxpy_compat as private
from ..affine import Affine
from ..affine.lazy import applied
from ..atoms.linear import LinearAtom

LEAST_SIZE = 50_000  # Any smaller grid can be factorised.
_MIXING = (private.index, private.MulExpression, cp.convolve, cp.cumsum, LinearAtom)


def lazy_sums(node: Any, rows: Affine, problem: cp.Problem) -> Affine | None:
    """The `cumsum` of the rows, or None if it should be lowered."""
    shape = node.args[0].shape
    if rows.size < LEAST_SIZE or (node.axis is None and len(shape) != 1):
        return None
    axis = (node.axis or 0) % len(shape)
    grid = prod(shape[axis + 1 :]), shape[axis], prod(shape[:axis])

    def may_couple(other: Any) -> bool:
        is_mixing = isinstance(other, _MIXING) and not isinstance(other, cp.multiply)
        return is_mixing and other is not node and 2 * other.size > node.size

    objective = [*private.leaves_up([problem.objective])]
    is_coupled = shape[axis] < node.size and any(map(may_couple, objective))
    is_cost = any(other is node for other in objective)
    return applied(RunningSum(grid), rows) if rows.is_lazy or (is_coupled and is_cost) else None
