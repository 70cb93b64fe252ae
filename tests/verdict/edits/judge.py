"""Whether a claim is true, decided from the known answer and the returned point alone.

`optimal` needs the objective within `eps` of the optimum, relative to it or to the model's floor,
plus the stated error of that optimum. Each row must hold to 10 `eps` of its natural size, which is
not the size that a solver measures it by. `optimal_inaccurate` needs the same with 1e-4 for `eps`.
"""

from enum import StrEnum

import cvxpy as cp
import numpy as np

from .extended import evaluate, violation

DEFAULT_EPS, INACCURATE_EPS = 1e-6, 1e-4


class Outcome(StrEnum):
    FALSE_CLAIM = "false claim"
    CRASH = "crash"
    FAILED = "failed"
    INACCURATE = "inaccurate"
    RIGHT = "right"


def judge(case, status, eps=DEFAULT_EPS, allowed=None):
    """The outcome and its reason, when `status` is claimed at the values of the variables.

    `allowed` is the error in the objective, for a solver that promises other than a relative one.
    """
    claim, truth = status.removesuffix("_inaccurate"), case.model.status
    if claim not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        return Outcome.FAILED, status
    if claim != truth:
        return Outcome.FALSE_CLAIM, f"{status}, but it is {truth}"
    eps = eps if status == claim else max(eps, INACCURATE_EPS)
    allowed = eps * case.model.scale if allowed is None else allowed
    if claim == cp.OPTIMAL and (
        fault := _primal_fault(case, 10 * eps, allowed) or _dual_fault(case, allowed)
    ):
        return Outcome.FALSE_CLAIM, f"{status}, but {fault}"
    return Outcome.RIGHT if status == claim else Outcome.INACCURATE, status


def _primal_fault(case, tolerance, allowed):
    model, variables = case.model, case.problem.variables()
    if any(v.value is None or not np.isfinite(v.value).all() for v in variables):
        return "there is no finite point"
    answer = {variable.id: variable.value for variable in variables}
    point = {key: evaluate(expression, answer) for key, expression in case.way_back.items()}

    implied = [rule for x in model.unknowns for rule in x.variable.domain]
    for index, constraint in enumerate([*model.constraints, *implied]):
        missed = violation(constraint, point)
        if not np.all(missed <= 0):
            with np.errstate(all="ignore"):
                error = np.max(np.where(missed <= 0, 0, missed / model.natural_size(constraint)))
            if not error <= tolerance:
                kind = type(constraint).__name__
                return f"constraint {index} ({kind}) is missed by {float(error):.1e} of its size"

    value = evaluate(model.objective, point)
    if not abs(value - model.value) <= allowed + model.error:
        return f"the objective is {float(value):.9g}, not {model.value:.9g}"
    return None


def _dual_fault(case, gap):
    """Check the signs, complementarity and stationarity of multipliers, as far as a gap allows."""
    for index, constraint in enumerate(case.problem.constraints):
        if (known := case.model.multipliers.get(constraint.id)) is None:
            continue
        y, name = constraint.dual_value, f"the multiplier of constraint {index}"
        if np.shape(y) != known.value.shape or not np.isfinite(y).all():
            return f"{name} is missing"
        errors = y - known.value
        if known.slack is not None:
            if y.min() < -1e-9 * known.value.max():
                return f"{name} is negative"
            if (product := np.sum(y * known.slack)) > gap:
                return f"{name} times the slack is {product:.1e}"
            errors = errors[known.slack == 0]
        if np.sum(errors**2) > known.growth * gap:
            return f"{name} misses stationarity by {np.linalg.norm(errors):.1e}"
    return None
