"""Large jobs from public reports, rebuilt on synthetic data."""

from functools import reduce

import cvxpy as cp
import numpy as np


def _embedded(real, imag):
    return cp.bmat([[real, -imag], [imag, real]])


def symmetric_pairing(seed=0, people=150, partners=1) -> cp.Problem:
    """Transport of a population to itself, at costs that are nearly a sum of margins."""
    score = np.random.default_rng(seed).normal(0, 0.3, people)
    cost = 1 / (1 + np.exp(1.7 * ((score[:, None] + score) / 2 - 2)))
    plan, ones = cp.Variable((people, people), symmetric=True), np.ones((people, 1))
    rules = [plan >= 0, plan <= 1, plan @ ones == partners * ones]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, plan))), rules)


def diamond_norm(seed=0, qubits=3) -> cp.Problem:
    """The diamond norm of a signed mixture of Pauli channels, embedded in real matrices."""
    rng, d = np.random.default_rng(seed), 2**qubits
    paulis = np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
    kets = np.array([reduce(np.kron, [pauli] * qubits).ravel() for pauli in paulis])
    choi = kets.T @ (rng.uniform(-1, 1, (4, 1)) * kets.conj())
    a, b, c, e, re, im = (cp.Variable((k, k)) for k in (d, d, d, d, d * d, d * d))
    real = cp.bmat([[cp.kron(np.eye(d), a), re], [re.T, cp.kron(np.eye(d), c)]])
    imag = cp.bmat([[cp.kron(np.eye(d), b), im], [-im.T, cp.kron(np.eye(d), e)]])
    rules = [_embedded(real, imag) >> 0]
    for even, odd in (a, b), (c, e):
        rules += [_embedded(even, odd) >> 0, even == even.T, odd == -odd.T, cp.trace(even) == 1]
    return cp.Problem(cp.Maximize(cp.trace(choi.real @ re) + cp.trace(choi.imag @ im)), rules)


def scenario_reweighting(seed=0, scenarios=500_000, views=3) -> cp.Problem:
    """Entropy balancing: the weights nearest to uniform that move a few means."""
    rng = np.random.default_rng(seed)
    outcomes, p = rng.standard_t(5, (views, scenarios)), cp.Variable(scenarios, pos=True)
    moved = outcomes @ p == rng.uniform(-0.2, 0.2, views)
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(p, 1 / scenarios))), [cp.sum(p) == 1, moved])


def wide_precision(seed=0, order=500, weight=0.1) -> cp.Problem:
    """A graphical lasso on raw data with five times as many variables as samples."""
    rng = np.random.default_rng(seed)
    root = np.c_[rng.standard_normal((order, order)), np.sqrt(order) * np.eye(order)]
    sample = np.cov(root @ rng.standard_normal((2 * order, order // 5)))
    precision = cp.Variable((order, order), symmetric=True)
    fit = cp.trace(sample @ precision) - cp.log_det(precision)
    return cp.Problem(cp.Minimize(fit + weight * cp.norm1(precision)))


# Each builder, with the sizes that warm a solver up.
REPORTED = {
    symmetric_pairing: {"people": 20},
    diamond_norm: {"qubits": 1},
    scenario_reweighting: {"scenarios": 500},
    wide_precision: {"order": 30},
}
