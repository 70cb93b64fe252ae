"""An objective as weighted squares and norms of patches."""

from typing import Any

import cvxpy as cp
import numpy as np

from .. import cvxpy_compat as private
from ..rules.spellings import is_two_norm
from .expressions import MOST_PARTS, Expressions, is_data
from .patch import NotAGrid, Patch, Scaled, require


class Objective:
    """Each weight is framed as its patch is."""

    def __init__(self, expressions: Expressions) -> None:
        self._read, self.constant = expressions, 0.0
        self.squares: list[tuple[Patch, Scaled]] = []
        self.norms: list[tuple[list[Patch], Scaled]] = []
        """Each has a norm at every position, over its patches there."""
        self.joint: list[tuple[list[Patch], Scaled]] = []
        """Each has one norm over all entries of its patches."""

    def add(self, node: Any, weight: Scaled) -> None:
        """Add the sum of the node's entries, times a weight that broadcasts to them."""
        require(len(node.args) <= MOST_PARTS and len(self.squares + self.norms) <= MOST_PARTS)
        if is_data(node):
            total = self._read.constant(node).times(weight).whole()
            self.constant += float(np.broadcast_to(total, node.shape).sum())
        elif isinstance(node, private.AddExpression):
            for one in node.args:
                require(one.shape == node.shape)
                self.add(one, weight)
        elif scaled := self._read.factor(node):
            self.add(scaled[1], weight.times(scaled[0]))
        elif isinstance(node, private.MulExpression) and all(one.ndim == 1 for one in node.args):
            data, rest = node.args if is_data(node.args[0]) else node.args[::-1]
            self.add(rest, weight.times(self._read.constant(data)))
        elif isinstance(node, cp.reshape):
            self.add(node.args[0], _reshaped(weight, node, node.args[0].shape, node.order))
        elif isinstance(node, private.Sum):
            require(weight.is_scalar)
            self.add(node.args[0], weight)
        else:
            self._add_atom(node, weight)

    def _add_atom(self, node: Any, weight: Scaled) -> None:
        require(node.args)
        argument = node.args[0]
        if isinstance(node, cp.quad_over_lin) and is_data(node.args[1]) and weight.is_scalar:
            divisor = self._read.constant(node.args[1]).factor
            require(divisor > 0)
            self.squares += self._weighted(argument, Scaled(weight.factor / divisor))
        elif isinstance(node, private.Power) and private.exponent(node) == 2:
            is_norm = is_two_norm(argument) and weight.is_scalar
            self.squares += self._weighted(argument.args[0] if is_norm else argument, weight)
        elif isinstance(node, cp.norm1) and is_two_norm(argument) and weight.is_scalar:
            self.add(argument, weight)
        elif isinstance(node, cp.abs) or (isinstance(node, cp.norm1) and weight.is_scalar):
            self.norms += [([patch], own) for patch, own in self._weighted(argument, weight)]
        elif is_two_norm(node) and node.size == 1:
            self.joint.append((self._read.entries(argument), weight))
        elif is_two_norm(node) and isinstance(node.axis, int):
            patches = self._read.components(argument, node.axis % argument.ndim)
            require(all(map(patches[0].is_aligned, patches)))
            self.norms.append(
                (patches, patches[0].framed(_reshaped(weight, node, patches[0].shape)))
            )
        else:
            raise NotAGrid

    def _weighted(self, node: Any, weight: Scaled) -> list[tuple[Patch, Scaled]]:
        patches = self._read.entries(node) if weight.is_scalar else [self._read.patch(node)]
        return [(patch, patch.framed(weight)) for patch in patches]


def _reshaped(weight: Scaled, node: Any, shape: tuple[int, ...], order: Any = "F") -> Scaled:
    return weight.moved(lambda own: np.broadcast_to(own, node.shape).reshape(shape, order=order))
