"""Dropping the real or imaginary part of a complex row where that part is only rounding.

If A is Hermitian to rounding, the imaginary part of `trace(A @ X) == 1` has coefficients of 1e-17.
As a row of its own it would bind X. But the user wrote one row, and both parts share its size.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .. import cvxpy_compat as private
from .values import Values, zeros

NEGLIGIBLE = 1e-11  # Of the other part. Inverses are Hermitian only to a multiple of the rounding.
PROBES = 2
PROBE_SIZE = 2.0**200  # So large that the offset is lost beside the linear part.


def without_rounding_parts(node: Any) -> Any:
    """Clear such parts from an equation or the argument of `imag`. It must hold no parameter."""
    is_equation = isinstance(node, private.Equality | cp.Zero)
    if not (is_equation or isinstance(node, cp.imag)):
        return node
    rows = node.expr if is_equation else node.args[0]
    if not (rows.size and rows.is_complex() and rows.is_affine() and rows.variables()):
        return node
    at_zero = Values({}, zeros)
    variables = rows.variables()
    slopes = _slopes(rows, variables, at_zero)
    is_null = slopes < NEGLIGIBLE * slopes[::-1]
    # The sums in a probe can round a tiny coefficient away, so a slope of zero proves nothing.
    is_rounding = is_null & ((slopes > 0) | _has_complex_coefficients(rows))
    if is_rounding.any() and variables[1:]:
        for variable in variables:  # Each may be in units of its own.
            own = _slopes(rows, [variable], at_zero)
            is_null &= (own <= NEGLIGIBLE * own[::-1]) | ~is_rounding
        is_rounding &= is_null
    offsets = _parts(at_zero.of(rows))
    size = max(np.abs(_parts(at_zero.of(side))).max() for side in node.args)
    noise = offsets * (is_null & (np.abs(offsets) <= NEGLIGIBLE * size))
    if is_rounding.any():
        real, imaginary = map(cp.multiply, 1.0 - is_rounding, (cp.real(rows), cp.imag(rows)))
        rows = real + 1j * imaginary + _joined(offsets * is_rounding - noise)
        return node.copy([rows, cp.Constant(0.0)][: len(node.args)])
    return node.copy([node.args[0] - _joined(noise), *node.args[1:]]) if noise.any() else node


def _has_complex_coefficients(rows: Any) -> bool:
    return any(
        one.is_constant() and one.is_complex()
        for node in private.leaves_up([rows])
        if not (node.is_constant() or isinstance(node, private.AddExpression))
        for one in node.args
    )


def _slopes(rows: Any, variables: list[cp.Variable], at_zero: Values) -> Any:
    """The magnitudes of both parts of the rows, for large random values of those variables."""
    rng, ids = np.random.default_rng(0), {one.id for one in variables}

    def given(node: Any) -> Any:
        if ids.isdisjoint(one.id for one in node.variables()):
            return at_zero.of(node)
        return PROBE_SIZE * _random(node, rng) if isinstance(node, cp.Variable) else None

    offsets = _parts(at_zero.of(rows))
    return sum(np.abs(_parts(Values({}, given).of(rows)) - offsets) for _ in range(PROBES))


def _random(variable: cp.Variable, rng: np.random.Generator) -> Any:
    """A value with the variable's structure."""
    real, imaginary = rng.random((2, *variable.shape)) - 0.5
    value = real if variable.is_real() else 1j * imaginary + real * (not variable.is_imag())
    if variable.attributes["diag"]:
        return np.diag(value.diagonal())
    return value + value.conj().mT if variable.ndim > 1 and variable.is_hermitian() else value


def _parts(value: Any) -> Any:
    value = value.toarray() if sp.issparse(value) else value
    return np.stack([np.real(value), np.imag(value)])


def _joined(parts: Any) -> Any:
    return parts[0] + 1j * parts[1]
