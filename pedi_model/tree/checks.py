"""Checks of the whole tree, which CVXPY leaves to a solver that takes it."""

from typing import Any

import cvxpy as cp
import numpy as np

from .. import cvxpy_private as private
from . import errors
from .values import Parameters, Values, entries_of, leaves_up


def require_dcp(problem: cp.Problem, parameters: Parameters) -> None:
    try:
        is_dcp = problem.is_dcp()
    except RecursionError:  # CVXPY caches curvatures, so from the leaves up no call goes deep.
        for node in leaves_up([problem.objective, *problem.constraints]):
            node.is_dcp()
        is_dcp = problem.is_dcp()
    if not is_dcp:
        refuse_bad_numbers(problem, parameters)  # A weight of NaN has no sign, so it is not DCP.
        private.raise_rule_error(problem)


def refuse_bad_numbers(problem: cp.Problem, parameters: Parameters) -> None:
    """A slow search, for where they would not reach the walk. A real inf may be a bound."""

    def is_data(node: Any) -> bool:
        is_constant = isinstance(node, cp.Expression) and not node.variables()
        return is_constant and all(parameters.get(p.id) is not None for p in node.parameters())

    values = Values(parameters)
    for node in leaves_up([problem.objective, *problem.constraints]):
        data = [entries_of(values.of(child)) for child in node.args if is_data(child)]
        for numbers in data if data and not is_data(node) else []:
            if np.isnan(numbers).any():
                raise errors.bad_number("NaN", node)
            if np.iscomplexobj(numbers) and np.isinf(numbers).any():
                raise errors.bad_number("inf", node)
