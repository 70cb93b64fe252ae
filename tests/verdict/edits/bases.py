"""Well-scaled models whose answers are known without PEDI.

To add one, write a function under `@base()`. It takes a generator and returns a `Model`, or None
if the answer of this draw is unclear.
"""

import cvxpy as cp
import numpy as np
from scipy.special import expit

from benchmarks.gallery import GALLERY, GEOMETRIC
from tests.inverse_models import INVERSE_MODELS
from tests.loss_models import LOSS_MODELS
from tests.models import KIND, MODELS
from tests.random_models import RandomModel
from tests.sparse_models import FITS, PENALTIES, wide_fit

from .model import Model
from .reference import tight_solution

BASES = []
MOST_ERROR = 1e-7  # Of an optimum that Clarabel finds, relative to it.
IN_OTHER_UNITS = ("tv_tiny_units", "lasso_huge_units", "dispatch_flat_curvature")


def base(weight=1):
    """Enter a function, to be drawn `weight` times as often as the others."""

    def enter(function):
        BASES.extend([function] * weight)
        return function

    return enter


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def dyadic(rng, *shape):
    """Data whose sums and products are exact, so that a planted null space or optimum is too.

    Otherwise rounding leaves a slope of 1e-16, and a bound at 1e30 is not inactive.
    """
    return np.round(64 * rng.standard_normal(shape)) / 64


def planted(cost, constraints, x, solution, value):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return Model(problem, cp.OPTIMAL, float(value), {x.id: solution})


def by_clarabel(problem):
    status, error = tight_solution(problem)
    if status == cp.OPTIMAL and error > MOST_ERROR * abs(problem.value) > MOST_ERROR * 1e-4:
        status, error = tight_solution(problem, 1e-11)
    if status == cp.UNBOUNDED:  # Clarabel finds a ray, which proves nothing without a point.
        feasibility, _ = tight_solution(cp.Problem(cp.Minimize(0), problem.constraints))
        status = status if feasibility == cp.OPTIMAL else feasibility
    solution = {variable.id: variable.value for variable in problem.variables()}
    for variable in problem.variables():
        variable.value = None
    if status in (cp.INFEASIBLE, cp.UNBOUNDED):
        return Model(problem, status)
    if status != cp.OPTIMAL or max(np.abs(value).max() for value in solution.values()) > 1e3:
        return None  # An optimum this far out may not be attained.
    if abs(problem.value) < 1e-9:
        return Model(problem, status, 0.0, solution, min(error + abs(problem.value), 1e-9))
    is_clear = abs(problem.value) > 1e-4 and error <= MOST_ERROR * abs(problem.value)
    return Model(problem, status, problem.value, solution, error) if is_clear else None


def named(name, model):
    if model:
        model.name = name
    return model


@base(weight=4)
def project_model(rng):
    name = pick(rng, [name for name in MODELS if KIND[name] != "refuse"])
    options = {"unit": 1.0} if name in IN_OTHER_UNITS else {}
    return named(name, by_clarabel(MODELS[name](rng.integers(2**31), **options)))


@base()
def sparse_fit(rng):
    return by_clarabel(wide_fit(pick(rng, list(FITS)), pick(rng, list(PENALTIES)), rng, 50, 440))


@base(weight=5)
def random_model(rng):
    return by_clarabel(RandomModel(rng.integers(2**31)).problem)


@base(weight=3)
def loss_model(rng):
    name = pick(rng, list(LOSS_MODELS))
    return named(name, by_clarabel(LOSS_MODELS[name](rng)))


@base(weight=2)
def gallery_model(rng):
    build = pick(rng, [build for build in GALLERY if build not in GEOMETRIC])
    return named(build.__name__, by_clarabel(build(rng)))


def inverse_model(rng):
    """For `sliding`, which has to be asked for: "auto" factorises problems this small."""
    name = pick(rng, list(INVERSE_MODELS))
    return named(name, by_clarabel(INVERSE_MODELS[name](rng)))


# Each cone gives s in it and y in its dual with <s, y> = 0, and a way to write the constraint.


