"""Harmless edits that leave data consistent only to rounding."""

import cvxpy as cp
import numpy as np

from .bases import pick
from .trees import substituted

MOST_ENTRIES = 300  # Of an expression that is multiplied by a dense matrix.


def _orthonormal(rng, rows, columns):
    return np.linalg.qr(rng.standard_normal((rows, columns)))[0]


def _unitary(rng, order):
    return np.linalg.qr(rng.standard_normal((order, order, 2)) @ [1, 1j])[0]


def _ten_digits(array):
    return np.vectorize(lambda value: float(f"{value:.9e}"))(array)


def _pick_equation(model, rng):
    """The index of a real equation `left == constant` and its sides as vectors, or None."""
    indices = [
        index
        for index, c in enumerate(model.constraints)
        if isinstance(c, cp.constraints.Equality)
        and c.args[1].is_constant()
        and c.args[0].shape == c.shape
        and not c.expr.is_complex()
        and 0 < c.size <= MOST_ENTRIES
    ]
    if not indices:
        return None
    equation = model.constraints[index := pick(rng, indices)]
    model.multipliers.pop(equation.id, None)
    right = np.broadcast_to(model.constant(equation.args[1]), equation.shape)
    return index, cp.vec(equation.args[0], order="F"), right.ravel(order="F")


def _apply_one(model, rng, spellings):
    """Apply the first that suits the model, in a random order. One that does not returns False."""
    for k in rng.permutation(len(spellings)):
        if spellings[k](model, rng):
            return spellings[k].__name__.strip("_").replace("_", " ")
    raise AssertionError("Some spelling must suit every model.")


# Rounding the coefficients of dependent rows would raise their rank, and so make a new equation.
# So coefficients are rounded only where the rank cannot rise.


def _implied_equations(model, rng):
    if not (found := _pick_equation(model, rng)):
        return False
    _, left, right = found
    weights = rng.uniform(0.5, 2, (rng.integers(1, 4), right.size))
    model.constraints.append(weights @ left == _ten_digits(weights @ right))
    return True


def _add_rounded(model, cost, least, constraints):
    model.constraints += constraints
    model.add_cost(cost, least)
    model.error += 3e-9 * abs(least)  # Each datum moves by up to 5e-10 of itself.
    return True


def _overdetermined(model, rng):
    point, A = rng.uniform(0.5, 1, 3), _orthonormal(rng, rng.integers(4, 9), 3)
    u, cost = model.add_unknown(cp.Variable(3), point), pick(rng, [cp.sum, cp.norm1, cp.norm2])
    equations = _ten_digits(A) @ u == _ten_digits(A @ point)
    return _add_rounded(model, cost(u), float(cost(point).value), [equations])


def _marginals(model, rng):
    """Among matrices with the same marginals, a_i + b_j has the least norm."""
    point = np.add.outer(rng.uniform(0.1, 0.3, 3), rng.uniform(0.1, 0.3, 4))
    plan = model.add_unknown(cp.Variable(point.shape, nonneg=True), point)
    sums = [cp.sum(plan, axis=axis) == _ten_digits(point.sum(axis)) for axis in (0, 1)]
    return _add_rounded(model, cp.sum_squares(plan), np.sum(point**2), sums)


def _eigenvectors(model, rng):
    V, values = _orthonormal(rng, 3, 2), np.array([2.0, 1.0])
    S = model.add_unknown(cp.Variable((3, 3), symmetric=True), V * values @ V.T)
    V = _ten_digits(V)
    images = S @ V
    return _add_rounded(model, cp.trace(S), values.sum(), [images == V * values, S >> 0])


def ten_digits(model, rng):
    """Add redundant equations whose data are rounded to ten digits."""
    return _apply_one(model, rng, [_implied_equations, _overdetermined, _marginals, _eigenvectors])


def _equation(model, rng):
    """Multiply by U^H (U Q), whose imaginary part is only rounding. Q is real and orthogonal."""
    if not (found := _pick_equation(model, rng)):
        return False
    index, left, right = found
    U, Q = _unitary(rng, right.size + 1)[:, 1:], _orthonormal(rng, right.size, right.size)
    model.constraints[index] = (U.conj().T @ (U @ Q)) @ left == Q @ right
    return True


def _matrix_inequality(model, rng):
    """X >> 0 if and only if U X U^H >> 0."""
    indices = [k for k, c in enumerate(model.constraints) if isinstance(c, cp.PSD)]
    if not indices:
        return False
    X = model.constraints[index := pick(rng, indices)].expr
    U = _unitary(rng, X.shape[0])
    model.constraints[index] = U @ ((X + X.H) / 2) @ U.conj().T >> 0
    return True


def _variable(model, rng):
    """The objective sees x through z = U x, if it is still DCP without the attributes of x."""
    x = pick(rng, model.unknowns)
    if x.variable.size > MOST_ENTRIES or x.variable.is_complex():
        return False
    U, z = _unitary(rng, x.variable.size), cp.Variable(x.variable.size, complex=True)
    model.add_unknown(z, U @ x.centre, x.scale, x.may_be_on_ray)
    model.constraints.append(z == U @ x.entries)
    back = cp.reshape(cp.real(U.conj().T @ z), x.variable.shape, order="F")
    if not x.variable.is_hermitian() or not x.variable.shape:
        (objective,) = substituted([model.objective], {id(x.variable): back})
        model.objective = objective if (model.sign * objective).is_convex() else model.objective
    return True


def _hermitian_trace(model, rng):
    """Add trace(A X) == 1, where A = U diag(1, ..., n) U^H is Hermitian only to rounding."""
    U = _unitary(rng, order := int(rng.integers(2, 5)))
    values, X = np.arange(1.0, order + 1), cp.Variable((order, order), hermitian=True)
    A = U * values @ U.conj().T
    model.constraints.append(cp.trace(A @ X) == 1)
    if rng.random() < 0.5:
        model.add_unknown(X, np.outer(U[:, -1], U[:, -1].conj()) / order)
        model.constraints.append(X >> 0)
        model.add_cost(cp.real(cp.trace(X)), 1 / order)
    else:
        model.add_unknown(X, A / (values @ values))
        model.add_cost(cp.sum_squares(X), 1 / (values @ values))
    return True


def unitary_basis(model, rng):
    """Pass to complex numbers."""
    return _apply_one(model, rng, [_equation, _matrix_inequality, _variable, _hermitian_trace])
