"""Total variation in many spellings. Each model takes the shape of a picture."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def picture(*shape, seed=0):
    """Two flat regions under noise."""
    step = np.indices(shape).sum(axis=0) > sum(shape) / 2
    return 0.2 + 0.6 * step + 0.15 * np.random.default_rng(seed).standard_normal(shape)


def uniform(*shape, low=0.0, high=1.0):
    return np.random.default_rng(1).uniform(low, high, shape)


def gradient(x, order="F"):
    """The forward differences at each position that has them all, as vectors."""
    here = (slice(-1),) * x.ndim
    ahead = [(*here[:k], slice(1, None), *here[k + 1 :]) for k in range(x.ndim)]
    return [cp.vec(x[key] - x[here], order=order) for key in ahead]


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def grey(m, n):
    x = cp.Variable((m, n))
    return minimise(0.5 * cp.sum_squares(x - picture(m, n)) + 0.1 * cp.tv(x))


def wide_and_maximised(m, n):
    x, z = cp.Variable((m // 2, 3 * n)), picture(m // 2, 3 * n)
    return cp.Problem(cp.Maximize(7 - cp.norm(z - x, "fro") ** 2 - cp.tv(x.T) / 4))


def colour(m, n):
    z, planes = picture(m, n, 3), [cp.Variable((m, n), bounds=[0.25, 0.7]) for _ in range(3)]
    fit = sum((1 + k) * cp.sum_squares(x - z[..., k]) for k, x in enumerate(planes))
    return minimise(fit + 0.3 * cp.tv(*planes))


def colour_in_one_variable(m, n):
    x = cp.Variable((m, n, 3), nonneg=True)
    tv = cp.tv(x[:, :, 0], x[:, :, 1], x[:, :, 2])
    return minimise(cp.sum(cp.square(x + 0.2 - picture(m, n, 3))) + 0.3 * tv, x <= 0.5)


def volume(m, n):
    x = cp.Variable((m, 5, n // 2))
    tv = cp.sum(cp.norm(cp.vstack(gradient(x, "C")), 2, axis=0))
    return minimise(cp.sum_squares(x - picture(*x.shape)) + 0.1 * tv)


def anisotropic(m, n):
    x, w = cp.Variable((m, n)), uniform(m - 1, n, high=0.3)
    down = cp.sum(cp.multiply(w, cp.abs(cp.diff(x, axis=0))))
    return minimise(cp.sum_squares(x - picture(m, n)) + down + cp.norm1(cp.diff(x, axis=1) / 5))


def weighted(m, n):
    x, w = cp.Variable((m, n)), uniform((m - 1) * (n - 1), high=0.4)
    fit = cp.sum(cp.multiply(uniform(m, n, low=0.5, high=2), cp.square(x - picture(m, n))))
    return minimise(fit + w @ cp.norm(cp.vstack(gradient(x)).T, axis=1))


def weighted_inside(m, n):
    x, w = cp.Variable((m, n)), uniform((m - 1) * (n - 1), high=0.4)
    a, b = (cp.multiply(w, one) for one in gradient(x))
    fit = cp.sum_squares(x - picture(m, n)) + cp.sum_squares(2 * x[2:5, 1:] - 1)
    return minimise(fit + cp.sum(cp.norm(cp.vstack([a, -0.5 * b]), axis=0)))


def zero_at_the_edges(m, n):
    x = cp.Variable((m, n))
    down = cp.vstack([x[1:] - x[:-1], np.zeros((1, n))])
    across = cp.hstack([x[:, 1:] - x[:, :-1], np.zeros((m, 1))])
    both = cp.hstack([cp.reshape(one, (m * n, 1), order="F") for one in (down, across)])
    return minimise(cp.sum_squares(x - picture(m, n)) + 0.2 * cp.mixed_norm(both, 2, 1))


def bounded(m, n):
    x = cp.Variable((m, n))
    cost = cp.sum_squares(x - picture(m, n)) + 0.2 * cp.tv(x)
    return minimise(cost, uniform(n, m) <= 2 * x.T, x <= 0.75, x[0, 1:] == 0.6, x[3, 3] <= 0.5)


def masked(m, n):
    x, known = cp.Variable((m, n)), uniform(m, n) < 0.6
    return minimise(cp.sum_squares(cp.multiply(known, x - picture(m, n))) + 0.1 * cp.tv(x))


def inpainted(m, n):
    x, known = cp.Variable((m, n)), uniform(m, n) < 0.5
    return minimise(cp.tv(x), cp.multiply(known, x) == known * picture(m, n))


def smooth(m, n):
    x = cp.Variable((m, n))
    both = cp.hstack([cp.vec(cp.diff(x, axis=axis), order="F") for axis in (0, 1)])
    return minimise(cp.sum_squares(x - picture(m, n)) + 2 * cp.norm(both), x >= 0.25)


def by_matrices(m, n):
    """Backward differences of a vector, with weights, a linear cost and a bound."""

    def back(side):
        return sp.diags_array([np.r_[0.0, np.ones(side - 1)], -np.ones(side - 1)], offsets=[0, -1])

    x, w = cp.Variable(m * n), uniform(m * n, low=0.05, high=0.3)
    both = [sp.kron(back(m), sp.eye_array(n)) @ x, sp.kron(sp.eye_array(m), back(n)) @ x]
    fit = cp.sum_squares(x - picture(m, n).ravel()) + 0.1 * cp.sum(x)
    return minimise(fit + w @ cp.norm(cp.vstack(both), axis=0), x >= 0.2)


TILED = [
    *(grey, wide_and_maximised, colour, colour_in_one_variable, volume, anisotropic, weighted),
    *(weighted_inside, zero_at_the_edges, bounded, masked, inpainted),
]
