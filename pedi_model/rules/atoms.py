"""The terms of each atom in the objective.

A rule takes the atom and the weight of each of its entries, and returns None where it does not
apply, so that the atom is lowered. Weights are positive for convex atoms and negative for concave.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend import SpectralBall, Spectraplex
from solver_backend.arrays import Array, Index, repeated

from .. import cvxpy_compat as private
from ..affine import Affine
from ..affine.shapes import groups, positions, transposed
from ..terms import (
    Functions,
    HuberNorms,
    LinearCost,
    Maxima,
    QuadraticForm,
    Squares,
    Term,
    interval,
    norms,
)
from ..tree import errors
from ..tree.printing import describe
from ..tree.values import dense
from ..tree.walk import PLACEHOLDERS, Walker
from . import losses, spellings
from .components import packed, regrouped, total, weighted

Rule = Callable[[Any, Array, Walker], list[Term] | None]


def cost(rows: Affine, weights: Array, walker: Walker) -> list[Term]:
    """The terms of weights'rows, where the rows may hold placeholders."""
    if rows.size > 1 or weights[0] != 1:
        rows = total(rows, weights)
    end = int(rows.indices.searchsorted(np.int32(PLACEHOLDERS)))
    linear = rows.picked(slice(end), np.array([0, end], np.int32), rows.offset)
    terms: list[Term] = []
    if end or rows.offset[0]:
        terms.append(LinearCost(linear, sources=[walker.source]))
    for atom, atom_weights in walker.atoms(rows.indices[end:], rows.data[end:]):
        terms += walker.tape.step(atom, partial(_of_atom, atom, atom_weights, walker), atom_weights)
    return terms


def _of_atom(atom: Any, weights: Array, walker: Walker) -> list[Term]:
    walker.source = atom
    if not np.isfinite(weights).all():
        raise errors.bad_number("inf", f"inf * {describe(atom)}")
    rule = RULES.get(type(atom))
    found = rule(atom, weights, walker) if rule else None
    if found is None:
        found = cost(walker.affine(atom), weights, walker)
    for term in found:
        term.sources = term.sources or [atom]
    return found


def _spread(node: Any, weights: Array) -> Array:
    """The weights of a reduction or an entrywise atom, on the entries of its argument."""
    argument = node.args[0]
    if node.size in (1, argument.size):
        return repeated(weights, argument.size)
    spread = np.empty(argument.size)
    spread[groups(argument.shape, node.axis)] = weights
    return spread


def absolute(node: Any, weights: Array, walker: Walker) -> list[Term]:
    """|s| is the maximum of y s over |y| <= 1."""
    argument, weights = node.args[0], _spread(node, weights)
    if not argument.is_affine():  # By the rules of DCP it has one sign, as in mixed_norm.
        sign = 1.0 if argument.is_nonneg() else -1.0
        return cost(walker.deferred(argument), sign * weights, walker)
    return [norms(*weighted(*walker.affine(argument).factored(weights)))]


