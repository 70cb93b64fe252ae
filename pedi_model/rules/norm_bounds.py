"""A bound on a sum of norms: a ball of total variation, of groups or of singular values."""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend.problem.sets import NormCone

from ..affine import Affine
from ..terms import Builder, NormBound, Term
from ..tree.walk import Walker, split
from . import spellings
from .atoms import cost
from .balls import Rewritten

NOTE = "a bound on a sum of norms stayed whole"
LEAST_MODULI = 2000  # Fewer are linear inequalities, which a factorisation takes as well.


def bounded_norms(rows: Affine, walker: Walker) -> Rewritten | None:
    """The rule for one row <= 0 whose placeholders are all norms, or None if it does not apply."""
    sums, rest = split(rows)
    if rows.size > 1 or (rest.is_constant and rest.offset[0] >= 0):
        return None
    atoms = [atom for atom, _ in walker.atoms_among(sums.indices)]
    if not all(map(_is_norm, atoms)) or not _is_worthwhile(atoms, sums, walker):
        return None
    by_kind: dict[Any, list[Term]] = defaultdict(list)
    for term in cost(sums, np.ones(1), walker):
        by_kind[type(term), term.shape].append(term)
    builder = Builder(0)
    for some in by_kind.values():
        (some[0].joined(some)[0] if some[1:] else some[0]).add_to(builder)
    cone = NormCone(builder.sets)
    bound = NormBound(Affine.stack([rest.scale(cone.unit), *builder.rows]), cone)
    return Rewritten([bound], lambda duals: cone.unit * duals[bound][:1], NOTE)


def _is_mixed(atom: Any) -> bool:
    return isinstance(atom, cp.norm1) and atom.size == 1 and spellings.is_two_norm(atom.args[0])


def _is_norm(atom: Any) -> bool:
    is_nuclear = type(atom) is cp.normNuc and atom.args[0].ndim == 2
    is_entrywise = spellings.is_absolute(atom) and atom.size in (1, atom.args[0].size)
    return is_nuclear or is_entrywise or _is_mixed(atom) or spellings.is_two_norm(atom)


def _is_worthwhile(atoms: list[Any], sums: Affine, walker: Walker) -> bool:
    """One 2-norm is a cone, and a 1-norm of plain entries may become a projection."""
    if all(map(spellings.is_absolute, atoms)):
        is_many = sum(atom.args[0].size for atom in atoms) >= LEAST_MODULI
        return is_many and not all(walker.affine(atom.args[0]).is_selection for atom in atoms)
    return not (sums.is_selection and spellings.is_two_norm(atoms[0]))
