"""Affine expressions as patches."""

from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np

from .. import cvxpy_compat as private
from ..tree.values import Constants, Parameters, dense
from .patch import MINUS, NotAGrid, Patch, Scaled, require

MOST_PARTS = 32  # Of a sum, a stack or a norm.
STACKS = (private.Hstack, private.Vstack, private.Concatenate)


def is_data(node: Any) -> bool:
    return not node.variables()


class Expressions:
    def __init__(self, parameters: Parameters) -> None:
        self._values = Constants(parameters)

    def constant(self, node: Any) -> Scaled:
        """It broadcasts to the node's shape, and may be the user's own array."""
        if isinstance(node, private.NegExpression):
            return self.constant(node.args[0]).times(MINUS)
        if isinstance(node, private.Promote | cp.broadcast_to):
            return self.constant(node.args[0])
        require(node.size and not node.is_complex())
        return Scaled.of(dense(self._values.of(node)))

    def factor(self, node: Any) -> tuple[Scaled, Any] | None:
        """(c, e) if the node is c * e, entry by entry."""
        if isinstance(node, private.NegExpression):
            return MINUS, node.args[0]
        is_quotient = isinstance(node, private.DivExpression)
        if not (is_quotient or isinstance(node, cp.multiply)):
            return None
        rest, data = node.args if is_data(node.args[1]) else node.args[::-1]
        require(is_data(data) and rest.shape == node.shape)
        factor = self.constant(data)
        return Scaled.of(np.divide(1, factor.whole())) if is_quotient else factor, rest

    def patch(self, node: Any) -> Patch:
        if isinstance(node, cp.Variable):
            return Patch.whole(node)
        require(node.size and len(node.args) <= MOST_PARTS and not is_data(node))
        if scaled := self.factor(node):
            return self.patch(scaled[1]).times(scaled[0])
        if isinstance(node, private.AddExpression):
            parts = [one for one in node.args if not is_data(one)]
            require(all(one.shape == node.shape for one in parts))
            total = reduce(Patch.plus, map(self.patch, parts))
            return reduce(Patch.shifted, map(self.constant, filter(is_data, node.args)), total)
        if isinstance(node, private.index):
            patch = self.patch(node.args[0])
            require(len(node.key) == len(patch.axes) >= node.ndim)
            for axis, (key, side) in enumerate(zip(node.key, patch.shape, strict=True)):
                require(isinstance(key, slice) and (key.step or 1) > 0)
                patch = patch.sliced(axis, range(side)[key])
            require(np.prod(patch.shape) == node.size)
            return patch.reshaped(node.shape)
        if isinstance(node, cp.reshape):
            return self.patch(node.args[0]).reshaped(node.shape, node.order)
        if isinstance(node, cp.transpose):
            return self.patch(node.args[0]).transposed(node.axes)
        if isinstance(node, STACKS):
            return self._padded(node)
        raise NotAGrid

    def _padded(self, node: Any) -> Patch:
        axis, places = _stacking_axis(node), [not is_data(one) for one in node.args]
        require(sum(places) == 1 and all(one.ndim == node.ndim for one in node.args))
        require(not any(np.any(self.constant(one).whole()) for one in filter(is_data, node.args)))
        k, sides = places.index(True), [one.shape[axis] for one in node.args]
        return self.patch(node.args[k]).padded(axis, sum(sides[:k]), sum(sides[k + 1 :]))

    def entries(self, node: Any) -> list[Patch]:
        """Patches that hold each entry once, in no order."""
        if isinstance(node, (*STACKS, cp.reshape, cp.transpose)):
            require(len(node.args) <= MOST_PARTS)
            if not any(map(is_data, node.args)):
                return [patch for one in node.args for patch in self.entries(one)]
        if (scaled := self.factor(node)) and scaled[0].is_scalar:
            return [patch.times(scaled[0]) for patch in self.entries(scaled[1])]
        return [self.patch(node)]

    def components(self, node: Any, axis: int) -> list[Patch]:
        """The expression at each index along an axis."""
        require(node.shape[axis] <= MOST_PARTS)
        shape = (*node.shape[:axis], *node.shape[axis + 1 :])
        if isinstance(node, STACKS) and _stacking_axis(node) == axis:
            parts = [
                self.components(one, axis) if one.ndim == node.ndim else [self.patch(one)]
                for one in node.args
            ]
            return [patch.reshaped(shape) for some in parts for patch in some]
        if isinstance(node, cp.transpose) and node.ndim == 2 and node.axes is None:
            return self.components(node.args[0], 1 - axis)
        if scaled := self.factor(node):
            wide = scaled[0].moved(
                lambda own: np.moveaxis(np.broadcast_to(own, node.shape), axis, 0)
            )
            return [
                patch.times(wide.moved(lambda own, k=k: own[k]))  # type: ignore[misc]
                for k, patch in enumerate(self.components(scaled[1], axis))
            ]
        patch = self.patch(node)
        return [
            patch.sliced(axis, range(k, k + 1)).reshaped(shape) for k in range(node.shape[axis])
        ]


def _stacking_axis(node: Any) -> int:
    if isinstance(node, private.Concatenate):
        require(node.axis is not None)
        return int(node.axis) % node.ndim
    return int(isinstance(node, private.Hstack) and node.ndim > 1)