def two_norm(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """|s| is the maximum of <y, s> over a ball."""
    if node.p == 1:
        return absolute(node, weights, walker)
    if node.p != 2:
        return None
    return [norms(*weighted(*spellings.magnitudes(node, walker).factored(weights)))]


def squares(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """Squares go into G, except that pos(s)^2 is the maximum of y s - y^2 / 4 over y >= 0."""
    if isinstance(node, private.Power) and private.exponent(node) == 1:
        return cost(walker.deferred(node.args[0]), weights, walker)
    found = spellings.squared(node, walker)
    if found is None:
        return losses.power(node, weights, walker) if private.is_power(node) else None
    base, weights = found[0], _spread(node, 2 * found[1] * weights)
    if isinstance(base, cp.maximum | private.NegExpression) and not base.is_concave():
        rows, kept = weighted(spellings.pieces(base, 1.0, walker), weights)
        if rows.size == 2 * kept.size:
            first, second = (rows.take(half) for half in np.arange(rows.size).reshape(2, -1))
            for hinge, floor in ((first, second), (second, first)):
                if floor.is_constant and not floor.offset.any():
                    return [interval(hinge, 0.0, np.inf, 1 / kept)]
    rows, weights = weighted(spellings.magnitudes(base, walker), weights)
    if rows.size > weights.size:
        weights = np.tile(weights, rows.size // weights.size)
    return [Squares.of(rows, weights)]


def quadratic_form(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    if not walker.is_constant(node.args[1]):
        return None
    rows, P = spellings.quadratic_form(node, 2 * weights[0], walker)
    if P.ndim == 1:
        return [Squares(rows, P)]
    # Expanding the square would cancel the digits of an offset; a sum of squares stays centred.
    is_dense = P.nnz > P.shape[0] ** 2 / 10
    if rows.offset.any() and is_dense and (roots := spellings.times_root(P, rows)):
        return [Squares(roots, np.ones(roots.size))]
    return [QuadraticForm(rows, P)]


def huber(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """huber(s, M) is the maximum of y s - y^2 / 4 over |y| <= 2 M."""
    M = dense(walker.value(node.M, node))
    if M.size > 1 or node.args[1:]:
        return None
    if M.item() == 0 and not node.args[0].is_affine():  # Only the domain is left.
        return cost(walker.deferred(node.args[0]), 0 * weights, walker)
    rows, weights = weighted(spellings.magnitudes(node.args[0], walker), weights)
    dim, radius = rows.size // weights.size, 2 * M.item() * weights
    if M.item() == np.inf:
        return [Squares(rows, np.tile(2 * weights, dim))]
    if dim > 1:
        return [HuberNorms(rows, radius, 0.5 / weights, shape=(dim,))]
    return [interval(rows, -radius, radius, 0.5 / weights)]


def maximum(node: Any, weights: Array, walker: Walker) -> list[Term]:
    """max(s) is the maximum of <y, s> over a simplex, and max(a, b) = b + pos(a - b)."""
    sign = -1.0 if isinstance(node, cp.minimum | cp.min) else 1.0
    rows, weights = weighted(spellings.pieces(node, sign, walker), sign * weights)
    dim = rows.size // weights.size
    if dim > 2:
        return [Maxima(transposed(rows, dim), weights, weights, shape=(dim,))]
    if dim == 1:
        return [LinearCost(total(rows, weights))]
    a, b = (rows.take(half) for half in np.arange(rows.size).reshape(2, -1))
    a, b = (b, a) if a.is_constant else (a, b)
    return [interval(a - b, 0.0, weights), LinearCost(total(b, weights))]


def sum_largest(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """The sum of the k largest is the maximum of <y, s> over 0 <= y <= 1 with sum(y) = k."""
    argument, k = node.args[0], node.k
    if not isinstance(k, int | float | np.number):
        return None
    if k >= argument.size // node.size:
        return cost(walker.deferred(argument), _spread(node, weights), walker)
    if isinstance(argument, cp.abs) and argument.args[0].is_affine():
        rows = spellings.pieces(argument, 1.0, walker)  # The k largest of s and -s together.
    else:
        rows = walker.affine(argument)
    rows, weights = weighted(regrouped(rows, node), weights)
    dim = rows.size // weights.size
    return [Maxima(transposed(rows, dim), float(k) * weights, weights, shape=(dim,))]


def lambda_max(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """lambda_max(S) is the maximum of <Y, S> over semidefinite Y of trace 1."""
    rows, places = walker.affine(node.args[0]), positions(node.args[0].shape)
    if places.ndim != 2 or not _is_symmetric(rows, places):
        return None  # CVXPY adds the constraint that it is symmetric.
    return [Functions(packed(rows, places), weights, Spectraplex, shape=places.shape[:1])]


def _is_symmetric(rows: Affine, places: Index) -> bool:
    """To the rounding of each coefficient's own 2 x 2 principal minor."""
    skew = rows.take(places) - rows.take(places.T)
    if skew.is_constant and not skew.offset.any():
        return True
    columns = int(rows.indices.max(initial=0)) + 1
    A, skew = (
        abs(sp.hstack([one.to_sparse(columns), one.offset[:, None]], "csr")) for one in (rows, skew)
    )
    i, j = (places.diagonal()[index.ravel()] for index in np.indices(places.shape))
    size = A[places.ravel()] + A[places.T.ravel()] + A[i].sqrt().multiply(A[j].sqrt())
    return (skew - 1e-13 * size).max() <= 0


def sigma_max(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """sigma_max(S) = lambda_max([[0, S], [S', 0]])."""
    if node.args[0].ndim != 2:
        return None
    m, n = node.args[0].shape
    places = np.zeros((m + n, m + n), int)
    places[:m, m:] = 1 + positions((m, n))
    rows = Affine.stack([Affine.constant(0.0), walker.affine(node.args[0])])
    return [Functions(packed(rows, places + places.T), weights, Spectraplex, shape=(m + n,))]


def nuclear_norm(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """|S|_nuclear is the maximum of <Y, S> over |Y|_2 <= 1. The rows hold S', of equal norm."""
    shape = node.args[0].shape
    if len(shape) != 2:
        return None
    return [Functions(walker.affine(node.args[0]), weights, SpectralBall, shape=(shape[::-1],))]


# By exact type: a subclass can mean something else, as lambda_sum_largest does.
RULES: dict[type, Rule] = {
    cp.abs: absolute,
    cp.norm1: absolute,
    private.Pnorm: two_norm,
    private.PnormApprox: two_norm,
    private.Power: squares,
    private.PowerApprox: squares,
    cp.quad_over_lin: squares,
    private.QuadForm: quadratic_form,
    private.Huber: huber,
    cp.maximum: maximum,
    cp.minimum: maximum,
    cp.max: maximum,
    cp.min: maximum,
    cp.norm_inf: maximum,
    cp.sum_largest: sum_largest,
    cp.lambda_max: lambda_max,
    cp.sigma_max: sigma_max,
    cp.normNuc: nuclear_norm,
    cp.logistic: losses.logistic,
    cp.exp: losses.exponential,
    cp.log: losses.logarithm,
    cp.log1p: losses.logarithm,
    cp.entr: losses.entropy,
    cp.kl_div: losses.divergence,
    cp.rel_entr: losses.divergence,
    cp.log_sum_exp: losses.log_sum_exp,
    cp.log_det: losses.log_det,
}
