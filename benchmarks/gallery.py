"""Small models in the style of CVXPY's gallery that need exponential cones.

Each takes a generator and gives a problem. Those in `GEOMETRIC` are solved with gp=True.
"""

import cvxpy as cp
import numpy as np
from numpy.random import Generator


def entropic_value_at_risk(rng: Generator) -> cp.Problem:
    returns = 0.02 * rng.standard_t(5, (120, 12)) + rng.uniform(0, 0.004, 12)
    w, t, z, u = cp.Variable(12, nonneg=True), cp.Variable(), cp.Variable(), cp.Variable(120)
    rules = [cp.ExpCone(-returns @ w - t, z * np.ones(120), u), cp.sum(u) <= z, cp.sum(w) == 1]
    return cp.Problem(cp.Minimize(t - z * np.log(0.05 * 120)), rules)


def risk_parity(rng: Generator) -> cp.Problem:
    root, w = rng.normal(0, 0.05, (40, 20)) + rng.normal(0, 0.03, (40, 1)), cp.Variable(20)
    return cp.Problem(cp.Minimize(cp.norm(root @ w)), [cp.sum(cp.log(w)) >= 0])


def kelly_with_drawdown(rng: Generator) -> cp.Problem:
    returns = np.column_stack([rng.uniform(0.6, 1.5, (50, 9)), np.ones(50)])
    bets = cp.Variable(10, nonneg=True)
    growth = cp.log(returns @ bets)
    rules = [cp.sum(bets) == 1, cp.log_sum_exp(-np.log(50) - 12 * growth) <= 0]
    return cp.Problem(cp.Maximize(cp.sum(growth) / 50), rules)


def worst_case_distribution(rng: Generator) -> cp.Problem:
    p, nominal = cp.Variable(40), rng.dirichlet(np.full(40, 3.0))
    rules = [cp.sum(p) == 1, cp.sum(cp.rel_entr(p, nominal)) <= 0.1]
    return cp.Problem(cp.Maximize(rng.normal(size=40) @ p), rules)


def entropy_floor(rng: Generator) -> cp.Problem:
    p, moments = cp.Variable(30), rng.normal(size=(4, 30))
    rules = [cp.sum(p) == 1, moments @ p == moments.mean(axis=1), cp.sum(cp.entr(p)) >= 2.8]
    return cp.Problem(cp.Minimize(rng.random(30) @ p), rules)


def power_and_bandwidth(rng: Generator) -> cp.Problem:
    power, band, gain = cp.Variable(8), cp.Variable(8), rng.uniform(0.5, 3, 8)
    rates = -cp.rel_entr(band, band + cp.multiply(gain, power))
    rules = [power >= 0, cp.sum(power) == 0.5, cp.sum(band) == 1]
    return cp.Problem(cp.Maximize(cp.min(rates)), rules)


def least_power_for_a_rate(rng: Generator) -> cp.Problem:
    power, noise = cp.Variable(24, nonneg=True), rng.uniform(0.2, 3, 24)
    return cp.Problem(cp.Minimize(cp.sum(power)), [cp.sum(cp.log1p(power / noise)) >= 10])


def sparsest_classifier(rng: Generator) -> cp.Problem:
    A, w = rng.normal(size=(80, 15)), cp.Variable(15)
    labels = np.sign(A[:, :3].sum(axis=1) + rng.normal(0, 0.5, 80))
    loss = cp.sum(cp.logistic(-cp.multiply(labels, A @ w))) / 80
    return cp.Problem(cp.Minimize(cp.norm1(w)), [loss <= 0.4])


def inscribed_ellipsoid(rng: Generator) -> cp.Problem:
    A, B, centre = rng.normal(size=(30, 4)), cp.Variable((4, 4), PSD=True), cp.Variable(4)
    inside = cp.norm(A @ B, axis=1) + A @ centre <= rng.uniform(1, 2, 30)
    return cp.Problem(cp.Maximize(cp.log_det(B)), [inside])


def box_design(rng: Generator) -> cp.Problem:
    h, w, d = (cp.Variable(pos=True) for _ in range(3))
    rules = [2 * (h * w + h * d) <= rng.uniform(80, 120), w * d <= 10]
    return cp.Problem(cp.Maximize(h * w * d), [*rules, h / w >= 0.5, h / w <= 2, d / w >= 0.5])


def power_control(rng: Generator) -> cp.Problem:
    gains, p = rng.uniform(0.02, 0.2, (6, 6)) + np.eye(6), cp.Variable(6, pos=True)
    rules = [p >= 0.1, p <= 5]
    for i in range(6):
        others = np.arange(6) != i
        rules.append((0.5 + gains[i, others] @ p[others]) / (gains[i, i] * p[i]) <= 1.5)
    return cp.Problem(cp.Minimize(cp.sum(p)), rules)


def perron_completion(rng: Generator) -> cp.Problem:
    X, is_known = cp.Variable((4, 4), pos=True), np.arange(16).reshape(4, 4) % 3 > 0
    rules = [X[is_known] == rng.uniform(0.5, 3, is_known.sum()), cp.prod(X[~is_known]) == 1]
    return cp.Problem(cp.Minimize(cp.pf_eigenvalue(X)), rules)


GEOMETRIC = [box_design, power_control, perron_completion]
GALLERY = [
    entropic_value_at_risk, risk_parity, kelly_with_drawdown, worst_case_distribution,
    entropy_floor, power_and_bandwidth, least_power_for_a_rate, sparsest_classifier,
    inscribed_ellipsoid, *GEOMETRIC,
]  # fmt: skip
