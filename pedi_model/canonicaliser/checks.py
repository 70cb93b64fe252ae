"""Checks of the whole tree, which CVXPY leaves to a solver that takes it."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from .. import cvxpy_private as private
from . import errors
from .affine_rules import entries_of


def require_dcp(problem: cp.Problem) -> None:
    try:
        is_dcp = problem.is_dcp()
    except RecursionError:  # CVXPY caches curvatures, so from the leaves up no call goes deep.
        for node in _leaves_up(problem):
            node.is_dcp()
        is_dcp = problem.is_dcp()
    if not is_dcp:
        refuse_bad_numbers(problem)  # A weight of NaN has no sign, and that breaks the rules.
        private.raise_dcp_error(problem)


def refuse_bad_numbers(problem: cp.Problem) -> None:
    """A slow search, for where they would not reach the walk. A real inf may be a bound."""
    for node in _leaves_up(problem):
        data = [entries_of(child.value) for child in node.args if _is_data(child)]
        for numbers in data if data and not _is_data(node) else []:
            if np.isnan(numbers).any():
                raise errors.bad_number("NaN", node)
            if np.iscomplexobj(numbers) and np.isinf(numbers).any():
                raise errors.bad_number("inf", node)


def _is_data(node: Any) -> bool:
    return isinstance(node, cp.Expression) and not node.variables() and node.value is not None


def _leaves_up(problem: cp.Problem) -> Iterator[Any]:
    """Each expression once, after its arguments."""
    seen = set()
    stack = [(root, False) for root in (problem.objective, *problem.constraints)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            yield node
        elif id(node) not in seen and not isinstance(node, cp.Problem):
            seen.add(id(node))
            stack += [(node, True), *((child, False) for child in node.args)]
