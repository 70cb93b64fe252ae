"""A re-solve gives what a first solve would, whichever parameters have changed."""

import gc
import os
import weakref
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_feasible, assert_matches_clarabel, data, dense, needs_cvxpy_19, solved
from loss_models import LOSS_MODELS
from models import KIND, MODELS
from numpy.testing import assert_allclose

from pedi_model.passes import units
from pedi_model.pipeline import compile_problem
from pedi_model.rules import atoms, constraints
from pedi_model.tree.values import snapshot
from solver_backend.clock import Clock
from solver_backend.methods.first_order.recentred import Recentred

pytestmark = pytest.mark.filterwarnings("ignore:.*not DPP")

BUILDERS = {name: build for name, build in MODELS.items() if KIND[name] != "refuse"}
BUILDERS |= {name: partial(build, np.random.default_rng(0)) for name, build in LOSS_MODELS.items()}
ROUNDS = int(os.environ.get("PEDI_CASES", 4))


def with_parameters(problem):
    """A copy with a parameter for each real constant, but for the matrix of a quadratic form."""
    copies = {}

    def copied(node):
        if id(node) not in copies:
            copies[id(node)] = node
            if isinstance(node, cp.Constant) and node.size and node.is_real():
                sign = {"nonneg": True} if node.is_nonneg() else {"nonpos": node.is_nonpos()}
                if np.isfinite(dense(node.value)).all():
                    copies[id(node)] = cp.Parameter(node.shape, value=dense(node.value), **sign)
            elif isinstance(node, cp.QuadForm):
                copies[id(node)] = node.copy([copied(node.args[0]), node.args[1]])
            elif node.args and not isinstance(node, cp.Problem):
                copies[id(node)] = node.copy([copied(child) for child in node.args])
        return copies[id(node)]

    return cp.Problem(copied(problem.objective), [*map(copied, problem.constraints)])


def change_some(problem, rng, originals):
    """Mostly by a little. Now and then entries vanish, which changes the structure."""
    for parameter, original in zip(problem.parameters(), originals, strict=True):
        if rng.random() < 0.4:
            is_kept = rng.random(parameter.shape) > 0.5 * (rng.random() < 0.15)
            parameter.value = original * rng.uniform(0.8, 1.25, parameter.shape) * is_kept


def fingerprint(form):
    """Each number in the form takes part in one of these."""
    x, G = data(form.size), form.G
    blocks = [
        (block.affine(x), block.set.support(block.affine(x)), block.set.describe())
        for block in form.blocks
    ]
    return [G.value(x), G.project(100 * x), G.project(-100 * x), G.project(x / 100), blocks]


def outcome(problem, earlier):
    try:
        compiled = compile_problem(problem, snapshot(problem), Clock(np.inf), earlier)
    except ValueError as error:  # As on a division by zero.
        return None, str(error)
    with np.errstate(all="ignore"):
        return compiled, fingerprint(compiled.form)


@pytest.mark.parametrize("name", BUILDERS)
def test_compiling_again_gives_the_form_of_a_first_compilation(name, monkeypatch):
    monkeypatch.setattr(units, "MAX_DATA_CHANGE", 1.0)  # A kept guess would scale it differently.
    problem, rng, compiled = with_parameters(BUILDERS[name]()), np.random.default_rng(0), None
    if not problem.is_dcp():
        pytest.skip("It rests on the values of its constants.")
    originals = [parameter.value for parameter in problem.parameters()]
    for _ in range(ROUNDS):
        compiled, again = outcome(problem, compiled)
        np.testing.assert_equal(again, outcome(problem, None)[1])
        change_some(problem, rng, originals)


def controller(horizon=6):
    x, u = cp.Variable((3, horizon + 1)), cp.Variable((1, horizon))
    drift, gain = np.eye(3) + 0.1 * data(3, 3), data(3, 1)
    cost, rules = 0, [x[:, 0] == cp.Parameter(3, value=3 * data(3)), cp.abs(u) <= 0.5]
    for t in range(horizon):
        cost += cp.sum_squares(x[:, t + 1]) + 0.1 * cp.sum_squares(u[:, t])
        rules.append(x[:, t + 1] == drift @ x[:, t] + gain @ u[:, t])
    return cp.Problem(cp.Minimize(cost), [*rules, cp.abs(cp.diff(u[0])) <= 0.3])


def rebalancing(n=6):
    w, held = cp.Variable(n), cp.Parameter(n, value=np.full(n, 1 / n))
    forecast, root = cp.Parameter(n, value=data(n)), cp.Parameter((n, n), value=data(n, n))
    impact = cp.Parameter(n, nonneg=True, value=np.ones(n)) @ cp.abs(w - held) ** 1.5
    cost = cp.sum_squares(root @ w) - forecast @ w + impact + 0.2 * cp.norm1(w - held)
    return cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, cp.norm1(w) <= 1.5])


