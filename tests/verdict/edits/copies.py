"""A harmless edit that sets independent copies of a model side by side.

CVXPY's time grows with the nodes of the tree. So where every atom allows it, the copies are the
columns of matrix variables, and the tree is no larger than that of one copy.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.lin_ops.lin_utils import get_id

from .harmless import ROWS
from .trees import nodes, substituted

MOST_COPIES = 1000
MOST_ENTRIES, MOST_NODES = 150_000, 600  # Of all copies together.
WIDEST = 300  # Entries of an argument, each of which costs one evaluation of its atom.


class Columns:
    """Rewrites an expression of n entries as an n x count matrix, with a column for each copy."""

    def __init__(self, model, count):
        self.model, self.count, self.done = model, count, {}

    def __call__(self, node):
        if id(node) not in self.done:
            self.done[id(node)] = node, self._rewrite(node)  # The node is kept, and so is its id.
        return self.done[id(node)][1]

    def tiled(self, value):
        return np.tile(np.reshape(value, (-1, 1), order="F"), self.count)

    def constraint(self, constraint):
        if isinstance(constraint, (*ROWS, cp.ExpCone)):
            shape = constraint.shape if isinstance(constraint, ROWS) else constraint.args[0].shape
            return type(constraint)(*(self._broadcast(side, shape) for side in constraint.args))
        if isinstance(constraint, cp.SOC) and constraint.args[0].size == 1:
            return cp.SOC(self(constraint.args[0])[0], self(constraint.args[1]), axis=0)
        raise NotImplementedError

    def _broadcast(self, node, shape):
        entries = np.arange(node.size).reshape(node.shape, order="F")
        entries = np.broadcast_to(entries, shape).ravel(order="F")
        return self(node) if entries.size == node.size else self(node)[entries]

    def _row(self, vector):
        """A copy of `norm1` forgets `keepdims`, so the shape is set apart from the atom."""
        return cp.reshape(vector, (1, self.count), order="F")

    def _rewrite(self, node):
        if node.is_complex() or not 0 < node.size <= WIDEST:
            raise NotImplementedError
        if node.is_constant():
            return cp.Constant(self.tiled(self.model.constant(node)))
        match node:
            case cp.Variable() if not (node.ndim == 2 and node.size > 1 and node.is_symmetric()):
                sign = {"nonneg": node.is_nonneg(), "nonpos": node.is_nonpos()}
                return cp.Variable((node.size, self.count), **sign)
            case AddExpression() | Elementwise():
                return node.copy([self._broadcast(arg, node.shape) for arg in node.args])
            case AffAtom():
                return self._affine(node)
            case cp.quad_over_lin() if node.size == 1 and node.args[1].is_constant():
                squares = cp.sum(cp.square(self(node.args[0])), axis=0, keepdims=True)
                return squares / node.args[1].value
            case cp.norm1() | cp.norm_inf() | cp.max() | cp.log_sum_exp() if node.size == 1:
                return self._row(type(node)(self(node.args[0]), axis=0))
            case cp.Pnorm() if node.size == 1 and node.p == 2:
                return self._row(cp.pnorm(self(node.args[0]), 2, axis=0))
        raise NotImplementedError

    def _affine(self, node):
        """Find the atom's matrix for each argument, from its values at the unit vectors."""
        origin = [
            self.model.constant(a) if a.is_constant() else np.zeros(a.shape) for a in node.args
        ]

        def value(k, entries):
            args = [*origin[:k], np.reshape(entries, origin[k].shape, order="F"), *origin[k + 1 :]]
            return np.ravel(node.numeric(args), order="F")

        offset = value(0, origin[0])
        terms = [self.tiled(offset)] if offset.any() else []
        for k, arg in enumerate(node.args):
            if not arg.is_constant():
                columns = self(arg)
                matrix = np.transpose([value(k, e) - offset for e in np.eye(arg.size)])
                terms.insert(0, sp.csr_array(matrix) @ columns)
        return sum(terms[1:], terms[0])


def _as_columns(model, count):
    columns = Columns(model, count)
    variables = [x.variable for x in model.unknowns]
    domains = [rule for x in variables if x.attributes["bounds"] is not None for rule in x.domain]
    objective = cp.sum(columns(model.objective))
    constraints = [columns.constraint(c) for c in [*model.constraints, *domains]]
    unknowns = [
        replace(x, variable=columns(x.variable), value=columns.tiled(x.value))
        for x in model.unknowns
    ]
    if not cp.Problem(cp.Minimize(model.sign * objective), constraints).is_dcp():
        raise NotImplementedError
    model.roots, model.unknowns = [objective, *constraints], unknowns


def _as_trees(model, count):
    (objective, *constraints), unknowns = model.roots, list(model.unknowns)
    for _ in range(count - 1):
        new = {
            id(x.variable): cp.Variable(x.variable.shape, **x.variable.attributes) for x in unknowns
        }
        cost, *rules = substituted([objective, *constraints], new)
        for rule in rules:
            model.constraints.append(copy := rule.copy())
            copy.id = get_id()
        model.objective = model.objective + cost
        model.unknowns += [replace(x, variable=new[id(x.variable)]) for x in unknowns]


def _log_uniform(rng, most):
    return round(2 * (np.clip(most, 2, MOST_COPIES) / 2) ** rng.random())


def copies(model, rng):
    tree = nodes(model.roots)
    most = MOST_ENTRIES / sum(node.size for node in tree)
    try:
        _as_columns(model, count := _log_uniform(rng, most))
        layout = "columns"
    except NotImplementedError:
        _as_trees(model, count := _log_uniform(rng, min(most, MOST_NODES / len(tree))))
        layout = "trees"
    model.value, model.error, model.floor = (
        count * model.value,
        count * model.error,
        count * model.floor,
    )
    return f"{count} as {layout}"
