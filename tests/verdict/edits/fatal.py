"""Edits that make any model infeasible, or any feasible one unbounded, by a clear margin.

Like the harmless ones, each changes the model and returns the details.
"""

import cvxpy as cp
import numpy as np

from .bases import dyadic, pick
from .harmless import power_of_ten, zero_row
from .model import Unknown

FATAL = []


def infeasible(write):
    """`write(x, gap, rng)` gives constraints that an unknown must miss by about `gap`."""

    def edit(model, rng):
        x = pick(rng, model.unknowns)
        if rng.random() < 0.25:
            x = Unknown(cp.Variable(3), np.zeros(3), pick(rng, [1e-9, 1.0, 1e9]))
        gap = x.scale * power_of_ten(rng, -2, 0)
        model.constraints += write(x, gap, rng)
        model.status = cp.INFEASIBLE
        return f"by {gap:.0e}"

    edit.__name__ = write.__name__
    FATAL.append(edit)
    return write


def unbounded(write):
    """`write(x, rng)` gives a cost and constraints on new variables, with a ray at every x."""

    def edit(model, rng):
        cost, constraints = write(pick(rng, model.unknowns), rng)
        weight = power_of_ten(rng, -3, 3)
        model.add_cost(weight * cost)
        model.constraints += constraints
        if model.status != cp.INFEASIBLE:
            model.status = cp.UNBOUNDED
        return f"weight {weight:.0e}"

    edit.__name__ = write.__name__
    FATAL.append(edit)
    return write


@infeasible
def contradictory_equations(x, gap, rng):
    rows = dyadic(rng, rng.integers(1, 4), x.variable.size)
    rows = np.vstack([rows, rows.sum(axis=0)])
    return [rows @ x.entries == rows @ x.centre + gap * np.eye(len(rows))[-1]]


@infeasible
def contradictory_rows(x, gap, rng):
    rows = dyadic(rng, rng.integers(1, 4), x.variable.size)
    rows = np.vstack([rows, -rows.sum(axis=0)])
    return [rows @ x.entries <= rows @ x.centre - gap]


@infeasible
def false_empty_row(x, gap, rng):
    row = zero_row(x, rng)
    return [pick(rng, [row == gap, row >= gap])]


@infeasible
def crossed_bounds(x, gap, rng):
    k = rng.integers(x.variable.size)
    return [x.entries[k] >= x.centre[k] + gap, x.entries <= x.centre]


@infeasible
def disjoint_balls(x, gap, rng):
    axis = rng.standard_normal(x.variable.size)
    reach = (x.scale + gap) * axis / np.linalg.norm(axis)
    return [cp.norm2(x.entries - (x.centre + side * reach)) <= x.scale for side in (-1, 1)]


@infeasible
def indefinite_matrix(x, gap, rng):
    """The diagonal sums to less than twice the corner."""
    entry, corner = x.entries[0] - x.centre[0], x.scale + gap
    return [cp.bmat([[x.scale + entry, corner], [corner, x.scale - entry]]) >> 0]


@unbounded
def free_slope(x, rng):
    return -cp.Variable(nonneg=rng.random() < 0.5), []


@unbounded
def ray_beside_a_steep_term(x, rng):
    s, t = cp.Variable(), cp.Variable()
    return power_of_ten(rng, 3, 9) * cp.square(s) - t, [s >= 1, t >= s, t >= x.entries[0] / x.scale]


@unbounded
def ray_inside_a_cone(x, rng):
    v, t = cp.Variable(2), cp.Variable()
    return t - 2 * v[0], [cp.norm2(v - x.entries[0] / x.scale) <= t]


@unbounded
def ray_along_equations(x, rng):
    v = cp.Variable(4, nonneg=True)
    return v[0] - 2 * v[-1], [v[1:] - v[:-1] == dyadic(rng, 3) + x.entries[0] / x.scale]


@unbounded
def ray_that_a_fit_ignores(x, rng):
    v, A = cp.Variable(4), dyadic(rng, 6, 3)
    A = np.c_[A, -A.sum(axis=1)]
    return cp.sum_squares(A @ v - dyadic(rng, 6)) - cp.sum(v), []
