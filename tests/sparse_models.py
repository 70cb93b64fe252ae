"""Wide fits with sparse answers, as any loss under any penalty, and tall fits with idle rows."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def _groups(w, size=4):
    return cp.sum(cp.norm(cp.reshape(w, (size, w.size // size), order="F"), axis=0))


# Each takes the scores and the targets, and has slopes of about one.
FITS = {
    "squares": lambda s, y: cp.sum_squares(s - y) / 2,
    "logistic": lambda s, y: 3 * cp.sum(cp.logistic(-cp.multiply(np.where(y > 0, 1, -1), s))),
    "poisson": lambda s, y: cp.sum(cp.exp(s)) - np.round(np.exp(y.clip(max=2))) @ s,
    "huber": lambda s, y: cp.sum(cp.huber(s - y, 0.5)),
    "squared hinge": lambda s, y: cp.sum(cp.pos(1 - cp.multiply(np.sign(y), s)) ** 2) / 2,
    "quantile": lambda s, y: cp.sum(cp.maximum(1.4 * (y - s), 0.6 * (s - y))),
    "1-norm": lambda s, y: cp.norm1(s - y),
    "2-norm": lambda s, y: y.size**0.5 * cp.norm(s - y),
}

# Each takes the coefficients, a weight and a generator, and gives a cost and constraints.
PENALTIES = {
    "1-norm": lambda w, a, rng: (a * cp.norm1(w), []),
    "weighted": lambda w, a, rng: (a * rng.uniform(0.5, 2, w.size - 3) @ cp.abs(w[3:]), []),
    "elastic net": lambda w, a, rng: (a * cp.norm1(w) + cp.sum_squares(w), []),
    "shifted": lambda w, a, rng: (a * cp.norm1(w - rng.normal(0, 0.02, w.size)), [w >= -0.01]),
    "signs": lambda w, a, rng: (a * cp.sum(w), [w >= 0]),
    "groups": lambda w, a, rng: (1.5 * a * _groups(w), []),
    "ragged groups": lambda w, a, rng: (
        a * sum(cp.norm(w[k : k + 10 + k % 30]) * 2.5 for k in range(0, w.size, 40))
        + a * cp.norm1(w) / 2,
        [],
    ),
    "sparse groups": lambda w, a, rng: (a * (_groups(w) + cp.norm1(w) / 3), [w >= 0]),
    "simplex": lambda w, a, rng: (0, [w >= 0, cp.sum(w) == 1]),
    "capped simplices": lambda w, a, rng: (
        cp.norm1(w - 1 / w.size),
        [w >= 0, w <= 0.2, cp.sum(w[::2]) == 1, cp.sum(w[1::2]) == 0.5],
    ),
    "1-norm ball": lambda w, a, rng: (0, [cp.norm1(w) <= 2]),
    "side constraints": lambda w, a, rng: (
        a * cp.norm1(w),
        [rng.standard_normal((2, w.size)) @ w == 1],
    ),
}


def wide_fit(fit, penalty, rng, m=40, n=320, density=1.0):
    X = rng.standard_normal((m, n)) * (rng.random((m, n)) < density) / density**0.5
    y = X[:, rng.choice(n, 4)] @ rng.uniform(0.3, 1, 4) + 0.5 * rng.standard_normal(m)
    w, X = cp.Variable(n), X if density == 1 else sp.csr_array(X)
    cost, constraints = PENALTIES[penalty](w, 1.5 * m**0.5, rng)
    return cp.Problem(cp.Minimize(FITS[fit](X @ w + cp.Variable(), y) + cost), constraints)


# Each takes the data and the unknowns.
TALL = {
    "deviations": lambda X, y, w: (cp.norm1(X @ w - y), []),
    "quantile": lambda X, y, w: (FITS["quantile"](X @ w, y), [w[0] <= 0.1]),
    "support vectors": lambda X, y, w: (
        cp.sum(cp.pos(1 - cp.multiply(np.sign(y), X @ w))) + cp.sum_squares(w),
        [],
    ),
    "inequalities": lambda X, y, w: (cp.sum(w), [X @ w <= 1 + y**2]),
    "both": lambda X, y, w: (cp.norm1(X @ w - y), [X[::-1] @ w <= 3 + y**2, cp.norm(w) <= 1]),
}


def tall_fit(kind, rng, m=1500, n=4):
    X = rng.standard_normal((m, n))
    cost, constraints = TALL[kind](X, X.sum(axis=1) + rng.standard_t(3, m), cp.Variable(n))
    return cp.Problem(cp.Minimize(cost), constraints)
