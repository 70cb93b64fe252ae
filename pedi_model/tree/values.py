"""The values of expressions, computed without touching the user's variables and parameters."""

import copy
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array

from .. import cvxpy_compat as private
from ..affine.rounding import cleared, times

Parameters = Mapping[int, Any]
"""The value of each parameter, by id."""

LARGE = 50_000  # Entries of an intermediate result, from which memory counts.
_STACKS = (private.Hstack, private.Vstack, private.Concatenate)
_PNORMS = (private.Pnorm, private.PnormApprox)
_SUMS = (private.AddExpression, private.Sum, private.Trace)
_TAKE_SPARSE = (
    private.AddExpression, private.NegExpression, private.MulExpression, private.DivExpression,
    private.index, private.special_index, private.Wrap, private.QuadForm, private.Sum,
    private.Hstack, private.Vstack, private.diag_mat, cp.transpose, cp.abs,
)  # fmt: skip


def snapshot(problem: cp.Problem) -> Parameters:
    private.record_leaves(problem)
    return {parameter.id: copy.deepcopy(parameter.value) for parameter in problem.parameters()}


def _is_sparse(value: Any) -> bool:
    return hasattr(value, "toarray")  # SciPy's test costs more than a small atom's value.


def dense(value: Any) -> Array:
    return np.asarray(value.toarray() if _is_sparse(value) else value, dtype=float)


def entries_of(value: Any) -> Any:
    """The stored numbers of a dense or sparse value."""
    return value.data if _is_sparse(value) else value


def has_plain_arguments(node: Any) -> bool:
    """Whether the node is a function of its arguments' values, unlike `indicator`."""
    kind: type = type(node)
    return _is_plain(kind)


@cache
def _is_plain(kind: type) -> bool:
    is_atom = issubclass(kind, private.Atom | private.Leaf)
    return is_atom and not issubclass(kind, cp.perspective | private.SuppFuncAtom)


def zeros(node: Any) -> Array | None:
    """For `Values`: every variable is zero."""
    return np.zeros(node.shape) if isinstance(node, cp.Variable) else None


def trivial_value(node: Any) -> Array | None:
    """The value of what does not depend on its arguments: x^0, or a function of no entries."""
    if private.is_power(node) and private.exponent(node) == 0:
        return np.ones(node.shape)
    is_over_nothing = node.args and 0 in getattr(node.args[0], "shape", ())
    is_empty = 0 in node.shape or (is_over_nothing and not isinstance(node, _STACKS))
    return np.zeros(node.shape) if is_empty else None


class Values:
    """The expressions of one tree at one point.

    `given` has the values of the variables, and may have that of any other node, or else None.
    """

    def __init__(
        self, parameters: Parameters, given: Callable[[Any], Any] = lambda _: None
    ) -> None:
        self._parameters, self._given = parameters, given
        self._values: dict[int, Any] = {}
        self.leaves: set[int] = set()
        """The `id` of each node whose value did not come from its arguments."""
        self.keeps_all = False
        """Whether `LARGE` intermediate values are kept too, for a caller that will ask for them."""

    def of(self, root: Any) -> Any:
        """An array in the shape of `root`, or a sparse matrix."""
        values, finished, stack = self._values, list[Any](), [(root, False)]
        while stack:
            node, is_ready = stack.pop()
            if is_ready:
                first = len(finished) - len(node.args)
                finished[first:] = [self.numeric(node, finished[first:])]
                if self.keeps_all or finished[-1].size < LARGE:
                    values[id(node)] = finished[-1]
            elif id(node) in values:
                finished.append(values[id(node)])
            elif (value := self._direct(node)) is None:
                stack += [(node, True), *[(child, False) for child in reversed(node.args)]]
            else:
                finished.append(values.setdefault(id(node), value))
                self.leaves.add(id(node))
        return values.setdefault(id(root), finished[0])

    def numeric(self, node: Any, arguments: list[Any]) -> Any:
        if any(map(_is_sparse, arguments)) and not isinstance(node, _TAKE_SPARSE):
            arguments = [one.toarray() if _is_sparse(one) else one for one in arguments]
        if hasattr(node, "M") and isinstance(M := node.M, cp.Expression) and M.parameters():
            node = copy.copy(node)  # `huber` would read the present value of its threshold.
            node.M = cp.Constant(self.of(M))
        if type(node) in _PNORMS and node.p == 2 and isinstance(node.axis, int | None):
            value = np.linalg.norm(arguments[0], axis=node.axis)  # CVXPY would copy them first.
        else:
            value = node.numeric(arguments)
        return value if _is_sparse(value) else np.asarray(value).reshape(node.shape)

    def _direct(self, node: Any) -> Any:
        if type(node) is cp.Constant:
            return node.value
        if (value := self._given(node)) is not None or (value := trivial_value(node)) is not None:
            return value
        if node.args and has_plain_arguments(node):
            return None
        if not isinstance(node, cp.Parameter):
            return node.value
        is_listed = node.id in self._parameters  # CVXPY overlooks those inside a perspective.
        value = self._parameters[node.id] if is_listed else node.value
        if value is None:
            raise cp.error.ParameterError(f"The parameter {node} has no value. Set its .value.")
        return value


class Constants(Values):
    """Constant expressions as a model holds them: a sum that is only rounding is zero."""

    def numeric(self, node: Any, arguments: list[Any]) -> Any:
        if any(np.asarray(entries_of(one)).dtype.kind not in "if" for one in arguments):
            return super().numeric(node, arguments)
        is_product = type(node) is private.MulExpression and all(map(np.ndim, arguments))
        if is_product and not all(map(_is_sparse, arguments)):
            return times(*arguments).reshape(node.shape)
        value = super().numeric(node, arguments)
        if isinstance(node, _SUMS) and not _is_sparse(value):
            return cleared(value, super().numeric(node, [abs(one) for one in arguments]))
        return value
