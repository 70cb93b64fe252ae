"""Choosing the scaling of rotated cones, to which powers, means and quadratic bounds are lowered.

Such a cone adds a to b, and for a power one of them is the constant 1. Far from 1 all digits
are lost, unless each is first divided by its size. So the logarithms of the sizes of the
variables and rows are fitted to what the model says about them. This is a guess: it changes the
digits that can be reached, and never what is accepted.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy.sparse.linalg import lsqr

from solver_backend.arrays import Array, Index, Mask, join, row_of_entries
from solver_backend.kept import is_same

from ..affine import Affine, Gather
from ..terms import Cost, LinearCost, Model, RotatedCones, Term
from .deviations import Deviations
from .interface import ChangeOfVariables

# The weight of each decade by which an estimate is missed, from the most reliable to the least.
HOMOGENEITY = 4.0  # |t|^2 is about a b.
SUMMAND = 1.0  # A row is as large as each of its summands.
LIMIT = 0.3  # A row stays within its limit, and a residual within its data.
BALANCE = 0.1  # The terms of the objective are alike in size.
NEGLIGIBLE = 0.03  # A variable is not lost beside the data in its row.
CONSTANT = 0.01  # A row is no larger than its constant, or reaches its limit.
PRIOR = 1e-4  # Everything is about 1.
MAX_DATA_CHANGE = 4.0  # A re-solve guesses again if the data change by a larger factor.
RESOLUTION = 1e-10  # The least size of a row, relative to its offset.


@dataclass(frozen=True, eq=False)
class Units(ChangeOfVariables):
    """Extra unknowns and the rows of the cones get the size of the user's variables."""

    units: Array
    """An unknown before is that many of the unknown after."""

    @classmethod
    def apply(cls, model: Model) -> Self | None:
        explicit = [term for term in model.terms if not term.rows.is_lazy]
        if not any(isinstance(term, RotatedCones) for term in explicit):
            return None
        kept, stored = model.kept, replace(model, terms=explicit)
        of_terms = [kept(_magnitudes, term, model.starts) for term in explicit]
        is_stored = len(explicit) == len(model.terms)  # Lazy rows may hold any unknown.
        layout = [
            (type(term), term.rows.is_lazy, term.rows.size, term.shape, term.dims)
            for term in model.terms
        ]
        key = [model.size, model.starts, layout], [_bound_magnitudes(model), *of_terms]
        units, scaling, factors = kept.while_(_is_near, key, _guess, stored, is_stored)
        of_term = dict(zip(explicit, factors, strict=True))
        terms = [kept(_in_units, term, of_term.get(term), scaling) for term in model.terms]
        after = replace(model, terms=terms, lower=model.lower / units, upper=model.upper / units)
        return cls(after, model, units)

    def unknowns(self, x: Array) -> Array:
        return self.units * x


def _guess(model: Model, is_stored: bool) -> tuple[Array, Affine | None, list[Array | None]]:
    """The units, the map to them if it is needed, and the factors of each term."""
    variables, rows = _sizes(model)
    owner = model.variables_of(np.arange(model.size))
    is_extra = owner >= model.own
    usual = 0.0 if is_extra.all() else np.median(variables[owner[~is_extra]])
    units = _power_of_two((variables[owner] - usual) * (is_extra & is_stored))
    factors = [
        _factors(term, usual - rows[term]) if isinstance(term, RotatedCones) else None
        for term in model.terms
    ]
    is_scaled = is_stored and is_extra.any()
    return units, Gather.span(0, model.size).scale(units) if is_scaled else None, factors


def _in_units(term: Term, factors: Array | None, scaling: Affine | None) -> Term:
    if isinstance(term, RotatedCones) and factors is not None:
        term = replace(term, factors=factors)
    return term.substituted(scaling) if scaling else term


def _magnitudes(term: Term, starts: Index) -> Array:
    """The magnitudes that a guess rests on: by variable, by source, and of the weights."""
    rows, owner = term.rows, starts.searchsorted(term.rows.indices, "right") - 1
    offsets = np.bincount(_groups(term), _finite_sizes(rows.offset))
    weight = np.abs(term.growth()[0]).sum() if isinstance(term, Cost) else 0.0
    return join([np.bincount(owner, np.abs(rows.data), starts.size), offsets, [weight]])


def _bound_magnitudes(model: Model) -> Array:
    owner = model.variables_of(np.arange(model.size))
    return np.asarray(np.bincount(owner, _finite_sizes(model.lower) + _finite_sizes(model.upper)))


def _finite_sizes(values: Array) -> Array:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _is_near(key: tuple[Any, list[Array]], other: tuple[Any, list[Array]]) -> bool:
    """Whether a guess for one model will do for the other."""
    a, b = join(key[1]), join(other[1])
    if not is_same(key[0], other[0]) or a.size != b.size:
        return False
    return bool((np.maximum(a, b) <= MAX_DATA_CHANGE * np.minimum(a, b)).all())


def _factors(term: RotatedCones, decades: Array) -> Array:
    """Near 10^decades, and such that those of a and b multiply to the square of that of t."""
    a = term.heads
    t = _power_of_two((decades[a] + decades[a + 1]) / 2)
    factors = np.repeat(t, np.diff(a, append=decades.size))
    factors[a + 1] = _power_of_two(decades[a + 1])
    factors[a] = t**2 / factors[a + 1]
    return factors


def _power_of_two(decades: Array) -> Array:
    return 2.0 ** np.round(decades * np.log2(10)).clip(-400, 400)


