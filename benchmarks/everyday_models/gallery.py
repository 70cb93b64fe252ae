"""Everyday models after CVXPY's gallery and its users' reports. PEDI was tuned with these."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def linear_program(seed=0, m=120, n=50):
    rng, x = np.random.default_rng(seed), cp.Variable(n)
    A, slack = rng.standard_normal((m, n)), rng.standard_normal(m)
    b = A @ rng.standard_normal(n) + np.maximum(slack, 0)
    return cp.Problem(cp.Minimize(np.minimum(slack, 0) @ A @ x), [A @ x <= b])


def markowitz(seed=0, n=60):
    """The returns are a parameter."""
    rng, w = np.random.default_rng(seed), cp.Variable(n)
    returns, root = cp.Parameter(n, value=rng.random(n)), rng.standard_normal((n, n))
    gain = returns @ w - 0.5 * cp.quad_form(w, root.T @ root / n)
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= 0])


def transport(seed=0, m=30, n=40):
    rng, plan = np.random.default_rng(seed), cp.Variable((m, n), nonneg=True)
    distance = np.linalg.norm(rng.random((m, 1, 2)) - rng.random((n, 2)), axis=2)
    supply, demand = rng.dirichlet(np.ones(m)), rng.dirichlet(np.ones(n))
    rules = [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == demand]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(distance, plan))), rules)


def battery(seed=0, hours=168):
    """Arbitrage over a week, with prices as a parameter."""
    rng, charge = np.random.default_rng(seed), cp.Variable(hours + 1)
    buy, sell = cp.Variable(hours, nonneg=True), cp.Variable(hours, nonneg=True)
    price = cp.Parameter(
        hours, value=50 + 20 * np.sin(np.arange(hours) / 4) + rng.normal(0, 5, hours)
    )
    rules = [charge[1:] == charge[:-1] + 0.95 * buy - sell / 0.95, charge[0] == 2, charge[-1] == 2]
    rules += [charge >= 0, charge <= 4, buy <= 1, sell <= 1]
    return cp.Problem(cp.Minimize(price @ (buy - sell) + 2 * cp.sum(buy + sell)), rules)


def low_pass(seed=0, taps=30):
    """The filter of least ripple in the stop band."""
    h, frequency = cp.Variable(taps), np.linspace(0, np.pi, 15 * taps)
    cosines = np.cos(np.outer(frequency, np.arange(taps)))
    passed, stopped = cosines[frequency <= 0.5] @ h, cosines[frequency >= 0.7 + seed / 100] @ h
    return cp.Problem(cp.Minimize(cp.max(cp.abs(stopped))), [passed <= 1.02, passed >= 0.98])


def robust_program(seed=0, n=20, cones=12):
    rng, x = np.random.default_rng(seed), cp.Variable(n)
    rules = [
        rng.standard_normal(n) @ x + cp.norm(0.3 * rng.standard_normal((10, n)) @ x) <= 1
        for _ in range(cones)
    ]
    return cp.Problem(cp.Maximize(rng.standard_normal(n) @ x), [*rules, cp.abs(x) <= 5])


def soft_margin(seed=0, m=300, n=20):
    rng, w, offset = np.random.default_rng(seed), cp.Variable(n), cp.Variable()
    X = rng.standard_normal((m, n))
    labels = np.sign(X @ rng.standard_normal(n) + rng.normal(0, 2, m))
    loss = cp.sum(cp.pos(1 - cp.multiply(labels, X @ w - offset))) / m
    return cp.Problem(cp.Minimize(loss + 0.02 * cp.norm1(w)))


def nonnegative_fit(seed=0, m=150, n=60):
    rng, x = np.random.default_rng(seed), cp.Variable(n)
    A = rng.random((m, n))
    b = A @ np.maximum(rng.standard_normal(n), 0) + rng.normal(0, 0.3, m)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b)), [x >= 0])


def nearest_correlation(seed=0, n=15):
    noise, X = np.random.default_rng(seed).uniform(-1, 1, (n, n)), cp.Variable((n, n), PSD=True)
    return cp.Problem(cp.Minimize(cp.norm(X - (noise + noise.T) / 2, "fro")), [cp.diag(X) == 1])


def water_filling(seed=0, n=100):
    rng, power = np.random.default_rng(seed), cp.Variable(n)
    rate = cp.sum(cp.log(rng.uniform(0.1, 2, n) + power))
    return cp.Problem(cp.Maximize(rate), [power >= 0, cp.sum(power) == n / 4])


def robust_smoothing(seed=0, steps=200):
    """A Kalman smoother with the huber of each measurement's norm."""
    rng, dt = np.random.default_rng(seed), 0.1
    A = np.eye(4) + dt * np.eye(4, k=2) - 0.005 * np.diag([0, 0, 1, 1])
    B = np.vstack([dt**2 / 2 * np.eye(2), dt * np.eye(2)])
    seen = np.cumsum(np.cumsum(rng.normal(0, dt**2, (2, steps)), 1), 1) + rng.normal(
        0, 1, (2, steps)
    )
    seen += rng.normal(0, 20, (2, steps)) * (rng.random(steps) < 0.2)
    x, force, noise = cp.Variable((4, steps + 1)), cp.Variable((2, steps)), cp.Variable((2, steps))
    cost = cp.sum_squares(force) + 2 * cp.sum(cp.huber(cp.norm(noise, axis=0), 2))
    rules = [x[:, 1:] == A @ x[:, :-1] + B @ force, seen == x[:2, :-1] + noise]
    return cp.Problem(cp.Minimize(cost), rules)


