"""Random CVXPY models: random atoms of random affine maps, under random constraints."""

import cvxpy as cp
import numpy as np


def as_matrix(e):
    side = int(np.sqrt(e.size))
    return cp.reshape(e[: side * side], (side, side), order="F")


def symmetric(e):
    return as_matrix(e) + as_matrix(e).T


def pairs(e):
    return cp.vstack([e, e[::-1] + 1])


ATOMS = [
    cp.sum_squares,
    cp.norm1,
    cp.norm2,
    cp.norm_inf,
    cp.max,
    cp.sum,
    lambda e: cp.sum(cp.pos(e)),
    lambda e: cp.sum(cp.square(cp.pos(e))),
    lambda e: cp.sum(cp.huber(e, 0.7)),
    lambda e: cp.sum(cp.maximum(e, -2 * e, 0.3)),
    lambda e: cp.sum(cp.norm(pairs(e), 2, axis=0)),
    lambda e: cp.sum_largest(e, min(2, e.size)),
    lambda e: cp.tv(cp.hstack([e, 0])),
    lambda e: cp.quad_form(e, np.eye(e.size) + 0.5),
    lambda e: cp.norm(e) ** 2,
    lambda e: cp.pnorm(e, 3),
    lambda e: cp.sum(cp.power(cp.abs(e), 1.5)),
    lambda e: cp.square(cp.norm1(e)),
    lambda e: cp.pos(cp.norm(e) - 1),
    lambda e: cp.normNuc(as_matrix(e)),
    lambda e: cp.sigma_max(as_matrix(e)),
    lambda e: cp.lambda_max(symmetric(e)),
]


class RandomModel:
    """The same seed gives the same problem in any units, so one reference serves all scales.

    With `decades`, x, the objective and each constraint are multiplied by up to 10^decades.
    With `offset`, x is shifted by that many of its units, and always has a sum of squares, so that
    the solution is unique and stays at the offset.
    """

    def __init__(self, seed, decades=0.0, offset=None):
        self.rng, self.units = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self.decades, rng = decades, self.rng
        self.n = int(rng.choice([1, 2, 3, 5, 8, 12, 30]))
        self.inside = rng.standard_normal(self.n)
        self.x_unit, self.value_unit = self.unit(), self.unit()
        self.variable = cp.Variable(self.n)
        self.x = self.variable / self.x_unit - (offset or 0.0)

        terms = [self.weight() * self.atom()(self.affine()[0]) for _ in range(rng.integers(1, 4))]
        if rng.random() < 0.5 or offset is not None:
            terms.append(self.weight() * cp.sum_squares(self.x - 2 * rng.standard_normal(self.n)))
        constraints = [self.constraint() for _ in range(rng.integers(0, 5))]
        self.problem = cp.Problem(cp.Minimize(self.value_unit * sum(terms)), constraints)

    def unit(self):
        return 10 ** (self.decades * self.units.uniform(-1, 1))

    def weight(self):
        return 10 ** self.rng.uniform(-1.5, 1.5)

    def atom(self):
        return ATOMS[self.rng.integers(len(ATOMS))]

    def affine(self):
        """An expression, and its value at the point that most constraints are built around."""
        rng, rows = self.rng, int(self.rng.choice([1, 2, 4, 9, 20]))
        A = [
            np.eye(self.n),
            np.eye(self.n)[rng.permutation(self.n)[:rows]],
            rng.standard_normal((rows, self.n)),
            rng.integers(-2, 3, (rows, self.n)) * (rng.random((rows, self.n)) < 0.4),
        ][rng.integers(4)]
        b = rng.standard_normal(len(A)) * (rng.random() < 0.7)
        return A @ self.x + b, A @ self.inside + b

    def constraint(self):
        rng, (e, inside), unit = self.rng, self.affine(), self.unit()
        slack = rng.uniform(0.05, 1) * (1 if rng.random() < 0.9 else -3)
        match rng.integers(7):
            case 0:
                rows = rng.integers(1, max(2, min(e.size, self.n)))
                return unit * e[:rows] == unit * inside[:rows]
            case 1:
                return unit * e <= unit * (inside + slack * rng.random(e.size))
            case 2:
                return unit * e >= unit * (inside.min() - slack)
            case 3:
                head = e[0] - inside[0] + np.linalg.norm(inside) + slack
                return cp.SOC(unit * head, unit * e)
            case 4:
                S = symmetric(e - inside)
                return unit * (S + slack * np.eye(S.shape[0])) >> 0
        atom = self.atom()
        return unit * atom(e) <= unit * (atom(cp.Constant(inside)).value + slack)
