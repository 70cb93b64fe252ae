"""Checking a point on the user's expression tree, independently of the terms and the form.

With f the objective at the values to be returned, p the form's objective, g <= 0 a constraint, and
S the `Sizes` of an expression, the errors are

    |f - p| / S(f)    and    max over i of g_i / S(g)_i.

Where the form only approximates the tree, as the cones of a lowered atom do, more iterations can
reduce the error, so it counts as a primal residual. The rest is checked once, on the answer.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from solver_backend import Form
from solver_backend.arrays import NOISE, ZERO, Array, largest

from .. import cvxpy_compat as private
from ..passes import ModelPoint, Pass
from ..rules.constraints import EQUALITIES, INEQUALITIES, at_most_zero
from ..rules.reading import Reading
from ..tree.sizes import Sizes
from ..tree.values import Values, dense
from .solution import completed

NEGLIGIBLE = 1e-12  # Below this relative error, `Sizes` are not worth computing.
UNDERFLOW = 1e-290  # A smaller difference is between sums of subnormal numbers.
OFFSET_SHARE = 1e-6  # The weight of affine terms that cancel inside an atom.


class Finding(NamedTuple):
    """The largest relative error, and the objective or constraint that has it."""

    error: float = 0.0
    source: Any = None
    objective: float | None = None
    """The value that CVXPY would compute for the objective, if that was found on the way."""


class _AsModelled(Values):
    """Powers take the fraction that CVXPY models their exponent by.

    Exponentials do not underflow to zero, which would let `exp(x) <= 0` hold.
    """

    equals_cvxpy = True

    def numeric(self, node: Any, arguments: list[Any]) -> Any:
        value = super().numeric(node, arguments)
        if private.is_power(node) and private.exponent(node) != node.p.value:
            self.equals_cvxpy = False
            return value if node.is_constant() else dense(arguments[0]) ** private.exponent(node)
        if type(node) in (cp.exp, cp.logistic) and not (value.all() or node.is_constant()):
            self.equals_cvxpy = False
            return np.maximum(value, np.finfo(float).tiny)
        return value


class Audit:
    """The checks of one compiled problem."""

    def __init__(self, reading: Reading, passes: Sequence[Pass], form: Form) -> None:
        self._reading, self._form, indirect = reading, form, reading.walker.indirect()
        self._changes_basis = any(one.changes_basis for one in passes)

        def is_indirect(root: Any) -> bool:
            nodes = private.leaves_up([root], lambda node: id(node) in indirect)
            return bool(indirect) and any(id(node) in indirect for node in nodes)

        costs = [reading.problem.objective.expr, *reading.epigraphs]
        self._has_approximate_objective = any(map(is_indirect, costs))
        notes = [note for one in passes if one.is_audited for note in one.notes]
        substituted = {id(source) for _, sources in notes for source in sources}
        self._approximate, self._exact = list[Any](), list[Any]()
        for one, rewritten in reading.rewritten.items():
            if not (isinstance(one, EQUALITIES + INEQUALITIES) and one.size):
                continue
            if not one.expr.is_affine():
                is_approximate = any(t.is_audited for t in rewritten.terms) or is_indirect(one)
                (self._approximate if is_approximate else self._exact).append(one)
            elif id(one) in substituted:
                self._exact.append(one)

    def worst(self, point: ModelPoint, certified: Callable[[], float], is_final: bool) -> Finding:
        """Check what the form approximates, or everything if the point `is_final`.

        `certified` gives the objective of the form.
        """
        has_objective = is_final or self._has_approximate_objective or point.errors is not None
        if not (has_objective or self._approximate):
            return Finding()
        objective, value = self._reading.problem.objective.expr, None
        with np.errstate(all="ignore"):
            values = self._values(point.x)
            errors = list(point.errors or ())
            if has_objective:
                errors.append((self._of_objective(values, point.x, certified()), objective))
                if values.equals_cvxpy and not self._has_approximate_objective:
                    value = dense(values.of(objective)).ravel()[0]
            errors += _of_constraints(self._approximate, Sizes(values, OFFSET_SHARE))
            if is_final and self._exact:
                # The certificate has judged these rows, so a normwise test for a misreading does.
                normwise = Sizes(values, floor=max(largest(point.x), 1.0))
                errors += _of_constraints(self._exact, normwise)
        error, source = max(errors, key=lambda pair: pair[0], default=(0.0, None))
        return Finding(error, source, value)

    def _values(self, x: Array) -> _AsModelled:
        walker = self._reading.walker
        return _AsModelled(walker.parameters, walker.given_at(completed(self._reading, x)))

    def _of_objective(self, values: Values, x: Array, certified: float) -> float:
        """A form's objective above the tree's counts too: it shows that a cone has lost digits."""
        reading, objective = self._reading, self._reading.problem.objective.expr
        value = reading.sign * dense(values.of(objective)).item()
        size = _summands(values, objective)
        miss = abs(value - certified) - NOISE * abs(self._form.G.constant) - UNDERFLOW
        is_nonnegative = objective.is_nonneg() if reading.sign > 0 else objective.is_nonpos()
        if is_nonnegative and value < certified:  # No point is better by more than the value.
            miss = min(miss, value)
        if miss <= NEGLIGIBLE * size:
            return _relative(miss, size)

        def with_cancellation(share: float) -> float:
            sizes = Sizes(values, share)
            of_epigraphs = (
                one.weights @ sizes.of(one.excess).ravel("F") for one in reading.epigraphs.values()
            )
            return float(sizes.of(objective).item() + sum(of_epigraphs))

        if not self._changes_basis:
            return _relative(miss, with_cancellation(OFFSET_SHARE))
        # Cancellation is what is in doubt here. An exact fit is relative to the objective at zero.
        if is_nonnegative and size <= NOISE * with_cancellation(1.0):
            at_zero = dense(self._values(np.zeros(x.size)).of(objective)).item()
            size = max(size, abs(at_zero)) if np.isfinite(at_zero) else size
        return _relative(miss, size)


def _of_constraints(constraints: list[Any], sizes: Sizes) -> Iterator[tuple[float, Any]]:
    for one in constraints:
        excess = dense(at_most_zero(one, sizes.values.of))
        excess = np.abs(excess) if isinstance(one, EQUALITIES) else excess
        if not (excess <= 0).all() and _relative(excess, _summands(sizes.values, one.expr)) > ZERO:
            yield _relative(excess, sizes.of(one.expr)), one


def _summands(values: Values, expression: Any) -> Any:
    """The sum of the magnitudes of the outermost summands: a quick lower bound on the size."""
    is_sum = isinstance(expression, private.AddExpression)
    return sum(abs(dense(values.of(one))) for one in (expression.args if is_sum else [expression]))


def _relative(excess: Any, size: Any) -> float:
    """An argument outside its atom's domain gives NaN, which is an infinite error."""
    errors = np.where(excess <= 0, 0.0, np.divide(excess, size))
    return np.inf if np.isnan(errors).any() else float(errors.max(initial=0.0))
