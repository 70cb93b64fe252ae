"""CVXPY's expressions and constraints, evaluated in `np.longdouble`.

A point maps the id of each variable to its value.
"""

import inspect
from functools import cache, partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import MulExpression


def widened(value):
    value = np.asarray(value.toarray() if sp.issparse(value) else value)
    return value.astype(np.clongdouble if np.iscomplexobj(value) else np.longdouble)


def narrowed(value):
    return value.astype(complex if np.iscomplexobj(value) else float)


@cache
def _formula(atom):
    """An atom's `numeric`, without the wrapper that casts to float64 on some of them."""
    return inspect.getclosurevars(atom.numeric).nonlocals.get("numeric_func", atom.numeric)


def _is_sparse(expression):
    return isinstance(expression, cp.Constant) and sp.issparse(expression.value)


def evaluate(expression, point):
    if isinstance(expression, cp.Variable):
        return widened(point[expression.id])
    if not expression.args:
        return widened(expression.value)
    if type(expression) is MulExpression and _is_sparse(matrix := expression.args[0]):
        return matrix.value @ evaluate(expression.args[1], point)  # It may be too large to fill.
    arguments = [evaluate(argument, point) for argument in expression.args]
    with np.errstate(all="ignore"):
        try:
            value = _formula(type(expression))(expression, arguments)
        except TypeError:  # LAPACK and the special functions stop at float64.
            value = expression.numeric([narrowed(argument) for argument in arguments])
    return widened(value).reshape(expression.shape)


def _least_shift(is_member, sides):
    """By bisection, how far along an inner direction each cone's sides must move to enter it."""
    low, high = 0 * sides[0], 4 * np.abs(sides).max(axis=0)
    with np.errstate(all="ignore"):
        for _ in range(64):
            is_inside = is_member(middle := (low + high) / 2, *sides)
            low, high = np.where(is_inside, low, middle), np.where(is_inside, middle, high)
    return low


def _in_exponential(shift, t, p, r):
    return (p + shift > 0) & (t - shift <= (p + shift) * np.log((r + shift) / (p + shift)))


def _in_power(alphas, shift, z, *factors):
    return np.abs(z) <= np.prod([(w + shift) ** a for w, a in zip(factors, alphas, strict=True)], 0)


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
        case cp.ExpCone():
            return _least_shift(_in_exponential, [evaluate(one, point) for one in constraint.args])
        case cp.PowCone3D():
            x, y, z = (evaluate(argument, point) for argument in constraint.args)
            alpha = constraint.alpha.value.reshape(z.shape)
            return _least_shift(partial(_in_power, [alpha, 1 - alpha]), [z, x, y])
        case cp.PowConeND() if constraint.args[1].size == 1:
            W, z = (evaluate(argument, point).ravel() for argument in constraint.args)
            return _least_shift(partial(_in_power, constraint.alpha.value.ravel()), [*z, *W])
    sides = [cp.Constant(narrowed(evaluate(argument, point))) for argument in constraint.args]
    return constraint.copy(sides).residual


def magnitude(constraint, point):
    """The size of the larger side of each row or cone."""
    sides = [np.abs(evaluate(argument, point)) for argument in constraint.args]
    match constraint:
        case cp.SOC():
            sides[1] = np.linalg.norm(np.atleast_1d(sides[1]), axis=constraint.axis)
        case cp.PSD() | cp.PowConeND():
            return max(side.max() for side in sides)
    return np.fmax.reduce(np.broadcast_arrays(*sides))