def robust_fit():
    w, level = cp.Variable(4), cp.Parameter(nonneg=True, value=0.7)
    misfit = data(12, 4) @ w - cp.Parameter(12, value=data(12))
    cost = cp.sum(cp.huber(misfit, level)) + cp.Parameter(nonneg=True, value=1.0) * cp.norm(w)
    return cp.Problem(cp.Minimize(cost), [cp.sum(cp.huber(w, level)) <= 0.1])


@pytest.mark.parametrize("build", [controller, rebalancing, robust_fit])
def test_each_re_solve_matches_clarabel(build):
    problem, rng = build(), np.random.default_rng(1)
    originals = [parameter.value for parameter in problem.parameters()]
    for _ in range(ROUNDS + 2):
        assert_matches_clarabel(problem)
        change_some(problem, rng, originals)


def test_only_what_holds_a_changed_parameter_is_read_again(monkeypatch):
    problem = solved(controller())
    read, equality = [], constraints.RULES[cp.constraints.Equality]

    def counted(constraint, walker):
        read.append(constraint)
        return equality(constraint, walker)

    monkeypatch.setitem(constraints.RULES, cp.constraints.Equality, counted)
    monkeypatch.setitem(atoms.RULES, cp.quad_over_lin, pytest.fail)
    problem.parameters()[0].value = np.ones(3)
    assert_feasible(solved(problem))
    assert read == problem.constraints[:1]


def test_a_path_keeps_the_data_matrix():
    w, weight = cp.Variable(30), cp.Parameter(nonneg=True, value=1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(data(9, 30) @ w - 1) + weight * cp.norm1(w)))
    first = compile_problem(problem, snapshot(problem), Clock(np.inf))
    weight.value = 0.5
    second = compile_problem(problem, snapshot(problem), Clock(np.inf), first)
    assert second.form.G.coupling.B is first.form.G.coupling.B


def test_a_weight_that_falls_to_zero_keeps_the_domain():
    x, weight = cp.Variable(), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.square(x + 1) - weight * cp.sqrt(x)))
    for weight.value, expected in [(8.0, 1.0), (0.0, 0.0), (8.0, 1.0)]:
        solved(problem)
        assert x.value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("value", [np.eye(2), sp.csr_array(np.eye(2))], ids=["dense", "sparse"])
def test_a_value_that_is_changed_in_place_is_seen(value):
    x, A = cp.Variable(2), cp.Parameter((2, 2), value=value)
    problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(A @ x - 1))))
    (A.value.data if sp.issparse(A.value) else A.value)[:] *= 2
    solved(problem)
    assert_allclose(x.value, 0.5)


@needs_cvxpy_19  # Earlier versions refuse the value themselves.
def test_a_refused_value_leaves_nothing_behind():
    x, target = cp.Variable(2), cp.Parameter(2, value=np.ones(2))
    problem = solved(cp.Problem(cp.Minimize(cp.sum_squares(x - target))))
    target.value = np.array([np.inf, 0.0])
    for _ in range(2):
        with pytest.raises(ValueError, match="inf"):
            problem.solve(solver="PEDI")
    target.value = np.array([2.0, 3.0])
    solved(problem)
    assert_allclose(x.value, [2, 3])


def test_a_dropped_problem_is_freed_without_the_collector():
    x = cp.Variable(30)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - np.arange(30)) + cp.tv(x)))
    problem.solve(solver="PEDI")  # Loading kernels leaves cycles of its own.
    problem = cp.Problem(problem.objective)
    gc.disable()
    try:
        problem.solve(solver="PEDI")
        reference, problem = weakref.ref(problem), None
        assert reference() is None
    finally:
        gc.enable()


def test_a_re_solve_by_newton_estimates_no_other_method(monkeypatch):
    x, cost = cp.Variable(3), cp.Parameter(3, value=[1.0, 2.0, 3.0])
    rules = [x >= 0, np.array([[1, 1, 1], [1, 2, 4]]) @ x >= 1]
    problem, asked = cp.Problem(cp.Minimize(cost @ x), rules), []
    problem.solve(solver="PEDI")
    monkeypatch.setattr(Recentred, "estimate", asked.append)
    cost.value = [3.0, 2.0, 1.5]
    assert problem.solve(solver="PEDI") == pytest.approx(1.5)
    assert problem.solver_stats.extra_stats["algorithm"] == "newton" and not asked
