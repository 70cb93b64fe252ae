"""From a point of the model to the values of CVXPY's variables and constraints."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from solver_backend.arrays import Array

from ..affine import flat
from ..rules.constraints import EQUALITIES, INEQUALITIES
from ..rules.reading import Reading
from ..terms import Duals
from ..tree.values import Values, dense

RELATIONS = {*EQUALITIES, *INEQUALITIES}
LEAST_POSITIVE = 1e-200


class DiagonalValue(sp.dia_array):
    """The format that other solvers give a diagonal variable, with the indexing that it lacks."""

    def __getitem__(self, key: Any) -> Any:
        return self.tocsc()[key]


def completed(reading: Reading, x: Array) -> Array:
    """x, with the epigraph variables that the rules eliminated, and with 0 * log(s) a number."""
    for rows in reading.walker.positive:
        x = x + LEAST_POSITIVE * np.sign(rows.adjoint(1.0 * (rows.at(x) == 0), x.size))
    if not reading.epigraphs:
        return x
    full, values = x.copy(), Values(reading.walker.parameters, reading.walker.given_at(x))
    with np.errstate(all="ignore"):
        for epigraph in reading.epigraphs.values():  # They are zero in x.
            t = flat(dense(values.of(epigraph.excess))) / epigraph.slopes
            full[epigraph.columns] = np.where(np.isfinite(t), t, 0.0)  # Outside an atom's domain.
    return full


def primal_values(reading: Reading, x: Array) -> dict[int, Any]:
    """The value of each variable, by id."""
    full, unknowns = completed(reading, x), reading.walker.unknowns
    values = {one.id: unknowns.value(one, full) for one in reading.problem.variables()}
    return {key: DiagonalValue(one) if sp.issparse(one) else one for key, one in values.items()}


def dual_values(reading: Reading, duals: Duals, is_ray: bool) -> dict[int, Any]:
    """The dual value of each constraint, by id. A ray needs no epigraph, which can be met."""
    eliminated = reading.epigraphs if is_ray else {}
    return {
        one.id: _shaped(
            one, 0.0 * rewritten.dual(duals) if one in eliminated else rewritten.dual(duals)
        )
        for one, rewritten in reading.rewritten.items()
    }


def _shaped(constraint: cp.Constraint, dual: Array) -> Any:
    if type(constraint) not in RELATIONS:
        return dual
    shape = constraint.shape
    return dual.reshape(shape, order="F") if shape else float(dual[0])
