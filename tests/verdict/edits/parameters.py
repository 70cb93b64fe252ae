"""A harmless edit that solves with other data first, so that the judged solve starts warm."""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression

from .harmless import ROWS, pick_named
from .trees import nodes, substituted

PARENTS = (AddExpression, NegExpression, MulExpression, Promote, *ROWS)


def _is_data(node):
    is_dense = isinstance(node, cp.Constant) and isinstance(node.value, np.ndarray | np.generic)
    return is_dense and not node.is_complex() and node.value.any() and np.isfinite(node.value).all()


def solved_before(model, rng):
    """Turn up to three constants into Parameters, whose earlier values have the same signs."""
    parents = [node for node in nodes(model.roots) if isinstance(node, PARENTS)]
    data = list({id(a): a for node in parents for a in node.args if _is_data(a)}.values())
    name, (least, most) = pick_named(
        rng, near=(0.999, 1.001), other=(0.5, 1.5), larger=(1e3, 1e3), smaller=(1e-3, 1e-3)
    )
    parameters = {}
    for constant in (data[k] for k in rng.permutation(len(data))[:3]):
        sign = {"nonneg": bool(constant.is_nonneg()), "nonpos": bool(constant.is_nonpos())}
        parameter = cp.Parameter(constant.shape, value=constant.value, **sign)
        parameters[id(constant)] = parameter
        model.earlier.append((parameter, constant.value * rng.uniform(least, most, constant.shape)))
    if not parameters:
        model.add_cost(parameter := cp.Parameter(value=0.0))
        model.earlier.append((parameter, most))
    model.roots = substituted(model.roots, parameters)
    return f"{len(model.earlier)} {name}"
