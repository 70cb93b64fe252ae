"""CVXPY's expressions and constraints, evaluated in `np.longdouble`.

A point maps the id of each variable to its value.
"""

import inspect
from functools import cache

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def widened(value):
    value = np.asarray(value.toarray() if sp.issparse(value) else value)
    return value.astype(np.clongdouble if np.iscomplexobj(value) else np.longdouble)


def narrowed(value):
    return value.astype(complex if np.iscomplexobj(value) else float)


@cache
def _formula(atom):
    """An atom's `numeric`, without the wrapper that casts to float64 on some of them."""
    return inspect.getclosurevars(atom.numeric).nonlocals.get("numeric_func", atom.numeric)


def evaluate(expression, point):
    if isinstance(expression, cp.Variable):
        return widened(point[expression.id])
    if not expression.args:
        return widened(expression.value)
    arguments = [evaluate(argument, point) for argument in expression.args]
    with np.errstate(all="ignore"):
        try:
            value = _formula(type(expression))(expression, arguments)
        except TypeError:  # LAPACK and the special functions stop at float64.
            value = expression.numeric([narrowed(argument) for argument in arguments])
    return widened(value).reshape(expression.shape)


def violation(constraint, point):
    """By how much each row or cone fails. It is at most zero where it holds."""
    match constraint:
        case cp.constraints.Inequality():
            return evaluate(constraint.expr, point)
        case cp.NonNeg():
            return -evaluate(constraint.expr, point)
        case cp.constraints.Equality() | cp.Zero():
            return np.abs(evaluate(constraint.expr, point))
        case cp.SOC():
            heads, tails = (evaluate(argument, point) for argument in constraint.args)
            return np.linalg.norm(np.atleast_1d(tails), axis=constraint.axis) - heads
        case cp.PSD():
            matrix = narrowed(evaluate(constraint.expr, point))
            return -np.linalg.eigvalsh(matrix + matrix.conj().T)[0] / 2
    sides = [cp.Constant(narrowed(evaluate(argument, point))) for argument in constraint.args]
    return constraint.copy(sides).residual


def magnitude(constraint, point):
    """The size of the larger side of each row or cone."""
    sides = [np.abs(evaluate(argument, point)) for argument in constraint.args]
    match constraint:
        case cp.SOC():
            sides[1] = np.linalg.norm(np.atleast_1d(sides[1]), axis=constraint.axis)
        case cp.PSD():
            return sides[0].max()
    return np.fmax.reduce(np.broadcast_arrays(*sides))
