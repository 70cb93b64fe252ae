"""Everyday models that were written before the tuning, and run only after it."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def production(seed=0, goods=40, machines=10, months=24):
    """A plan with stocks and overtime."""
    rng, overtime = np.random.default_rng(seed), cp.Variable((machines, months), nonneg=True)
    made, stock = (cp.Variable((goods, months), nonneg=True) for _ in range(2))
    hours = rng.random((machines, goods)) * (rng.random((machines, goods)) < 0.3)
    demand = rng.uniform(20, 100, (goods, months))
    rules = [stock[:, 0] == made[:, 0] - demand[:, 0]]
    rules.append(stock[:, 1:] == stock[:, :-1] + made[:, 1:] - demand[:, 1:])
    rules.append(hours @ made <= 58 * hours.sum(axis=1, keepdims=True) + overtime)
    cost = cp.sum(rng.uniform(0.1, 1, goods) @ stock) + 8 * cp.sum(overtime)
    return cp.Problem(cp.Minimize(cost), rules)


def masses(seed=0, bodies=6, horizon=30):
    """Predictive control of a chain of springs, from a state that is a parameter."""
    rng, n = np.random.default_rng(seed), 2 * bodies
    springs = np.eye(bodies, k=1) + np.eye(bodies, k=-1) - 2 * np.eye(bodies)
    A = np.eye(n) + 0.1 * np.block([[0 * springs, np.eye(bodies)], [springs, 0.1 * springs]])
    B, X, U = (
        0.1 * np.eye(n)[:, bodies::2],
        cp.Variable((n, horizon + 1)),
        cp.Variable((3, horizon)),
    )
    rules = [X[:, 0] == cp.Parameter(n, value=rng.uniform(-1, 1, n)), cp.abs(X) <= 4]
    rules += [X[:, 1:] == A @ X[:, :-1] + B @ U, U <= 0.5, U >= -0.5]
    return cp.Problem(cp.Minimize(cp.sum_squares(X) + cp.sum_squares(U)), rules)


def frontier(seed=0, n=200, sectors=10):
    """The least variance for a return that is a parameter, with limits on sectors."""
    rng, w = np.random.default_rng(seed), cp.Variable(n)
    history = rng.normal(0, 0.01, (500, 1)) + rng.normal(5e-4, 0.02, (500, n))
    means, member = history.mean(axis=0), np.arange(n) % sectors == np.arange(sectors)[:, None]
    rules = [cp.sum(w) == 1, w >= 0, 1.0 * member @ w <= 0.15]
    rules.append(means @ w >= cp.Parameter(value=np.quantile(means, 0.8)))
    return cp.Problem(cp.Minimize(cp.quad_form(w, np.cov(history.T))), rules)


def classifier(seed=0, m=1000, n=50):
    rng, w, offset = np.random.default_rng(seed), cp.Variable(n), cp.Variable()
    X = rng.standard_normal((m, n))
    scores, labels = X @ w + offset, 1.0 * (X[:, :5].sum(axis=1) + rng.logistic(size=m) > 0)
    likelihood = cp.sum(cp.multiply(labels, scores) - cp.logistic(scores))
    return cp.Problem(cp.Maximize(likelihood / m - 0.01 * cp.norm(w, 1)))


def trend(seed=0, n=2000):
    z, x = 0.01 * np.cumsum(np.random.default_rng(seed).standard_normal(n)), cp.Variable(n)
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(z - x) + 50 * cp.norm(D @ x, 1)))


def fastest_mixing(seed=0, n=30):
    """The symmetric Markov chain on a graph that forgets its start soonest."""
    linked = (np.random.default_rng(seed).random((n, n)) < 0.1) | np.eye(n, k=1, dtype=bool)
    absent, P = ~(linked | linked.T | np.eye(n, dtype=bool)), cp.Variable((n, n), symmetric=True)
    rules = [P >= 0, cp.sum(P, axis=1) == 1, P[absent] == 0]
    return cp.Problem(cp.Minimize(cp.norm(P - 1 / n, 2)), rules)


def worst_risk(seed=0, n=30):
    """The largest variance of a portfolio, over the covariances near an estimate."""
    rng, Sigma = np.random.default_rng(seed), cp.Variable((n, n), PSD=True)
    root, w = rng.uniform(-0.15, 0.8, (n, n)), rng.normal(1 / n, 0.1, n)
    change = Sigma - root.T @ root
    rules = [cp.diag(change) == 0, cp.abs(change) <= 0.2]
    return cp.Problem(cp.Maximize(cp.quad_form(w, Sigma)), rules)


def inscribed_ball(seed=0, m=1500, n=40):
    rng, centre, radius = np.random.default_rng(seed), cp.Variable(n), cp.Variable()
    A, b = rng.standard_normal((m, n)), rng.uniform(1, 3, m)
    return cp.Problem(cp.Maximize(radius), [A @ centre + radius * np.linalg.norm(A, axis=1) <= b])


def descent(seed=0, steps=60):
    """The landing that takes least fuel, inside a glide cone."""
    place, speed = cp.Variable((steps + 1, 3)), cp.Variable((steps + 1, 3))
    thrust, start = cp.Variable((steps, 3)), np.random.default_rng(seed).uniform(30, 50, 2)
    rules = [place[0] == [*start, 100], speed[0] == [-5, 0, -5], place[-1] == 0, speed[-1] == 0]
    rules.append(speed[1:] == speed[:-1] + 0.5 * (thrust - np.tile([0, 0, 1.6], (steps, 1))))
    rules.append(place[1:] == place[:-1] + 0.25 * (speed[1:] + speed[:-1]))
    rules += [cp.norm(thrust, axis=1) <= 4, place[:, 2] >= 0.5 * cp.norm(place[:, :2], axis=1)]
    return cp.Problem(cp.Minimize(cp.sum(cp.norm(thrust, axis=1))), rules)


def fair_rates(seed=0, links=200, flows=500):
    rng, rate = np.random.default_rng(seed), cp.Variable(flows)
    places = rng.integers(links, size=4 * flows), np.repeat(np.arange(flows), 4)
    routes = sp.csr_array((np.ones(4 * flows), places), (links, flows))
    return cp.Problem(cp.Maximize(cp.sum(cp.log(rate))), [routes @ rate <= 1 + rng.random(links)])


def inpainting(seed=0, n=64):
    rng, U = np.random.default_rng(seed), cp.Variable((n, n))
    image, known = np.tri(n) + np.sin(np.arange(n) / 6), 1.0 * (rng.random((n, n)) < 0.6)
    return cp.Problem(cp.Minimize(cp.tv(U)), [cp.multiply(known, U) == known * image])


def quantile_fit(seed=0, m=2000, n=30):
    rng, w = np.random.default_rng(seed), cp.Variable(n)
    X = np.column_stack([np.ones(m), rng.standard_normal((m, n - 1))])
    miss = X @ rng.standard_normal(n) + rng.standard_t(3, m) - X @ w
    return cp.Problem(cp.Minimize(cp.sum(0.5 * cp.abs(miss) + 0.4 * miss)))


HELD_OUT = (
    production, masses, frontier, classifier, trend, fastest_mixing, worst_risk, inscribed_ball,
    descent, fair_rates, inpainting, quantile_fit,
)  # fmt: skip
