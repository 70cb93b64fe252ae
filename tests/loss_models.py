"""Small models with smooth losses. `LOSS_MODELS[name](rng)` builds one afresh."""

import cvxpy as cp
import numpy as np
from scipy.special import expit

LOSS_MODELS = {}


def model(write):
    def build(rng):
        goal, *constraints = parts if isinstance(parts := write(rng), list) else [parts]
        return cp.Problem(goal if isinstance(goal, cp.Maximize) else cp.Minimize(goal), constraints)

    LOSS_MODELS[write.__name__] = build
    return write


def scores(rng, m=40, n=5):
    """The unknowns, their scores with an intercept, and the true scores."""
    A, w = rng.standard_normal((m, n)), cp.Variable(n)
    return w, A @ w + cp.Variable(), A @ rng.standard_normal(n) / 2


def log_loss(rng):
    w, s, truth = scores(rng)
    labels = np.where(rng.random(s.size) < expit(truth), 1, -1)
    return w, cp.sum(cp.logistic(-cp.multiply(labels, s)))


def counts(rng, *shape):
    """A third or so are zero."""
    return rng.poisson(3 * rng.random(shape))


def covariance(rng, n=4, samples=12):
    return np.cov(rng.standard_normal((n, samples)) * rng.uniform(0.5, 2, (n, 1)))


@model
def logistic_lasso(rng):
    w, loss = log_loss(rng)
    return loss + 2 * cp.norm1(w)


@model
def logistic_with_binary_labels(rng):
    w, s, truth = scores(rng)
    y = 1.0 * (rng.random(s.size) < expit(truth))
    return [cp.Maximize(y @ s - cp.sum(cp.logistic(s)) - cp.sum_squares(cp.diff(w))), w >= -0.1]


@model
def logistic_group_lasso(rng):
    w, loss = log_loss(rng)
    return loss + 2 * cp.norm2(w[:2]) + 2 * cp.norm2(w[2:])


@model
def logistic_under_constraints(rng):
    w, loss = log_loss(rng)
    return [loss, cp.sum(w) == 1, cp.norm2(w) <= 0.8]


@model
def poisson_regression(rng):
    w, s, truth = scores(rng)
    return cp.sum(cp.exp(s)) - rng.poisson(np.exp(truth)) @ s + cp.sum_squares(w)


@model
def exponential_beside_a_quadratic(rng):
    x = cp.Variable(4)
    return [cp.sum(cp.exp(x)) + cp.quad_form(x, covariance(rng)), x[0] + x[1] >= 1]


@model
def exponential_of_a_norm(rng):
    x = cp.Variable(3)
    return cp.exp(cp.norm2(x - rng.standard_normal(3))) + 2 * cp.norm1(x)


@model
def photon_counts(rng):
    x = cp.Variable((5, 6), nonneg=True)
    return cp.sum(cp.kl_div(counts(rng, 5, 6), x)) + 0.4 * cp.tv(x)


@model
def photon_counts_by_log(rng):
    x = cp.Variable(20)
    return cp.sum(x - cp.multiply(counts(rng, 20), cp.log(x))) + 0.3 * cp.tv(x)


@model
def emission_tomography(rng):
    A, x = rng.random((20, 6)) ** 3, cp.Variable(6, nonneg=True)
    return cp.sum(cp.kl_div(counts(rng, 20), A @ x + 0.1))


@model
def analytic_centre(rng):
    A, x = rng.standard_normal((15, 4)), cp.Variable(4)
    A = np.vstack([A, -A.sum(axis=0)])
    return -cp.sum(cp.log(A @ rng.standard_normal(4) + 2 * rng.random(16) - A @ x))


@model
def water_filling(rng):
    x = cp.Variable(8, nonneg=True)
    return [cp.Maximize(cp.sum(cp.log1p(cp.multiply(3 * rng.random(8), x)))), cp.sum(x) == 2]


@model
def kelly_bets(rng):
    x = cp.Variable(5)
    growth = rng.dirichlet(np.ones(12)) @ cp.log(rng.lognormal(0.1, 0.5, (12, 5)) @ x)
    return [cp.Maximize(growth), cp.sum(x) == 1, x >= 0]


@model
def risk_budgets(rng):
    x = cp.Variable(4)
    return cp.quad_form(x, covariance(rng)) - rng.dirichlet(np.ones(4)) @ cp.log(x)


@model
def entropy_with_moments(rng):
    A, p = rng.standard_normal((3, 10)), cp.Variable(10)
    moments = A @ p == A @ rng.dirichlet(np.ones(10))
    return [cp.Maximize(cp.sum(cp.entr(p))), cp.sum(p) == 1, moments]


@model
def entropic_transport(rng):
    plan, a, b = cp.Variable((4, 5)), rng.dirichlet(np.ones(4)), rng.dirichlet(np.ones(5))
    cost = cp.multiply(rng.random((4, 5)), plan) + 0.1 * cp.rel_entr(plan, np.outer(a, b))
    return [cp.sum(cost), cp.sum(plan, axis=1) == a, cp.sum(plan, axis=0) == b]


@model
def divergence_of_a_mixture(rng):
    A, x = rng.random((8, 3)), cp.Variable(3)
    return cp.sum(cp.kl_div(A @ x, 0.1 + rng.random(8))) + 0.1 * cp.norm1(x)


@model
def multinomial_lasso(rng):
    A, W, labels = rng.standard_normal((30, 4)), cp.Variable((4, 3)), rng.integers(3, size=30)
    s = A @ W + cp.Variable((1, 3))
    fit = cp.sum(cp.log_sum_exp(s, axis=1)) - cp.sum(cp.multiply(np.eye(3)[labels], s))
    return fit + cp.sum(cp.abs(W))


@model
def smooth_maximum(rng):
    x = cp.Variable(4)
    return [cp.log_sum_exp(rng.standard_normal((9, 4)) @ x + 1), cp.sum(x) == 1, cp.norm1(x) <= 2]


@model
def fit_in_a_p_norm(rng):
    w, s, truth = scores(rng, 100)
    p, miss = rng.choice([1.25, 1.5, 3, 4]), s - truth - rng.standard_normal(s.size)
    return cp.pnorm(miss, p) ** p + cp.norm1(w)


@model
def market_impact(rng):
    w = cp.Variable(100)
    impact = (0.5 + rng.random(100)) @ cp.abs(w - rng.random(100)) ** 1.5
    return [impact - rng.standard_normal(100) @ w, cp.sum(w) == 30, w >= 0]


@model
def cubic_costs(rng):
    x = cp.Variable(100)
    return [cp.sum(x**3) + 3 * rng.standard_normal(100) @ x, cp.sum(x) == 40]


@model
def fair_shares(rng):
    x = cp.Variable(6)
    utility = rng.choice([1, 2], 6) @ cp.sqrt(x) - cp.sum(cp.inv_pos(rng.random((3, 6)) @ x))
    return [cp.Maximize(utility), rng.random((4, 6)) @ x <= 1]


@model
def graphical_lasso(rng):
    X = cp.Variable((4, 4), PSD=True)
    return cp.trace(covariance(rng) @ X) - cp.log_det(X) + 0.1 * cp.sum(cp.abs(X))


@model
def experiment_design(rng):
    V, x = rng.standard_normal((3, 8)), cp.Variable(8)
    return [-cp.log_det(V @ cp.diag(x) @ V.T), cp.sum(x) == 1, x >= 0]


@model
def enclosing_ellipsoid(rng):
    A, b = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 1))
    return [cp.Maximize(cp.log_det(A)), cp.norm(A @ rng.standard_normal((2, 9)) + b, axis=0) <= 1]
