"""Edits that keep the status, and keep the optimum or add a known amount to it.

Each takes a model and a generator, changes the model, and returns the details of what it did.
"""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .bases import dyadic, pick
from .extended import evaluate
from .model import Unknown

HARMLESS = []
ROWS = (cp.constraints.Inequality, cp.constraints.Equality)
# A shift may round the objective by this much, which is a hundredth of the default `eps`.
ROUNDING = 1e-8


def harmless(edit):
    HARMLESS.append(edit)
    return edit


def pick_named(rng, **choices):
    return pick(rng, list(choices.items()))


def power_of_ten(rng, least, most):
    return 10.0 ** rng.integers(least, most + 1)


def zero_row(x, rng):
    row = pick(rng, [np.zeros, sp.csr_array])((1, x.variable.size))
    return row @ x.entries


def boundable(model, rng):
    """An unknown that no ray needs, so that a bound beyond its solution changes nothing."""
    if all(x.may_be_on_ray for x in model.unknowns):
        _add_unrelated(model, rng, 1.0)
    return pick(rng, [x for x in model.unknowns if not x.may_be_on_ray])


def _add_inactive(model, rng, **spellings):
    x, (name, write) = boundable(model, rng), pick_named(rng, **spellings)
    far = power_of_ten(rng, 5 + max(0, round(np.log10(x.scale))), 30)
    model.constraints += write(x, far)
    return f"{name} {far:.0e}"


@harmless
def inactive_bound(model, rng):
    return _add_inactive(
        model,
        rng,
        upper=lambda x, far: [x.entries <= far],
        lower=lambda x, far: [x.entries >= -far],
        box=lambda x, far: [x.entries >= -far, x.entries <= far],
        abs=lambda x, far: [cp.abs(x.variable) <= far],
        entry=lambda x, far: [x.entries[0] <= far],
    )


@harmless
def inactive_ball(model, rng):
    return _add_inactive(
        model,
        rng,
        norm2=lambda x, far: [cp.norm2(x.entries) <= far],
        norm1=lambda x, far: [cp.norm1(x.entries) <= far],
        norm_inf=lambda x, far: [cp.norm_inf(x.entries) <= far],
        squares=lambda x, far: [cp.sum_squares(x.entries) <= far * max(1, x.scale)],
        cone=lambda x, far: [cp.SOC(cp.Constant(far), x.entries)],
    )


@harmless
def inactive_row(model, rng):
    return _add_inactive(
        model,
        rng,
        sum=lambda x, far: [cp.sum(x.entries) <= far],
        dense=lambda x, far: [dyadic(rng, 3, x.variable.size) @ x.entries >= -far],
    )


def _add_unrelated(model, rng, scale):
    """A variable with constraints of its own, under which each cost below is least at `point`."""
    u, point = cp.Variable(3), scale * rng.uniform(0.5, 1, 3)
    name, constraints = pick_named(
        rng,
        lower=[u >= point],
        box=[u >= point, u <= 2 * point],
        equations=[u[1:] - u[:-1] == np.diff(point), u[0] >= point[0]],
        row=[point / scale @ u >= point / scale @ point],
        ball=[cp.norm2(u - 2 * point) <= np.linalg.norm(point)],
    )
    model.constraints += constraints
    model.unknowns.append(Unknown(u, point, scale))
    if rng.random() < 1 / 3:
        return f"{name}, no cost"
    weight = pick(rng, [1.0, 1 / scale])  # The cost is in the variable's units, or in the model's.
    length = np.linalg.norm(point)
    kind, (cost, least) = pick_named(
        rng,
        linear=(weight * point / length @ u, weight * length),
        norm=(weight * cp.norm2(u), weight * length),
        squares=(weight**2 * cp.sum_squares(u), (weight * length) ** 2),
    )
    model.add_cost(cost, least)
    return f"{name}, {kind} cost {least:.0e}"


@harmless
def huge_variable(model, rng):
    return _add_unrelated(model, rng, 1e9)


@harmless
def tiny_variable(model, rng):
    return _add_unrelated(model, rng, 1e-9)


def _some_constraint(model, rng):
    """The index of a constraint. A model with none gets a row that its solution meets."""
    if not model.constraints:
        x = boundable(model, rng)
        row = dyadic(rng, x.variable.size)
        model.constraints.append(row @ x.entries <= row @ x.centre + x.scale)
    index = rng.integers(len(model.constraints))
    model.multipliers.pop(model.constraints[index].id, None)  # The caller will change it.
    return index


def scaled(constraint, factor):
    options = {"axis": constraint.axis} if isinstance(constraint, cp.SOC) else {}
    options |= {"alpha": constraint.alpha} if hasattr(constraint, "alpha") else {}
    return type(constraint)(*(cp.multiply(factor, side) for side in constraint.args), **options)


@harmless
def repeated_row(model, rng):
    constraint = model.constraints[_some_constraint(model, rng)]
    factor, copies = pick(rng, [1.0, 1.0, 3.0, 0.1, 1e6, 1e-6]), pick(rng, [1, 1, 4])
    model.constraints += [scaled(constraint, factor) for _ in range(copies)]
    return f"{type(constraint).__name__}, {copies} at {factor:g}"


@harmless
def rescaled_row(model, rng):
    index = _some_constraint(model, rng)
    constraint = model.constraints[index]
    factor = power_of_ten(rng, 3, 12) ** pick(rng, [-1, 1])
    is_rows = isinstance(constraint, ROWS)
    is_uneven = is_rows and constraint.size > 1 and rng.random() < 0.5
    factors = factor ** rng.random(constraint.shape) if is_uneven else factor
    model.constraints[index] = scaled(constraint, factors)
    return f"{type(constraint).__name__} {'up to ' * is_uneven}{factor:.0e}"


@harmless
def empty_row(model, rng):
    row, room = zero_row(pick(rng, model.unknowns), rng), pick(rng, [0, 1e-9, 1, 1e15])
    is_equation = rng.random() < 1 / 3
    model.constraints.append(row == 0 if is_equation else row <= room)
    return "== 0" if is_equation else f"<= {room:g}"


def _rounding_after(model, distance):
    """How far the objective can move when the solution is rounded at `distance` times its scale."""
    there, *nearby = (
        evaluate(model.objective, point)
        for point in [model.solution, *model.probes(distance * np.finfo(float).eps)]
    )
    return np.abs(np.subtract(nearby, there)).max()


@harmless
def shift(model, rng):
    distance = power_of_ten(rng, 3, 7)
    if model.status == cp.OPTIMAL:
        while distance > 1 and _rounding_after(model, distance) > ROUNDING * model.scale:
            distance /= 10
    is_even = rng.random() < 0.5 or model.stays_a_grid
    for x in model.unknowns:
        shape = () if is_even or x.variable.is_hermitian() else x.variable.shape
        model.add_offset(x.variable, -np.round(distance * rng.uniform(0.5, 1, shape)) * x.scale)
    return f"{'even' if is_even else 'uneven'} {distance:.0e}"


@harmless
def null_direction(model, rng):
    """x becomes a sum of variables, and nothing depends on how it is shared between them."""
    x = pick(rng, model.unknowns).variable
    signs = np.ones(x.shape) if x.is_hermitian() else rng.choice([-1.0, 1.0], x.shape)
    name, offset = pick_named(
        rng,
        line=cp.Variable() * signs,
        half_line=cp.Variable(nonneg=True) * signs,
        twin=-cp.Variable(x.shape, symmetric=x.ndim == 2 and x.is_hermitian()),
        unused=0 * cp.Variable(),
    )
    model.add_offset(x, offset)
    return name
