"""The terms of the smooth losses. The backend's have their domains at s <= 0."""

from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import entr

from solver_backend.arrays import ROUNDING, Array, Mask
from solver_backend.problem.losses import (
    Entropy,
    Exponential,
    Logarithm,
    LogDet,
    Logistic,
    LogSumExp,
    Power,
    Utility,
)

from .. import cvxpy_compat as private
from ..affine import Affine
from ..affine.shapes import broadcast, positions, transposed
from ..terms import Functions, Inequalities, LinearCost, Term
from ..tree.walk import Walker
from .components import packed, regrouped, total, weighted

FEWEST_POWERS = 100  # Fewer are as quick in cones, which also certify an exact fit.


def _entrywise(kind: Any, rows: Affine, weights: Array) -> list[Term]:
    return [Functions(*weighted(rows, weights), kind)]


def logistic(node: Any, weights: Array, walker: Walker) -> list[Term]:
    return _entrywise(Logistic, walker.affine(node.args[0]), weights)


def exponential(node: Any, weights: Array, walker: Walker) -> list[Term]:
    return _entrywise(Exponential, walker.affine(node.args[0]), weights)


def log_sum_exp(node: Any, weights: Array, walker: Walker) -> list[Term]:
    rows, weights = weighted(regrouped(walker.affine(node.args[0]), node), weights)
    dim = rows.size // weights.size
    return [Functions(transposed(rows, dim), weights, LogSumExp, shape=(dim,))]


def log_det(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """As in a semidefinite constraint, only the symmetric part counts."""
    shape = node.args[0].shape
    if len(shape) != 2:
        return None
    rows = packed(walker.affine(node.args[0]), positions(shape))
    if isinstance(node.args[0], cp.Variable) and node.args[0].attributes["PSD"]:
        walker.waive(node.args[0], cp.PSD)
    return [Functions(-rows, -weights, LogDet, shape=shape[:1])]


def _domain(node: Any, s: Affine, is_unweighted: Mask, walker: Walker) -> Term:
    """s >= 0 on the rows that no loss holds, and on single entries, where a bound is exact."""
    is_bound = np.full(s.size, False) if s.is_lazy else s.lengths == 1
    if (is_unweighted & ~is_bound).any():
        walker.mark_restricted(node)
    s = s.where(is_unweighted | is_bound)
    return Inequalities((-s).with_offset(2 * ROUNDING * np.abs(s.offset) - s.offset))


def _logarithms(node: Any, s: Affine, weights: Array, walker: Walker) -> list[Term]:
    """-weights log(s). Where a weight is zero, as for a count of zero, the domain remains."""
    terms, is_unweighted = _entrywise(Logarithm, -s, weights), weights == 0
    if is_unweighted.any():
        terms.append(_domain(node, s.where(is_unweighted), weights[is_unweighted] == 0, walker))
    return terms


def logarithm(node: Any, weights: Array, walker: Walker) -> list[Term]:
    s = walker.affine(node.args[0])
    s = s.with_offset(s.offset + 1) if isinstance(node, cp.log1p) else s
    if not weights.all():
        walker.mark_positive(s.where(weights == 0))
    return _logarithms(node, s, -weights, walker)


def _entropies(node: Any, p: Affine, weights: Array, walker: Walker) -> list[Term]:
    """weights p log(p). It is finite at p = 0, and rounding must not take p past that."""
    return [*_entrywise(Entropy, -p, weights), _domain(node, p, weights == 0, walker)]


def entropy(node: Any, weights: Array, walker: Walker) -> list[Term]:
    return _entropies(node, walker.affine(node.args[0]), -weights, walker)


def divergence(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """rel_entr(p, q) = p log(p) - p log(q), with p or q constant. kl_div adds q - p."""
    p, q = (broadcast(walker.affine(one), one.shape, node.shape) for one in node.args)
    if p.is_constant and (p.offset >= 0).all():
        terms = _logarithms(node, q, weights * p.offset, walker)
        linear = Affine.constant(-entr(p.offset))
    elif q.is_constant and (q.offset > 0).all():
        terms, linear = _entropies(node, p, weights, walker), p.scale(-np.log(q.offset))
    else:
        return None
    linear = linear + q - p if isinstance(node, cp.kl_div) else linear
    return [*terms, LinearCost(total(linear, weights))]


@cache
def _with_exponent(p: float) -> Any:
    """One object for each exponent, so that like terms merge."""
    return partial(Power if p > 1 else Utility, p)


def _is_penalty(base: Any, walker: Walker) -> bool:
    """Whether it is the magnitude of single entries or of their differences, as a trade is."""
    is_absolute = isinstance(base, cp.abs) and base.args[0].is_affine()
    return is_absolute and walker.affine(base.args[0]).entries <= 2 * base.size


def power(node: Any, weights: Array, walker: Walker) -> list[Term] | None:
    """|s|^p, as in abs(s)**p and pnorm(s, p)**p, or s^p on its domain s >= 0."""
    p, base = private.exponent(node), node.args[0]
    if p > 1 and isinstance(base, private.Pnorm) and base.size == 1 and float(base.p) == p:
        weights = np.full(base.args[0].size, weights[0])
        base = cp.abs(base.args[0])
    if p > 1 and base.size < FEWEST_POWERS and not _is_penalty(base, walker):
        return None
    is_even = p > 1 and (base.is_nonneg() or not private.own_domain(node))
    s = walker.affine(base.args[0] if is_even and isinstance(base, cp.abs) else base)
    if is_even:
        return [Functions(*weighted(s, weights), _with_exponent(p), p)]
    if s.is_lazy or not (weights.all() and (s.lengths == 1 if p > 1 else s.lengths).all()):
        return None  # The domain would be a constraint of its own, or a slope infinite.
    loss = Functions(-s, np.abs(weights), _with_exponent(p), p)
    return [loss, _domain(node, s, weights == 0, walker)] if p > 1 else [loss]
