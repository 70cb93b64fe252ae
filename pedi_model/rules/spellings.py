"""Recognising the many spellings of a 2-norm, a sum of squares and a maximum.

Each function gives k rows for every entry of an expression, laid out as in `components`.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Array, Sparse, as_sparse

from .. import cvxpy_compat as private
from ..affine import Affine, flat
from ..affine.shapes import positions
from ..terms.smooth import times_root
from ..tree import errors
from ..tree.affine_rules import rule_for
from ..tree.checks import CLEARLY_SIGNED
from ..tree.values import dense, entries_of
from ..tree.walk import Walker, split
from .components import entries, gathered, regrouped

INDEFINITE = 1e-4  # A more negative eigenvalue, relative to the largest entry, is not rounding.


def is_two_norm(node: Any) -> bool:
    return isinstance(node, private.Pnorm) and node.p == 2


def is_absolute(node: Any) -> bool:
    """Whether the node is `abs` or `norm1` of an affine expression."""
    return isinstance(node, cp.abs | cp.norm1) and node.args[0].is_affine()


def _is_abs(node: Any) -> bool:
    """CVXPY turns any norm of a single entry into a 1-norm."""
    return isinstance(node, cp.abs | cp.norm1) and node.size == node.args[0].size


def magnitudes(node: Any, walker: Walker) -> Affine:
    """Rows whose 2-norm is the magnitude of each entry."""
    if is_two_norm(node):
        return regrouped(magnitudes(node.args[0], walker), node)
    if _is_abs(node):
        return magnitudes(node.args[0], walker)
    if parts := _one_atom_each(node, walker):  # As in hstack([norm(a), 2 * norm(b), 1]).
        atoms, rest = parts
        is_apart = (
            not rest.is_lazy and not (atoms.lengths * (rest.lengths + np.abs(rest.offset))).any()
        )
        if is_apart and (found := gathered(atoms, walker, lambda atom: magnitudes(atom, walker))):
            rows = found[0].scale(found[1])
            if rest.is_constant and not rest.offset.any():
                return rows
            return rows + Affine.stack([rest, Affine.constant(np.zeros(rows.size - rest.size))])
    return walker.affine(node)


def _one_atom_each(node: Any, walker: Walker) -> tuple[Affine, Affine] | None:
    """The placeholders and the rest of an affine function of atoms, if no entry adds up two."""
    if rule_for(type(node)) is None or node.is_affine():
        return None
    atoms, rest = split(walker.deferred(node))
    return (atoms, rest) if atoms.lengths.max() == 1 else None


def squared(node: Any, walker: Walker) -> tuple[Any, float] | None:
    """(e, factor) if `node` is factor e^2, entry by entry or summed along an axis."""
    if isinstance(node, private.Power) and private.exponent(node) == 2:
        return node.args[0], 1.0
    if isinstance(node, cp.quad_over_lin) and walker.is_constant(node.args[1]):
        divisor = float(dense(walker.value(node.args[1], node)).item())
        return (node.args[0], 1 / divisor) if divisor > 0 else None
    return None


def is_quadratic(node: Any, walker: Walker) -> bool:
    """Whether `square_roots` has a rule for the atom."""
    if isinstance(node, cp.abs | cp.norm1):
        return is_quadratic(node.args[0], walker)
    if isinstance(node, private.QuadForm):
        return walker.is_constant(node.args[1]) and not node.is_affine()  # Else it has no sign.
    return squared(node, walker) is not None


def square_roots(node: Any, walker: Walker) -> Affine | None:
    """Rows whose squares add up to the magnitude of each entry, unless that is too costly."""
    if isinstance(node, private.QuadForm):
        rows, P = quadratic_form(node, 1.0 if node.is_convex() else -1.0, walker)
        return rows.scale(np.sqrt(P)) if P.ndim == 1 else times_root(P, rows)
    if found := squared(node, walker):
        roots: Affine | None = magnitudes(found[0], walker).scale(found[1] ** 0.5)
    else:
        roots = square_roots(node.args[0], walker)
    return roots if roots is None or node.size == node.args[0].size else regrouped(roots, node)


def quadratic_form(node: Any, weight: float, walker: Walker) -> tuple[Affine, Any]:
    """The argument, and weight times the matrix: sparse, or its diagonal if it has nothing else."""
    rows, P = walker.affine(node.args[0]), walker.value(node.args[1], node)
    if not np.isfinite(entries_of(P)).all():
        raise errors.bad_number("inf", node)
    P = P if sp.issparse(P) else np.reshape(P, (rows.size, rows.size))
    slack = abs(weight) * max(INDEFINITE * np.abs(entries_of(P)).max(initial=0), CLEARLY_SIGNED)
    diagonal = weight * P.diagonal()
    is_diagonal = np.count_nonzero(entries_of(P)) == np.count_nonzero(P.diagonal())
    P = np.maximum(diagonal, 0) if is_diagonal else as_sparse(weight / 2 * (P + P.T))
    # CVXPY does not check `assume_PSD`, so test the principal minors of orders 1 and 2.
    if (diagonal < -slack).any() or not (is_diagonal or _is_within(P, np.sqrt(diagonal + slack))):
        raise errors.indefinite(node)
    return rows, P


def _is_within(P: Sparse, roots: Array) -> bool:
    """Whether |P[i, j]| <= roots[i] roots[j] throughout."""
    return not (np.abs(P.data) > roots[P.indices] * np.repeat(roots, np.diff(P.indptr))).any()


def pieces(node: Any, sign: float, walker: Walker) -> Affine:
    """Rows whose maximum is each entry of sign * node."""
    if isinstance(node, private.NegExpression):
        return pieces(node.args[0], -sign, walker)
    if isinstance(node, cp.maximum if sign > 0 else cp.minimum):
        parts = []
        for child in node.args:
            chosen = flat(np.broadcast_to(positions(child.shape), node.shape))
            parts.append(entries(pieces(child, sign, walker), child.size, chosen))
        return _without_minus_inf(Affine.stack(parts), node.size)
    if isinstance(node, cp.max if sign > 0 else cp.min):
        return _without_minus_inf(regrouped(pieces(node.args[0], sign, walker), node), node.size)
    if sign > 0 and (_is_abs(node) or isinstance(node, cp.norm_inf)):
        argument = node.args[0]
        if argument.is_affine():
            rows = walker.affine(argument)
            rows = Affine.stack([rows, -rows])
        else:  # By the rules of DCP it has one sign.
            rows = pieces(argument, 1.0 if argument.is_nonneg() else -1.0, walker)
        return rows if _is_abs(node) else regrouped(rows, node)
    if (both := _one_atom_each(node, walker)) and (shifted := pieces_plus(*both, sign, walker)):
        return shifted  # As in abs(e) - margin.
    return walker.affine(node) if sign > 0 else -walker.affine(node)


def _without_minus_inf(rows: Affine, size: int) -> Affine:
    """Replace each piece that is -inf, and so never the largest, by another of the same entry."""
    if rows.offset.min() > -np.inf:
        return rows
    places, offsets = np.arange(rows.size).reshape(-1, size), rows.offset.reshape(-1, size)
    return rows.take(np.where(offsets == -np.inf, offsets.argmax(0) * size + places[0], places))


def pieces_plus(atoms: Affine, rest: Affine, sign: float, walker: Walker) -> Affine | None:
    """The pieces of sign (atoms + rest), which is convex and has at most one placeholder a row."""

    def read(atom: Any) -> Affine:
        return pieces(atom, 1.0 if atom.is_convex() else -1.0, walker)

    found = gathered(atoms, walker, read, pad_with_first=True)
    if found is None:
        return None
    return found[0].scale(found[1]) + rest.scale(sign).take(np.arange(found[0].size) % rest.size)


def is_maximum(node: Any) -> bool:
    """Whether `pieces` has a rule for the atom."""
    kinds = (cp.norm_inf, cp.maximum, cp.minimum, cp.max, cp.min)
    return _is_abs(node) or isinstance(node, kinds)