def _sizes(model: Model) -> tuple[Array, dict[Term, Array]]:
    """Fit one decimal logarithm for each variable, measured from the centre, one for the
    objective, and one for each group of rows."""
    objective, centre = model.starts.size, _centre(model)
    groups, count = {}, objective + 1
    for term in model.terms:
        groups[term] = count + _groups(term)
        count = int(groups[term].max()) + 1
    fit, may_grow = Deviations(count), _growing(model, count)
    fit.state([(1, np.arange(count))], 0.0, PRIOR, PRIOR)

    def constants(group: Index, data: Array, slack: Array, excess: float) -> None:
        """A row is at least as large as its data. A limit on it may be inactive, however large."""
        own, size = _typical(group, data)
        fit.state([(1, own)], size, excess, SUMMAND)
        own, size = _typical(group, slack)
        fit.state([(1, own)], size, LIMIT, np.where(may_grow[own], 5 * CONSTANT, CONSTANT / 20))

    owner: Index = model.variables_of(np.arange(model.size))
    for slack in (model.upper - centre, centre - model.lower):
        constants(owner, np.minimum(slack, 0), np.maximum(slack, 0), CONSTANT)
    for term, group in groups.items():
        rows, s = term.rows, term.rows.at(centre)
        keys = group[row_of_entries(rows.indptr)] * objective + owner[rows.indices]
        pairs, size = _typical(keys, rows.data)
        own, variable = np.divmod(pairs, objective)
        if isinstance(term, LinearCost):  # Each variable in it is a term of its own.
            fit.state([(1, variable), (-1, objective)], -size, BALANCE, BALANCE)
            continue
        slack, least = term.slack(s) * ~_is_lowered(term), RESOLUTION * np.abs(rows.offset)
        data = np.where(slack > least, 0.0, np.maximum(np.abs(s), least))
        is_fit = isinstance(term, Cost) and bool((data > least).any())
        fit.state([(1, variable), (-1, own)], -size, SUMMAND, NEGLIGIBLE if is_fit else SUMMAND / 2)
        may_grow[own[may_grow[variable]]] = True
        constants(group, data, slack * (slack > least), LIMIT if is_fit else CONSTANT)
        if isinstance(term, Cost):
            weight, degree = term.growth()
            size = _typical(np.zeros(weight.size, int), weight)[1].sum()
            fit.state([(degree, np.unique(group)), (-1, objective)], -size, BALANCE, BALANCE)
        if isinstance(term, RotatedCones):
            a = np.unique(group[term.heads])
            fit.state([(1, a), (1, a + 1), (-2, a + 2)], 0.0, HOMOGENEITY, HOMOGENEITY)
            fixed, size = _typical(group, np.where(np.isin(group, own), 0.0, s))
            fit.state([(1, fixed)], size, HOMOGENEITY, HOMOGENEITY)
    sizes = fit.solve()
    return sizes, {term: sizes[group] for term, group in groups.items()}


def _groups(term: Term) -> Index:
    """The rows from one source are a group, but a, b and t of rotated cones are three."""
    group = term.row_sources()
    if isinstance(term, RotatedCones):
        group = 3 * group + 2
        group[term.heads] -= 2
        group[term.heads + 1] -= 1
    return group


def _is_lowered(term: Term) -> Mask:
    """Whether each row comes from an atom, and not from a constraint."""
    is_atom = np.array([isinstance(source, cp.Expression) for source in term.sources])
    return is_atom[term.row_sources()]


def _typical(groups: Index, values: Array) -> tuple[Index, Array]:
    """The groups that have finite values other than zero, and the logarithm of their mean size."""
    counts = np.isfinite(values) & (values != 0)
    found, group = np.unique(groups[counts], return_inverse=True)
    return found, np.log10(np.bincount(group, np.abs(values[counts])) / np.bincount(group))


def _centre(model: Model) -> Array:
    """Where the costs on single entries vanish, moved to where lowered arguments are least."""
    centre, own = np.zeros(model.size), np.append(model.starts, model.size)[model.own]
    arguments = []
    for term in model.terms:
        if isinstance(term, LinearCost):
            continue
        rows = term.rows.only(term.rows.indices < own)
        if isinstance(term, Cost):
            single = rows.where((term.rows.lengths == 1) & (rows.lengths == 1))
            centre[single.indices] = -single.offset / single.data
            continue
        is_argument = _is_lowered(term) | (
            isinstance(term, RotatedCones) & (_groups(term) % 3 == 2)
        )
        arguments.append(rows.where(is_argument & (rows.lengths > 0) & np.isfinite(rows.offset)))
    rows = Affine.stack(arguments) if arguments else Affine.constant([])
    if not (s := rows.at(centre)).any():
        return centre
    moved = centre - lsqr(rows.to_sparse(model.size), s, atol=1e-12, btol=1e-12, iter_lim=50)[0]
    return np.where(np.abs(moved) > RESOLUTION * np.abs(centre), moved, 0.0)


def _growing(model: Model, count: int) -> Mask:
    """The variables that gain from being large: those in some a or b, but in no t and no cost."""
    gains, loses = np.zeros((2, count), bool)
    for term in model.terms:
        rows, variable = term.rows, model.variables_of(term.rows.indices)
        if isinstance(term, RotatedCones):
            is_tail = np.repeat(_groups(term) % 3 == 2, rows.lengths)
            gains[variable[~is_tail & (rows.data > 0)]] = loses[variable[is_tail]] = True
        elif isinstance(term, LinearCost):
            loses[variable[rows.data > 0]] = True
    return gains & ~loses
