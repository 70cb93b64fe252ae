"""Judging a point on the problem as the user wrote it, wherever the form only stands in for it.

The certificate sees a lowered atom as the extra unknowns that claim to bound it, and a name
before it is moved into its bounds. Here each atom is evaluated at the values that are returned.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array

from .. import cvxpy_private as private
from ..passes import Point
from ..rules.constraints import EQUALITIES, INEQUALITIES
from ..rules.reading import Reading
from ..terms import RotatedCones
from ..tree.values import Values, dense, leaves_up
from .solution import completed


class _AsModelled(Values):
    """A power is taken with the fraction that CVXPY puts for its exponent."""

    def numeric(self, node: Any, arguments: list[Any]) -> Any:
        if isinstance(node, private.Power) and not node.is_constant():
            return dense(arguments[0]) ** private.exponent(node)
        return super().numeric(node, arguments)


class Audit:
    def __init__(self, reading: Reading) -> None:
        self._reading, indirect = reading, reading.walker.indirect()

        def is_indirect(root: Any) -> bool:
            nodes = leaves_up([root.expr], lambda node: id(node) in indirect) if indirect else []
            return any(id(node) in indirect for node in nodes)

        self._has_indirect_objective = is_indirect(reading.problem.objective)
        self._inequalities = [
            one
            for one, rewritten in reading.rewritten.items()
            if isinstance(one, INEQUALITIES) and not one.expr.is_affine()
            if any(isinstance(term, RotatedCones) for term in rewritten.terms) or is_indirect(one)
        ]

    def worst(self, point: Point) -> tuple[float, Any]:
        """The largest error, relative to its own terms, and the part of the problem that has it."""
        with np.errstate(all="ignore"):
            return max(self._errors(point), key=lambda pair: pair[0], default=(0.0, None))

    def _errors(self, point: Point) -> Iterator[tuple[float, Any]]:
        reading, walker, is_clipped = (
            self._reading,
            self._reading.walker,
            point.unclipped is not None,
        )
        if not (is_clipped or self._has_indirect_objective or self._inequalities):
            return
        x = completed(reading, point.x)
        judged = x if point.unclipped is None else completed(reading, point.unclipped)
        actual = _AsModelled(walker.parameters, walker.given_at(x, is_claimed=False))
        claimed = _AsModelled(walker.parameters, walker.given_at(judged, is_claimed=True))
        if is_clipped or self._has_indirect_objective:
            objective = reading.problem.objective.expr
            value = reading.sign * dense(actual.of(objective))
            miss = value - reading.sign * dense(claimed.of(objective))
            has_floor = objective.is_nonneg() if reading.sign > 0 else objective.is_nonpos()
            slack = np.minimum(-miss, value) if has_floor else -miss  # No optimum is below it.
            yield _relative(np.maximum(miss, slack), actual.size(objective)), objective
        for one in self._inequalities:
            excess = dense(actual.of(one.expr)) * (-1 if isinstance(one, cp.NonNeg) else 1)
            yield _relative(excess, actual.size(one.expr)), one
        for one in reading.rewritten if is_clipped else []:
            if isinstance(one, EQUALITIES) and one.size:
                change = dense(actual.of(one.expr)) - dense(claimed.of(one.expr))
                yield _relative(np.abs(change), actual.size(one.expr)), one


def _relative(excess: Array, size: Array) -> float:
    """An argument outside its atom's domain gives NaN, which is an infinite error."""
    errors = np.where(excess <= 0, 0.0, excess / size)
    return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0.0))
