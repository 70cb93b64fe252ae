"""Measure each answer by evaluating the user's model at it, whatever its solver reports."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pedi_model.tools.comparison.row import Row

# An infeasible point can undercut the optimum, so violations count against being the best answer.
VIOLATION_PENALTY = 100.0


def evaluate(problem: cp.Problem, row: Row) -> Row:
    """Fill in the objective and the violations at the values that the variables hold."""
    with warnings.catch_warnings(action="ignore"):
        variables = problem.variables()
        point = np.concatenate([np.zeros(0), *(_entries(v.value) for v in variables)])
        if not np.isfinite(point).all():
            return dataclasses.replace(row, reason="its answer holds NaN or inf")
        bounds = [constraint for variable in variables for constraint in variable.domain]
        constraints = [c for c in (*problem.constraints, *bounds) if c.size]
        violations = np.array([_largest(c.residual) for c in constraints])
        sides = np.array([max(_largest(side.value) for side in c.args) for c in constraints])
        sizes = np.maximum(sides, _largest(point) or np.finfo(float).tiny)
        return dataclasses.replace(
            row,
            objective=float(np.real(problem.objective.value)),
            violation=_largest(violations),
            relative_violation=_largest(violations / sizes),
            point=point,
        )


def rank(problem: cp.Problem, rows: Sequence[Row]) -> list[Row]:
    """Fill in how far each answer is from the best of them."""
    scores = np.array([(row.objective, row.relative_violation) for row in rows], dtype=float)
    (answered,) = np.nonzero(np.isfinite(scores).all(axis=1))
    if answered.size == 0:
        return list(rows)
    objectives, violations = scores[answered].T
    sense = 1 if isinstance(problem.objective, cp.Minimize) else -1
    merits = sense * objectives + VIOLATION_PENALTY * np.median(abs(objectives)) * violations
    best = rows[answered[np.lexsort((violations, merits))[0]]]
    return [
        dataclasses.replace(
            row,
            objective_error=_relative_distance(row.objective, best.objective),
            distance=_relative_distance(row.point, best.point),
        )
        if index in answered
        else row
        for index, row in enumerate(rows)
    ]


def _relative_distance(a: Any, b: Any) -> float:
    size = max(np.linalg.norm(a), np.linalg.norm(b))
    return float(np.linalg.norm(a - b) / size) if size else 0.0


def _entries(value: Any) -> np.ndarray:
    return np.ravel(value.toarray() if sp.issparse(value) else value)


def _largest(value: Any) -> float:
    """The largest magnitude, leaving out infinite bounds."""
    magnitudes = np.abs(_entries(value))
    return float(np.max(magnitudes, initial=0.0, where=~np.isinf(magnitudes)))
