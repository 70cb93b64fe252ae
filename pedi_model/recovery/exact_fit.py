"""The points where a nonnegative objective is zero, which are optimal if any is feasible.

At such an optimum a power has no curvature, and the cones that it is lowered to are at their apex,
so the solve may stall. But the objective is zero exactly where its affine arguments are.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import ZERO

from .. import cvxpy_compat as private
from ..rules.reading import Reading
from ..tree.sizes import Sizes
from ..tree.values import Values, dense

_WITH_ARGUMENTS = (  # For arguments of one sign, these are zero only where all of those are.
    private.AddExpression, private.NegExpression, private.Sum, private.Hstack, private.Vstack,
    cp.reshape, cp.max, cp.maximum,
)  # fmt: skip
_WITH_FIRST_ARGUMENT = (
    cp.abs, cp.norm1, cp.norm_inf, private.Pnorm, private.Power, cp.quad_over_lin, cp.normNuc,
    cp.sigma_max, cp.MatrixFrac,
)  # fmt: skip


def zero_level_set(reading: Reading) -> cp.Problem | None:
    """The feasibility problem for those points, or None if the objective can be negative."""
    problem, objective = reading.problem, reading.problem.objective.expr
    cost = objective if reading.sign > 0 else -objective
    if cost.is_constant() or cost.is_nonpos() or not cost.is_nonneg():
        return None
    constraints, nodes = list(problem.constraints), [cost]
    for node in nodes:  # The list grows as it is read.
        if node.is_affine():
            constraints.append(node == 0)
        elif factors := _vanishing_with(node):
            nodes += factors
        else:
            constraints.append(node <= 0 if node.is_convex() else node >= 0)
    return cp.Problem(cp.Minimize(0 * cost), constraints)  # A weight of zero keeps the domain.


def _vanishing_with(node: Any) -> list[Any]:
    """Expressions whose being zero makes the node zero, if any are known."""
    if isinstance(node, cp.multiply | private.DivExpression):
        return [one for one in node.args if not one.is_constant()]
    if isinstance(node, _WITH_FIRST_ARGUMENT):
        return node.args[:1]
    signs = [(one.is_nonneg(), one.is_nonpos()) for one in node.args]
    has_one_sign = any(map(all, zip(*signs, strict=True)))
    return node.args if isinstance(node, _WITH_ARGUMENTS) and has_one_sign else []


def is_zero(reading: Reading, values: dict[int, Any]) -> bool:
    """Whether the objective is no more than its rounding, at those values of the variables."""

    def given(node: Any) -> Any:
        return dense(values[node.id]) if isinstance(node, cp.Variable) else None

    objective = reading.problem.objective.expr
    sizes = Sizes(Values(reading.walker.parameters, given))
    with np.errstate(all="ignore"):
        return bool(abs(dense(sizes.values.of(objective))) <= ZERO * sizes.of(objective) < np.inf)