def shortfall(seed=0, scenarios=500, n=30):
    """The portfolio of least conditional value at risk, written as a linear program."""
    rng, w, level = np.random.default_rng(seed), cp.Variable(n), cp.Variable()
    returns, excess = 0.01 * rng.standard_t(4, (scenarios, n)) + 1e-3, cp.Variable(scenarios)
    rules = [excess >= 0, excess >= -returns @ w - level, cp.sum(w) == 1, w >= 0]
    rules.append(returns.mean(axis=0) @ w >= np.median(returns.mean(axis=0)))
    return cp.Problem(cp.Minimize(level + cp.sum(excess) / (0.05 * scenarios)), rules)


def network_flow(seed=0, nodes=300, arcs=1500):
    rng, flow = np.random.default_rng(seed), cp.Variable(arcs)
    ends, columns = rng.integers(nodes, size=2 * arcs), np.tile(np.arange(arcs), 2)
    incidence = sp.csr_array((np.repeat([1.0, -1.0], arcs), (ends, columns)), (nodes, arcs))
    rules = [incidence @ flow == incidence @ rng.random(arcs), flow >= 0, flow <= 2]
    return cp.Problem(cp.Minimize(rng.random(arcs) @ flow + 0.1 * cp.sum_squares(flow)), rules)


def banded_smoothing(seed=0, n=800):
    """The matrix of differences comes as a dense array."""
    rng, x, D = np.random.default_rng(seed), cp.Variable(n), np.diff(np.eye(n), 2, axis=0)
    z = np.cumsum(rng.standard_normal(n))
    cost = cp.sum_squares(np.diag(rng.uniform(0.5, 1, n)) @ (x - z)) + 20 * cp.norm1(D @ x)
    return cp.Problem(cp.Minimize(cost))


def group_ball(seed=0, m=100, n=300, tasks=4):
    rng, W = np.random.default_rng(seed), cp.Variable((n, tasks))
    X = rng.standard_normal((m, n))
    Y = X[:, :8] @ rng.standard_normal((8, tasks)) + rng.normal(0, 0.5, (m, tasks))
    return cp.Problem(cp.Minimize(cp.sum_squares(X @ W - Y)), [cp.mixed_norm(W, 2, 1) <= 12])


def nuclear_ball(seed=0, m=20, n=15):
    rng, X = np.random.default_rng(seed), cp.Variable((m, n))
    Z, mask = rng.standard_normal((m, 2)) @ rng.standard_normal((2, n)), rng.random((m, n)) < 0.6
    misfit = cp.sum_squares(cp.multiply(mask, X - Z - rng.normal(0, 0.1, (m, n))))
    return cp.Problem(cp.Minimize(misfit), [cp.normNuc(X) <= 0.8 * np.linalg.norm(Z, "nuc")])


GALLERY = (
    linear_program, markowitz, transport, battery, low_pass, robust_program, soft_margin,
    nonnegative_fit, nearest_correlation, water_filling, robust_smoothing, shortfall, network_flow,
    banded_smoothing, group_ball, nuclear_ball,
)  # fmt: skip
