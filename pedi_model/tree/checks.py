"""Checks of the whole tree, which CVXPY leaves to a solver that takes it."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import lapack

from solver_backend.clock import Clock

from .. import cvxpy_compat as private
from . import errors
from .values import Parameters, Values, entries_of

CLEARLY_SIGNED = 1e-8  # CVXPY takes a matrix with smaller entries for semidefinite both ways.


def require_dcp(problem: cp.Problem, parameters: Parameters, clock: Clock) -> None:
    for node in private.nodes_of(problem):
        if type(node) is private.QuadForm and type(node.args[1]) is cp.Constant:
            _test_definiteness(node.args[1])
    try:
        is_dcp = all(one.is_dcp() for one in clock.over([problem.objective, *problem.constraints]))
    except RecursionError:  # CVXPY caches curvatures, so from the leaves up no call goes deep.
        for node in clock.over(private.nodes_of(problem)):
            node.is_dcp()
        is_dcp = problem.is_dcp()
    if not is_dcp:
        refuse_bad_numbers(problem, parameters)  # A weight of NaN has no sign, so it is not DCP.
        private.raise_rule_error(problem)


def _test_definiteness(constant: cp.Constant) -> None:
    """A diagonal or Cholesky's method settles most matrices far sooner than CVXPY's iteration."""
    P = constant.value
    if not isinstance(P, np.ndarray) or P.ndim != 2 or np.iscomplexobj(P) or not P.size:
        return
    diagonal = P.diagonal()
    sign = np.sign(diagonal.sum())
    if not ((sign * diagonal).min() >= 0 and CLEARLY_SIGNED < np.abs(diagonal).max() < np.inf):
        return
    is_definite = np.count_nonzero(P != 0) == np.count_nonzero(diagonal)
    if not is_definite:
        shifted = sign * P.T
        shifted[np.diag_indices(len(P))] += private.EIGVAL_TOL
        is_definite = lapack.dpotrf(shifted, overwrite_a=True, clean=False)[1] == 0
    private.record_definiteness(constant, sign, bool(is_definite))


def refuse_bad_numbers(problem: cp.Problem, parameters: Parameters) -> None:
    """Search the whole tree for NaN and complex inf, which is slow. A real inf may be a bound."""

    def is_data(node: Any) -> bool:
        is_constant = isinstance(node, cp.Expression) and not node.variables()
        return is_constant and all(parameters.get(p.id) is not None for p in node.parameters())

    values = Values(parameters)
    for node in private.nodes_of(problem):
        data = [entries_of(values.of(child)) for child in node.args if is_data(child)]
        for numbers in data if data and not is_data(node) else []:
            if np.isnan(numbers).any():
                raise errors.bad_number("NaN", node)
            if np.iscomplexobj(numbers) and np.isinf(numbers).any():
                raise errors.bad_number("inf", node)
