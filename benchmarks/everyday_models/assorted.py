"""More everyday models, from many fields. PEDI was tuned with these too."""

import cvxpy as cp
import numpy as np


def diet(seed=0, foods=200, nutrients=40):
    rng, amount = np.random.default_rng(seed), cp.Variable(foods, nonneg=True)
    content = rng.random((nutrients, foods)) * (rng.random((nutrients, foods)) < 0.4)
    rules = [content @ amount >= rng.uniform(5, 10, nutrients), amount <= 3]
    return cp.Problem(cp.Minimize(rng.uniform(1, 5, foods) @ amount), rules)


def quadrotor(seed=0, horizon=10):
    """Predictive control in vectorised form, from a state that is a parameter."""
    rng, X, U = (
        np.random.default_rng(seed),
        cp.Variable((6, horizon + 1)),
        cp.Variable((3, horizon)),
    )
    A, B = np.eye(6) + 0.1 * np.eye(6, k=3), np.vstack([0.005 * np.eye(3), 0.1 * np.eye(3)])
    rules = [X[:, 1:] == A @ X[:, :-1] + B @ U, cp.abs(U) <= 1]
    rules.append(X[:, 0] == cp.Parameter(6, value=rng.uniform(-2, 2, 6)))
    return cp.Problem(cp.Minimize(cp.sum_squares(X) + 0.1 * cp.sum_squares(U)), rules)


def advertising(seed=0, ads=5, slots=24):
    rng, shown = np.random.default_rng(seed), cp.Variable((ads, slots))
    clicks = np.outer(rng.random(ads), rng.random(slots))
    traffic, budget = 1e4 * rng.uniform(1, 3, slots), rng.uniform(5e3, 2e4, ads)
    revenue = [
        cp.minimum(rng.uniform(0.5, 2) * clicks[i] @ shown[i], budget[i]) for i in range(ads)
    ]
    rules = [shown >= 0, cp.sum(shown, axis=0) <= traffic, cp.sum(shown, axis=1) >= 2e4]
    return cp.Problem(cp.Maximize(cp.sum(revenue)), rules)


def facilities(seed=0, free=20, fixed=30, links=150):
    rng, places = np.random.default_rng(seed), cp.Variable((free, 2))
    points = cp.vstack([places, rng.random((fixed, 2))])
    first, second = np.arange(links) % free, rng.integers(free + fixed, size=links)
    lengths = cp.norm(points[first] - points[second], axis=1)
    return cp.Problem(cp.Minimize(rng.uniform(0.5, 2, links) @ lengths))


def isotonic(seed=0, n=1000):
    z, x = np.linspace(0, 3, n) + np.random.default_rng(seed).standard_normal(n), cp.Variable(n)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - z)), [cp.diff(x) >= 0])


def huber_fit(seed=0, m=450, n=100):
    rng, w = np.random.default_rng(seed), cp.Variable(n)
    X = rng.standard_normal((m, n))
    y = np.where(rng.random(m) < 0.1, -1, 1) * (X @ rng.normal(0, 5, n)) + rng.standard_normal(m)
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(X @ w - y, 1))))


def index_tracking(seed=0, days=250, n=80):
    rng, w = np.random.default_rng(seed), cp.Variable(n)
    returns = 0.01 * (rng.standard_normal((days, 1)) + rng.standard_normal((days, n)))
    index, held = returns @ rng.dirichlet(np.ones(n)) + rng.normal(0, 1e-3, days), np.full(n, 1 / n)
    rules = [cp.sum(w) == 1, w >= 0, w <= 0.05, cp.norm1(w - held) <= 0.3]
    return cp.Problem(cp.Minimize(cp.norm(returns @ w - index)), rules)


def max_cut(seed=0, n=25):
    edges = np.triu(np.random.default_rng(seed).random((n, n)) < 0.3, 1)
    X, adjacency = cp.Variable((n, n), symmetric=True), 1.0 * (edges + edges.T)
    cut = cp.sum(cp.multiply(adjacency, 1 - X)) / 4
    return cp.Problem(cp.Maximize(cut), [X >> 0, cp.diag(X) == 1])


def maximum_entropy(seed=0, n=200, moments=15):
    rng, p = np.random.default_rng(seed), cp.Variable(n)
    A, truth = rng.standard_normal((moments, n)), rng.dirichlet(np.ones(n))
    rules = [cp.sum(p) == 1, A[:10] @ p == A[:10] @ truth, A[10:] @ p <= A[10:] @ truth]
    return cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), rules)


def dispatch(seed=0, plants=12, hours=48):
    """Generators with ramp limits, for a demand that is a parameter."""
    rng, power = np.random.default_rng(seed), cp.Variable((plants, hours))
    most = rng.uniform(50, 200, (plants, 1))
    demand = cp.Parameter(hours, value=most.sum() * (0.55 + 0.2 * np.sin(np.arange(hours) / 4)))
    cost = rng.uniform(10, 40, plants) @ power + rng.uniform(0.01, 0.1, plants) @ cp.square(power)
    rules = [cp.sum(power, axis=0) == demand, power >= 0.1 * most, power <= most]
    rules.append(cp.abs(cp.diff(power, axis=1)) <= 0.2 * most)
    return cp.Problem(cp.Minimize(cp.sum(cost)), rules)


def basis_pursuit(seed=0, m=80, n=250):
    rng, x = np.random.default_rng(seed), cp.Variable(n)
    A, truth = rng.standard_normal((m, n)), rng.standard_normal(n) * (rng.random(n) < 0.06)
    return cp.Problem(cp.Minimize(cp.norm1(x)), [A @ x == A @ truth])


def beamforming(seed=0, antennas=24, angles=180):
    rng, w = np.random.default_rng(seed), cp.Variable(antennas, complex=True)
    theta, places = (
        np.linspace(0, 2 * np.pi, angles, endpoint=False),
        2.5 * rng.random((2, antennas)),
    )
    steering = np.exp(2j * np.pi * np.column_stack([np.cos(theta), np.sin(theta)]) @ places)
    rules = [steering[0] @ w == 1, cp.abs(steering[np.cos(theta) < 0.8] @ w) <= 0.2]
    return cp.Problem(cp.Minimize(cp.norm(w)), rules)


ASSORTED = (
    diet, quadrotor, advertising, facilities, isotonic, huber_fit, index_tracking, max_cut,
    maximum_entropy, dispatch, basis_pursuit, beamforming,
)  # fmt: skip