def complementary(rng, size):
    values, is_slack = rng.integers(2, 16, size) / 8, rng.random(size) < 0.5
    return values * is_slack, values * ~is_slack


def _near_one(array):
    return array / 2.0 ** np.ceil(np.log2(np.abs(array).max()))


def _zero(rng):
    return np.zeros(2), dyadic(rng, 2), lambda v: v == 0


def _orthant(rng):
    return *complementary(rng, rng.integers(3, 20)), lambda v: v >= 0


def _second_order(rng):
    a, w = rng.integers(1, 5), rng.integers(-3, 4, rng.integers(1, 5))
    head, tail = a * a + w @ w, np.r_[a * a - w @ w, 2 * a * w]  # |tail| = head, in integers.
    frame = _near_one(np.array([np.r_[head, tail], np.r_[head, -tail]]))
    s, y = complementary(rng, 2)
    return s @ frame, y @ frame, lambda v: cp.SOC(v[0], v[1:])


def _semidefinite(rng):
    w = rng.integers(1, 4, order := rng.integers(2, 5))
    Q = _near_one(w @ w * np.eye(order) - 2 * np.outer(w, w))  # Its columns are orthogonal.
    s, y = ((Q * values @ Q.T).ravel() for values in complementary(rng, order))
    return s, y, lambda v: v.reshape((order, order), order="C") >> 0


def _facing(rng, point, normal, inwards):
    """A point of the boundary with its normal, or a point inside one cone with zero."""
    s, y = pick(rng, [(point, normal)] * 3 + [(point + inwards, 0 * point), (0 * point, normal)])
    return rng.integers(2, 16) / 8 * s, rng.integers(2, 16) / 8 * y


def _exponential(rng):
    pair = _facing(rng, np.array([0.0, 1, 1]), np.array([-1.0, -1, 1]), [0, 0, 1])
    return *pair, lambda v: cp.ExpCone(v[0], v[1], v[2])


def _mean(rng, count):
    alpha = (1 + rng.multinomial(16 - count, np.ones(count) / count)) / 16
    return alpha, _facing(rng, np.ones(count + 1), np.r_[alpha, -1], np.r_[alpha, 0])


def _power(rng):
    alpha, pair = _mean(rng, 2)
    return *pair, lambda v: cp.PowCone3D(v[0], v[1], v[2], alpha[0])


def _long_power(rng):
    """One to a model: CVXPY cannot unpack Clarabel's duals of several."""
    alpha, pair = _mean(rng, rng.integers(3, 7))
    return *pair, lambda v: cp.PowConeND(v[:-1], v[-1], alpha)


def _conic(rng, cones):
    """Constraints on x, and a point that minimises <slope, x> under them."""
    n = int(rng.integers(3, 14))
    x, point, slope, constraints = cp.Variable(n), dyadic(rng, n), np.zeros(n), []
    for cone in [*cones, *[_zero] * rng.integers(2)]:
        s, y, holds = cone(rng)
        A = dyadic(rng, s.size, n)
        if cone is _semidefinite:
            A += A[np.arange(s.size).reshape(round(s.size**0.5), -1).T.ravel()]
        constraints.append(holds(A @ x + (s - A @ point)))
        slope += A.T @ y
    return x, point, slope, constraints


def _linear(rng, cones):
    x, point, slope, constraints = _conic(rng, cones)
    return planted(slope @ x, constraints, x, point, slope @ point)


@base()
def planted_lp(rng):
    return _linear(rng, [_orthant])


@base()
def planted_socp(rng):
    return _linear(rng, [_second_order, pick(rng, [_second_order, _orthant])])


@base()
def planted_sdp(rng):
    return _linear(rng, [_semidefinite, pick(rng, [_second_order, _orthant])])


@base()
def planted_exponential(rng):
    return _linear(rng, [*[_exponential] * rng.integers(1, 6), pick(rng, [_power, _orthant])])


@base()
def planted_power(rng):
    return _linear(rng, [*[_power] * rng.integers(3), _long_power, pick(rng, [_power, _orthant])])


