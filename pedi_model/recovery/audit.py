"""Judging a point on the problem as the user wrote it, wherever the form only stands in for it.

The certificate sees a lowered atom as the extra unknowns that claim to bound it, and a name
before it is moved into its bounds. Here each atom is evaluated at the values that are returned.
So is the whole objective after a change of variables, whose way back can lose digits.
"""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import ROUNDING, Array

from .. import cvxpy_compat as private
from ..passes import Point
from ..rules.constraints import EQUALITIES, INEQUALITIES
from ..rules.reading import Reading
from ..tree.values import OFFSET_SHARE, Values, dense, leaves_up
from .solution import completed

NEGLIGIBLE = 1e-12  # A smaller error is not worth lessening by the terms that cancel.
ONLY_ROUNDING = 4 * ROUNDING / OFFSET_SHARE  # Of the `size` of a value that is zero.


class _AsModelled(Values):
    """A power is taken with the fraction that CVXPY puts for its exponent.

    What is positive does not underflow to zero, which would let `exp(x) <= 0` hold.
    """

    def numeric(self, node: Any, arguments: list[Any]) -> Any:
        if private.is_power(node) and not node.is_constant():
            return dense(arguments[0]) ** private.exponent(node)
        if isinstance(node, cp.exp | cp.logistic) and not node.is_constant():
            return np.maximum(super().numeric(node, arguments), np.finfo(float).tiny)
        return super().numeric(node, arguments)


class Audit:
    """Only the summands of the objective and the constraints that can differ are evaluated."""

    def __init__(self, reading: Reading) -> None:
        self._reading, indirect = reading, reading.walker.indirect()

        def is_indirect(root: Any) -> bool:
            nodes = leaves_up([root], lambda node: id(node) in indirect)
            return bool(indirect) and any(id(node) in indirect for node in nodes)

        objective = reading.problem.objective.expr
        summands = objective.args if isinstance(objective, private.AddExpression) else [objective]
        self._summands = [(one, is_indirect(one)) for one in summands]
        self._inequalities = [
            one
            for one, rewritten in reading.rewritten.items()
            if indirect or any(term.is_audited for term in rewritten.terms)
            if isinstance(one, INEQUALITIES) and not one.expr.is_affine()
            if any(term.is_audited for term in rewritten.terms) or is_indirect(one.expr)
        ]

    def worst(self, point: Point, promised: Callable[[], float]) -> tuple[float, Any]:
        """The largest error, relative to its own terms, and the part of the problem that has it.

        `promised` gives the objective of the form.
        """
        with np.errstate(all="ignore"):
            errors = list(self._errors(point))
            if point.misses is not None:
                objective = self._reading.problem.objective.expr
                errors += [*point.misses, (self._of_rounding(point, promised()), objective)]
            return max(errors, key=lambda pair: pair[0], default=(0.0, None))

    def _of_rounding(self, point: Point, promised: float) -> float:
        """Terms that cancel buy nothing here. An exact fit is measured by the objective at zero."""
        reading, walker = self._reading, self._reading.walker
        x = completed(reading, point.x if point.unclipped is None else point.unclipped)
        claimed = _AsModelled(walker.parameters, walker.given_at(x, is_claimed=True))
        values = np.array([dense(claimed.of(one)).item() for one, _ in self._summands])
        miss, size = abs(reading.sign * values.sum() - promised), np.abs(values).sum()
        objective = reading.problem.objective.expr
        is_fit = objective.is_nonneg() or objective.is_nonpos()
        if is_fit and miss > NEGLIGIBLE * size and size <= ONLY_ROUNDING * claimed.size(objective):
            origin = walker.given_at(completed(reading, np.zeros(x.size)), is_claimed=True)
            at_zero = dense(_AsModelled(walker.parameters, origin).of(objective)).item()
            size = max(size, abs(at_zero)) if np.isfinite(at_zero) else size
        return _relative(miss, size)

    def _errors(self, point: Point) -> Iterator[tuple[float, Any]]:
        reading, walker = self._reading, self._reading.walker
        is_clipped = point.unclipped is not None
        doubtful = [one for one, is_indirect in self._summands if is_indirect or is_clipped]
        if not (doubtful or self._inequalities):
            return
        x = completed(reading, point.x)
        judged = x if point.unclipped is None else completed(reading, point.unclipped)
        given = [walker.given_at(x, is_claimed) for is_claimed in (False, True)]
        actual = _AsModelled(walker.parameters, lambda node: given[_is_quadrature(node)](node))
        claimed = _AsModelled(walker.parameters, walker.given_at(judged, is_claimed=True))
        if doubtful:
            yield self._of_objective(doubtful, actual, claimed), reading.problem.objective.expr
        for one in self._inequalities:
            excess = dense(actual.of(one.expr)) * (-1 if isinstance(one, cp.NonNeg) else 1)
            if not (excess <= 0).all():
                yield _relative(excess, actual.size(one.expr)), one
        for one in reading.rewritten if is_clipped else []:
            if isinstance(one, EQUALITIES) and one.size:
                change = dense(actual.of(one.expr)) - dense(claimed.of(one.expr))
                yield _relative(np.abs(change), actual.size(one.expr)), one

    def _of_objective(self, doubtful: list[Any], actual: Values, claimed: Values) -> float:
        """A claim above the value counts too: it shows that a cone has lost the digits."""
        sign, objective = self._reading.sign, self._reading.problem.objective.expr
        miss = sign * sum(dense(actual.of(one)) - dense(claimed.of(one)) for one in doubtful)
        values = np.array([dense(actual.of(one)).item() for one, _ in self._summands])
        has_floor = objective.is_nonneg() if sign > 0 else objective.is_nonpos()
        slack = np.minimum(-miss, sign * values.sum()) if has_floor else -miss
        size, miss = np.abs(values).sum(), np.maximum(miss, slack)
        if miss > NEGLIGIBLE * size:
            size = np.maximum(size, sum(actual.size(one) for one in doubtful))
        return _relative(miss, size)


def _is_quadrature(node: Any) -> bool:
    """Such an atom is defined by its cones, which its formula only comes near."""
    return bool(getattr(node, "quad_approx", None))


def _relative(excess: Any, size: Array) -> float:
    """An argument outside its atom's domain gives NaN, which is an infinite error."""
    errors = np.where(excess <= 0, 0.0, excess / size)
    return np.inf if np.isnan(errors).any() else float(errors.max(initial=0.0))
