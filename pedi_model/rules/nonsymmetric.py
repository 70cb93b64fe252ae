"""The terms of exponential and power cones, and of CVXPY's approximations to them."""

from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.arrays import Array

from .. import cvxpy_compat as private
from ..affine import Affine, flat
from ..affine.shapes import groups, transposed
from ..terms import Duals, Equalities, ExponentialCones, Inequalities, PowerCones, Term
from ..tree.walk import Walker
from .balls import Rewritten


def _triples(p: Affine, r: Affine, t: Affine) -> Affine:
    return transposed(Affine.stack([p, r, t]), 3)


def _is_zero(rows: Affine) -> np.ndarray:
    return np.zeros(rows.size, bool) if rows.is_lazy else (rows.lengths == 0) & (rows.offset == 0)


def exponential_cone(constraint: cp.ExpCone, walker: Walker) -> Rewritten:
    t, p, r = map(walker.affine, constraint.args)
    if constraint is not walker.source and (is_flat := _is_zero(p) | _is_zero(r)).any():
        # A count of zero leaves a face of the cone, which has no interior to follow a path in.
        terms: list[Term] = [
            ExponentialCones(_triples(*(rows.where(~is_flat) for rows in (p, r, t)))),
            Inequalities(Affine.stack([t.where(is_flat), -r.where(is_flat & ~_is_zero(r))])),
            Equalities(p.where(is_flat & ~_is_zero(p))),
        ]
        return Rewritten(terms, lambda duals: np.zeros(0))  # Nobody reads an implied dual.
    term = ExponentialCones(_triples(p, r, t))
    return Rewritten([term], lambda duals: -duals[term].reshape(-1, 3)[:, [2, 0, 1]])


def power_cone(constraint: cp.PowCone3D, walker: Walker) -> Rewritten:
    p, r, t = map(walker.affine, constraint.args)
    term = PowerCones(_triples(p, r, t), flat(walker.value(constraint.alpha)))
    return Rewritten([term], lambda duals: -duals[term].reshape(-1, 3).T)


def power_cone_nd(constraint: cp.PowConeND, walker: Walker) -> Rewritten:
    """A mean of many is a tree of means of two, each bounding a new unknown, and the last z."""
    (W, z), count = constraint.args, constraint.args[1].size
    order = groups(W.shape, constraint.axis if count > 1 else None).ravel()
    weights = list(flat(walker.value(constraint.alpha))[order].reshape(-1, count))
    leaves, top = len(weights), walker.affine(z)
    factors = walker.affine(W).take(order)
    if leaves == 1:
        bound = Inequalities(Affine.stack([top - factors, -top - factors]))
        return Rewritten([bound], lambda duals: [[1, 1], [-1, 1]] @ duals[bound].reshape(2, -1))
    means = [walker.affine(cp.Variable((leaves - 2) * count))] if leaves > 2 else []
    for k in range(leaves - 1):  # Nodes 2 k and 2 k + 1 have the mean leaves + k.
        weights.append(weights[2 * k] + weights[2 * k + 1])
    nodes = np.arange(len(weights) * count).reshape(-1, count)
    triples = np.stack([nodes[:-1:2], nodes[1::2], nodes[leaves:]], axis=-1).ravel()
    alpha = np.divide(weights[:-1:2], weights[leaves:]).ravel()
    term = PowerCones(Affine.stack([factors, *means, top]).take(triples), alpha)

    def dual(duals: Duals) -> Array:
        by_node = np.bincount(triples, -duals[term]).reshape(-1, count)
        return np.vstack([by_node[:leaves], by_node[-1:]])

    return Rewritten([term], dual)


def quadrature(constraint: Any, walker: Walker) -> Rewritten:
    """These cones are defined by their symmetric forms, and CVXPY keeps no dual for them."""
    walker.imply(private.lower_quadrature(constraint))
    return Rewritten([], lambda duals: np.zeros(constraint.size))