@base()
def planted_qp(rng):
    x, point, slope, constraints = _conic(rng, [_orthant])
    R = dyadic(rng, pick(rng, [2, 2 * x.size]), x.size)
    q = slope - R.T @ R @ point
    squares = cp.sum_squares(R @ x) if rng.random() < 0.5 else cp.quad_form(x, cp.psd_wrap(R.T @ R))
    value = q @ point + np.sum((R @ point) ** 2) / 2
    return planted(squares / 2 + q @ x, constraints, x, point, value)


@base()
def planted_tall_loss(rng):
    """The linear cost cancels the gradient of the loss at the point."""
    x, point, slope, constraints = _conic(rng, [pick(rng, [_orthant, _second_order, _power])])
    A = dyadic(rng, 25_000 // x.size, x.size) / 8
    loss, derivative = pick(rng, [(cp.logistic, expit), (cp.exp, np.exp)])
    q = slope - derivative(A @ point) @ A / 16
    value = q @ point + loss(A @ point).value.sum() / 16
    return planted(cp.sum(loss(A @ x)) / 16 + q @ x, constraints, x, point, value)


@base()
def feasibility(rng):
    x, point, _, constraints = _conic(rng, [pick(rng, [_orthant, _second_order, _semidefinite])])
    return planted(0, constraints, x, point, 0)


@base()
def rank_deficient_fit(rng):
    rank = rng.integers(1, 5)
    A = dyadic(rng, rank + rng.integers(2, 15), rank) @ dyadic(rng, rank, rank + rng.integers(1, 8))
    x, b = cp.Variable(A.shape[1]), dyadic(rng, len(A))
    point = np.linalg.lstsq(A, b, rcond=1e-10)[0]
    miss = np.linalg.norm(A @ point - b)
    loss, value = pick(rng, [(cp.sum_squares, miss**2), (cp.norm2, miss)])
    return planted(loss(A @ x - b), [], x, point, value) if miss > 1e-2 else None


@base()
def optimum_of_zero(rng):
    A = dyadic(rng, *rng.integers(2, 14, 2))
    x, point = cp.Variable(A.shape[1]), dyadic(rng, A.shape[1])
    loss = pick(rng, [cp.sum_squares, cp.norm1, cp.norm2, cp.norm_inf, lambda e: cp.pos(e).sum()])
    return planted(loss(A @ x - A @ point), [x >= point.min()] * rng.integers(2), x, point, 0)


@base()
def planted_denoising(rng):
    """z = x + weight D'p, where p is a subgradient of the 1-norm at Dx."""
    point, weight = np.repeat(dyadic(rng, 5), rng.integers(1, 15, 5)), 10 ** rng.uniform(-2, 0.5)
    jumps = np.diff(point)
    p = np.where(jumps, np.sign(jumps), rng.uniform(-1, 1, jumps.size))
    x, z = cp.Variable(point.size), point - weight * np.diff(np.r_[0, p, 0])
    value = np.sum((point - z) ** 2) / 2 + weight * np.abs(jumps).sum()
    return planted(cp.sum_squares(x - z) / 2 + weight * cp.tv(x), [], x, point, value)


@base()
def least_norm(rng):
    """The equations span a subgradient of the norm at the point, which makes that optimal."""
    n = rng.integers(4, 20)
    x, point = cp.Variable(n), dyadic(rng, n) * (rng.random(n) < 0.5)
    point[0] = 1
    norm, subgradient = pick(
        rng,
        [
            (cp.norm1, np.where(point, np.sign(point), rng.integers(-7, 8, n) / 8)),
            (cp.norm2, point),
            (cp.sum_squares, point),
            (cp.norm_inf, np.sign(point) * (np.abs(point) == np.abs(point).max())),
        ],
    )
    A = np.vstack([subgradient, dyadic(rng, rng.integers(1, n - 1), n)])
    A[0] += A[1:].sum(axis=0)
    return planted(norm(x), [A @ x == A @ point], x, point, norm(point).value)
