"""The size of an expression at a point: the magnitudes of its terms, before they cancel."""

from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array

from .. import cvxpy_compat as private
from ..affine import flat
from ..atoms.linear import LinearAtom
from .values import Values, dense

STEP = 1e-10  # The relative step of the difference quotient for an atom's slope.


class Sizes:
    """S(constant) = |constant|, S(variable) = |variable| + floor, and S(A e) = |A| S(e).

    For any other atom, S(f(e)) = |f(e)| + |f'(e) S(e)|. An affine e inside an atom, or beside one,
    counts for |e| + share S(e) instead, so that a small share keeps an offset from hiding errors.
    """

    def __init__(self, values: Values, share: float = 1.0, floor: float = 0.0) -> None:
        self.values, self._share, self._floor = values, share, floor
        self._sizes: dict[int, Any] = {}

    def of(self, root: Any) -> Array:
        self.values.keeps_all = True
        self.values.of(root)
        sizes, leaves = self._sizes, self.values.leaves
        for node in private.leaves_up([root], lambda one: id(one) in sizes or id(one) in leaves):
            if id(node) not in sizes:
                sizes[id(node)] = self._of_leaf(node) if id(node) in leaves else self._of_atom(node)
        return dense(sizes[id(root)])

    def _of_leaf(self, node: Any) -> Any:
        size = abs(self.values.of(node))
        return dense(size) + self._floor if isinstance(node, cp.Variable) else size

    def _of_atom(self, node: Any) -> Any:
        values, share = self.values, self._share
        arguments = [(one, values.of(one), self._sizes[id(one)]) for one in node.args]
        if isinstance(node, LinearAtom):
            K = node.operator(*(dense(value) for _, value, _ in arguments[:-1]))
            return K.magnitude.apply(flat(dense(arguments[-1][2]))).reshape(node.shape, order="F")
        if isinstance(node, private.AffAtom):
            sizes = [
                abs(value) + share * size if one.is_affine() > node.is_affine() else size
                for one, value, size in arguments
            ]
            return abs(values.numeric(node, sizes))
        weights = [share if one.is_affine() else 1.0 for one in node.args]
        weight = max(weights)  # The step is divided by it, lest it vanish in the rounding.
        steps = [STEP * own / weight * one[2] for one, own in zip(arguments, weights, strict=True)]
        change = self._change(node, steps)
        if len(steps) > 1:  # Two slopes can cancel, as those of x log(x / y) do at x = y.
            change = np.fmax(change, self._change(node, [-steps[0], *steps[1:]]))
        size = abs(values.of(node)) + np.nan_to_num(weight * change / STEP, posinf=0.0)
        # The logarithm of a sum near 1 is small, but has the rounding error of that sum.
        return size + share if isinstance(node, cp.log_sum_exp) else size

    def _change(self, node: Any, steps: list[Any]) -> Array:
        """How far the atom's value moves when each argument takes its step."""
        values = self.values
        moved = [values.of(one) + step for one, step in zip(node.args, steps, strict=True)]
        return dense(abs(values.numeric(node, moved) - values.of(node)))
