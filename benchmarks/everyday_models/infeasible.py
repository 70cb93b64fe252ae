"""Models that have no solution, and a small semidefinite one that has."""

import cvxpy as cp
import numpy as np


def cosine_fit(seed=0, m=2000, n=300):
    """A smooth curve cannot stay within a narrow band about a step."""
    rng, x, t = np.random.default_rng(seed), cp.Variable(n), (np.arange(m) + 0.5) / m
    curve, z = np.cos(np.pi * np.outer(t, np.arange(n))) @ x, (t > 0.4) + rng.normal(0, 0.02, m)
    return cp.Problem(cp.Minimize(cp.sum_squares(curve - z)), [curve >= z - 0.2, curve <= z + 0.2])


def bounded_cosine_fit(seed=0, m=1500, n=400):
    """The bounds on the coefficients keep the curve below its floor."""
    rng, x, t = np.random.default_rng(seed), cp.Variable(n), (np.arange(m) + 0.5) / m
    curve = np.cos(np.pi * np.outer(t, np.arange(n))) @ x
    cost = cp.sum_squares(curve - rng.standard_normal(m)) + cp.norm1(x)
    return cp.Problem(cp.Minimize(cost), [cp.abs(x) <= 0.05, curve >= 0.3 * np.sin(7 * t)])


def _lyapunov(seed, n, growth):
    A, P = np.random.default_rng(seed).standard_normal((n, n)), cp.Variable((n, n), symmetric=True)
    A -= (np.linalg.eigvals(A).real.max() - growth) * np.eye(n)
    return cp.Problem(cp.Minimize(cp.trace(P)), [P >> np.eye(n), A.T @ P + P @ A << -np.eye(n)])


def stable_system(seed=0, n=8):
    return _lyapunov(seed, n, -0.3)


def unstable_system(seed=0, n=8):
    return _lyapunov(seed, n, 0.3)


def impossible_correlations(seed=0, n=12):
    X, (i, j, k) = cp.Variable((n, n), PSD=True), np.random.default_rng(seed).permutation(n)[:3]
    rules = [cp.diag(X) == 1, X[i, j] >= 0.9, X[j, k] >= 0.9, X[i, k] <= 0]
    return cp.Problem(cp.Minimize(cp.sum_squares(X)), rules)


def landing(seed=0, steps=35):
    """The thrust is too weak to stop the fall."""
    rng, gravity = np.random.default_rng(seed), np.array([[0], [0], [0.1]])
    p, v, f = cp.Variable((3, steps + 1)), cp.Variable((3, steps + 1)), cp.Variable((3, steps))
    rules = [p[:, 0] == np.array([50, 50, 100]) + rng.normal(size=3), v[:, 0] == [-10, 0, -10]]
    rules += [v[:, 1:] == v[:, :-1] + f / 10 - gravity, p[:, -1] == 0, v[:, -1] == 0]
    rules += [p[:, 1:] == p[:, :-1] + (v[:, 1:] + v[:, :-1]) / 2, cp.norm(f, axis=0) <= 7]
    rules.append(p[2] >= 0.5 * cp.norm(p[:2], axis=0))
    return cp.Problem(cp.Minimize(cp.sum(cp.norm(f, axis=0))), rules)


def large_root(seed=0):
    """This one is feasible, a long way out."""
    z = cp.Variable()
    return cp.Problem(cp.Minimize(z), [cp.sqrt(z) >= 1e6])


def capped_root(seed=0):
    z = cp.Variable()
    return cp.Problem(cp.Minimize(z), [cp.sqrt(z) >= 1e6, z <= 1e11])


def overdrawn_supply(seed=0, m=30, n=40):
    rng, plan = np.random.default_rng(seed), cp.Variable((m, n), nonneg=True)
    supply, demand = rng.dirichlet(np.ones(m)), 1.05 * rng.dirichlet(np.ones(n))
    rules = [cp.sum(plan, axis=1) <= supply, cp.sum(plan, axis=0) >= demand]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(rng.random((m, n)), plan))), rules)


INFEASIBLE = (
    cosine_fit, bounded_cosine_fit, stable_system, unstable_system, impossible_correlations,
    landing, large_root, capped_root, overdrawn_supply,
)  # fmt: skip
