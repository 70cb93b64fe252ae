"""Whether a claim is true, decided from the known answer and the returned point alone.

`optimal` needs each row within 1e-5 of its natural size, and the objective within 1e-5 of the
optimum, relative to it or to the model's floor. `optimal_inaccurate` needs the same to 1e-3.
"""

from enum import StrEnum

import cvxpy as cp
import numpy as np

from .extended import evaluate, violation

TOLERANCES = {cp.OPTIMAL: 1e-5, cp.OPTIMAL_INACCURATE: 1e-3}


class Outcome(StrEnum):
    FALSE_CLAIM = "false claim"
    CRASH = "crash"
    FAILED = "failed"
    INACCURATE = "inaccurate"
    RIGHT = "right"


def judge(case, status):
    """The outcome and its reason, when `status` is claimed at the values of the variables."""
    claim, truth = status.removesuffix("_inaccurate"), case.model.status
    if claim not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        return Outcome.FAILED, status
    if claim != truth:
        return Outcome.FALSE_CLAIM, f"{status}, but it is {truth}"
    if claim == cp.OPTIMAL and (fault := _fault(case, TOLERANCES[status])):
        return Outcome.FALSE_CLAIM, f"{status}, but {fault}"
    return Outcome.RIGHT if status == claim else Outcome.INACCURATE, status


def _fault(case, tolerance):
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
    if not abs(value - model.value) <= tolerance * model.scale:
        return f"the objective is {float(value):.8g}, not {model.value:.8g}"
    return None
