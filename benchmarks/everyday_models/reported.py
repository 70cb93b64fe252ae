"""Models from public reports, on which the first release was no faster than Clarabel."""

import cvxpy as cp
import numpy as np


def factor_model(seed: int = 0, n: int = 1500, k: int = 30) -> cp.Problem:
    """The diagonal risk comes as a dense array, and the exposures are named."""
    rng, w, exposure = np.random.default_rng(seed), cp.Variable(n), cp.Variable(k)
    root, loadings = rng.standard_normal((k, k)), rng.standard_normal((n, k))
    risk = cp.quad_form(exposure, root.T @ root) + cp.quad_form(w, np.diag(0.9 * rng.random(n)))
    rules = [cp.sum(w) == 1, exposure == loadings.T @ w, cp.norm1(w) <= 2]
    return cp.Problem(cp.Maximize(np.abs(rng.standard_normal(n)) @ w - 0.1 * risk), rules)


def steering(seed: int = 0, horizon: int = 20) -> cp.Problem:
    """Model predictive control, written stage by stage."""
    rng, x, u = (
        np.random.default_rng(seed),
        cp.Variable((4, horizon + 1)),
        cp.Variable((2, horizon)),
    )
    drift, gain = np.eye(4) + 0.05 * rng.standard_normal((4, 4)), 0.2 * rng.standard_normal((4, 2))
    cost, rules = 0, [x[:, 0] == cp.Parameter(4, value=rng.standard_normal(4)), cp.abs(u) <= 1]
    for t in range(horizon):
        cost += cp.quad_form(x[:, t + 1], np.diag([1, 1, 0.5, 0.5])) + 0.01 * cp.sum_squares(
            u[:, t]
        )
        rules.append(x[:, t + 1] == drift @ x[:, t] + gain @ u[:, t])
        if t:
            rules.append(cp.abs(u[1, t] - u[1, t - 1]) <= 0.1)
    return cp.Problem(cp.Minimize(cost), rules)


def trading(seed: int = 0, n: int = 30, periods: int = 3) -> cp.Problem:
    """A few periods ahead, with a three-halves power for market impact."""
    rng, cost, rules = np.random.default_rng(seed), 0, []
    root, held = 0.01 * rng.standard_normal((n, n)) / np.sqrt(n), np.full(n, 1 / n)
    for _ in range(periods):
        trade, forecast = cp.Variable(n), cp.Parameter(n, value=5e-4 * rng.standard_normal(n))
        held = held + trade
        impact = 5e-4 * cp.norm1(trade) + 1e-2 * cp.sum(cp.abs(trade) ** 1.5)
        cost += 5 * cp.sum_squares(root @ held) - forecast @ held + impact
        rules += [cp.sum(trade) == 0, cp.norm1(held) <= 3]
    return cp.Problem(cp.Minimize(cost), rules)


def mixture(seed: int = 0, sites: int = 3000, strains: int = 1500) -> cp.Problem:
    """Shares of related strains, from the frequencies of their mutations."""
    rng, barcodes = np.random.default_rng(seed), np.zeros((sites, strains))
    for strain in range(1, strains):
        barcodes[:, strain] = barcodes[:, rng.integers(strain)]
        barcodes[rng.integers(sites, size=3), strain] = 1
    seen = barcodes[:, rng.choice(strains, 5)] @ rng.dirichlet(np.ones(5))
    seen = np.clip(seen + 0.01 * rng.standard_normal(sites), 0, 1)
    depth, share = rng.uniform(0.3, 1, sites), cp.Variable(strains)
    misfit = cp.norm1((depth[:, None] * barcodes) @ share - depth * seen)
    return cp.Problem(cp.Minimize(misfit), [cp.sum(share) == 1, share >= 0])


def overlapping_groups(seed: int = 0, m: int = 200, n: int = 2000, groups: int = 150) -> cp.Problem:
    rng, w = np.random.default_rng(seed), cp.Variable(n)
    features, members = (
        rng.standard_normal((m, n)),
        [rng.choice(n, 40, replace=False) for _ in range(groups)],
    )
    target = features[:, members[0]].sum(axis=1) + rng.standard_normal(m)
    penalty = sum(cp.norm(w[group]) for group in members)
    return cp.Problem(
        cp.Minimize(cp.sum_squares(features @ w - target) / m + 0.05 * penalty + 0.01 * cp.norm1(w))
    )


def tv_ball(seed: int = 0, n: int = 192) -> cp.Problem:
    z, x = np.random.default_rng(seed).random((n, n)) + np.tri(n), cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - z)), [cp.tv(x) <= 0.05 * n * n])


REPORTED = (factor_model, steering, trading, mixture, overlapping_groups, tv_ball)
