"""PEDI as a CVXPY user meets it: options, parameters, pickles, `canonicalize` and `explain`."""

import pickle
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import assert_matches_clarabel, clarabel, data, solved
from models import MODELS, wedge
from numpy.testing import assert_allclose, assert_array_equal

import pedi_model
from pedi_model.tree import affine_rules

pytestmark = pytest.mark.filterwarnings("ignore:.*not DPP")


def run_python(code, given=b""):
    root = Path(__file__).parents[2]
    return subprocess.run([sys.executable, "-c", code], input=given, capture_output=True, cwd=root)


def test_registration_leaves_the_default_solver_alone():
    assert cp.PEDI in cp.installed_solvers()
    problem = MODELS["lasso_wide"]()
    problem.solve()
    assert problem.solver_stats.solver_name != "PEDI"
    problem.solve(solver="pedi")
    assert problem.solver_stats.solver_name == "PEDI"


def test_unknown_cvxpy_gets_a_clear_message():
    ran = run_python("import cvxpy; del cvxpy.Problem._construct_chain; import pedi_model")
    assert b"ImportError: PEDI relies on parts of CVXPY" in ran.stderr
    assert b"pip install" in ran.stderr


def test_problems_outside_dcp_are_refused():
    x = cp.Variable(2, pos=True)
    with pytest.raises(cp.DCPError):
        cp.Problem(cp.Maximize(cp.norm(x))).solve(solver="PEDI")
    with pytest.raises(cp.error.DGPError):
        cp.Problem(cp.Maximize(x[0] + x[1]), [x <= 2, x >= 1]).solve(solver="PEDI", gp=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_itres": 5}, "'max_itres'.*Did you mean 'max_iters'"),
        ({"eps": -1}, "0 <= eps < 1"),
        ({"algorithm": "simplex"}, "'recentred', .*'newton'"),
    ],
)
def test_bad_option_is_named_and_leaves_the_last_answer(options, message):
    problem = solved(MODELS["trust_region"]())
    before = problem.variables()[0].value.copy()
    with pytest.raises(ValueError, match=message):
        problem.solve(solver="PEDI", **options)
    assert problem.status == "optimal"
    assert_array_equal(problem.variables()[0].value, before)


@pytest.mark.parametrize(
    "names",
    [
        "eps_abs eps_rel max_iters time_limit_secs",
        "eps_abs eps_rel max_iter time_limit",
        "abstol reltol feastol max_iters",
        "tol_gap_abs tol_gap_rel tol_feas max_iter time_limit",
    ],
)
def test_options_of_other_solvers_take_effect(names):
    options = {name: 900 if "iter" in name or "time" in name else 1e-2 for name in names.split()}
    loose = solved(MODELS["tv_volume"](), use_quad_obj=False, **options)
    assert (
        loose.solver_stats.num_iters
        == solved(MODELS["tv_volume"](), eps=1e-2).solver_stats.num_iters
    )
    with pytest.warns(UserWarning, match="inaccurate"):
        limited = MODELS["tv_volume"]()
        limited.solve(solver="PEDI", **{name: 2 for name in options if "iter" in name})
    assert (limited.status, limited.solver_stats.num_iters) == ("user_limit", 2)


def test_time_limit_during_compilation():
    problem = MODELS["mpc_stage_loop"]()
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver="PEDI", time_limit=1e-9)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 0)
    assert_matches_clarabel(problem, duals=False)


def test_unpickled_problem_in_a_process_whose_ids_start_again():
    write = """
import pickle, sys, cvxpy as cp
x, u = cp.Variable(3), cp.Variable(3)
cost = cp.sum_squares(x - 2) + cp.sum_squares(u + 2) + cp.pnorm(x - u, 3)
sys.stdout.buffer.write(pickle.dumps(cp.Problem(cp.Minimize(cost), [cp.sum(x**4) <= 3])))"""
    read = "import pickle, sys, pedi_model; print(pickle.load(sys.stdin.buffer).solve('PEDI'))"
    ran = run_python(read, run_python(write).stdout)
    slope = 3 ** (1 / 3)  # By symmetry x = 1, and u = -2 + slope / 6.
    assert float(ran.stdout) == pytest.approx(3 + 3 * slope - slope**2 / 12, rel=2e-6)


def test_solved_problem_pickles_and_solves_again():
    problem = solved(MODELS["tv_signal_parameters"]())
    twin = pickle.loads(pickle.dumps(problem))
    twin.parameters()[1].value = 2.0
    assert_matches_clarabel(twin)


PARAMETRISED = {
    "weight and data": lambda x, p, P: (p * cp.norm1(x - P[0]), []),
    "matrix": lambda x, p, P: (cp.norm(P @ x - 1), [P[:2] @ x == p]),
    "product of parameters": lambda x, p, P: (p * p * cp.sum_squares(P @ P @ x - p), []),
    "function of a parameter": lambda x, p, P: (cp.exp(p) * cp.tv(x) + cp.norm(P), [x <= 1 / p]),
    "radius": lambda x, p, P: (0, [cp.norm(x - P[1]) <= p, cp.sum_squares(P @ x) <= 99 + p**2]),
    "huber's threshold": lambda x, p, P: (cp.sum(cp.huber(3 * x, p)), []),
    "divisor": lambda x, p, P: (cp.quad_over_lin(x, p + 1), []),
    "in a lowered atom": lambda x, p, P: (cp.pnorm(P @ x, 3) + cp.matrix_frac(x, np.eye(4)), []),
    "semidefinite variable": lambda x, p, P: (0, [cp.Variable((4, 4), PSD=True) == cp.diag(x - p)]),
    "complex": lambda x, p, P: (p * cp.norm1(P @ x + 1j * x), []),
    "epigraph": lambda x, p, P: (p * (t := cp.Variable()), [cp.norm(P @ x) <= t]),
}


@pytest.mark.parametrize("write", PARAMETRISED.values(), ids=PARAMETRISED)
def test_parameters_anywhere(write):
    x, p, P = cp.Variable(4), cp.Parameter(nonneg=True), cp.Parameter((4, 4))
    cost, rules = write(x, p, P)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - data(4)) + cost), rules)
    for seed, p.value in enumerate([0.5, 2.0, 0.01, 0.5]):
        P.value = data(4, 4, seed=seed) * (data(4, 4, seed=seed + 1) > -1)
        assert_matches_clarabel(problem, duals=seed == 3)


def test_weight_that_passes_through_zero():
    x, weight = cp.Variable(9), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - data(9)) / 2 + weight * cp.norm1(x)))
    for weight.value in (0.5, 0.0, 0.2):
        solved(problem)
        assert_allclose(x.value, data(9) - data(9).clip(-weight.value, weight.value), atol=1e-9)


def test_parameter_without_a_value_is_named():
    x, rate = cp.Variable(2), cp.Parameter(nonneg=True, name="rate")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + rate * cp.norm1(x)))
    with pytest.raises(cp.error.ParameterError, match="rate"):
        pedi_model.explain(problem)


def test_solving_again_reuses_matrices_and_norms_and_starts_warm(monkeypatch):
    z = cp.Parameter((40, 50), value=wedge(np.random.default_rng(0), 40, 50))
    x = cp.Variable(z.shape)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - z) + 0.2 * cp.tv(x)))
    cold = solved(problem).solver_stats.num_iters
    first = problem._solver_cache["PEDI"].result.form
    monkeypatch.setitem(affine_rules.RULES, type(x[0]), pytest.fail)
    z.value = z.value + 1e-5 * data(40, 50)
    assert solved(problem).solver_stats.num_iters <= cold / 2
    second = problem._solver_cache["PEDI"].result.form
    assert second.blocks[0].K is first.blocks[0].K
    assert solved(problem, warm_start=False).solver_stats.num_iters >= 0.8 * cold


@pytest.mark.parametrize("name", ["tv_volume", "multitask_mixed_norm", "minimax_polynomial"])
def test_k_a_and_b_describe_the_objective(name):
    problem = MODELS[name]()
    form, (variable,) = pedi_model.canonicalize(problem), problem.variables()
    assert sp.issparse(form.K)
    assert sp.issparse(form.A)
    x, y = data(form.size), cp.Variable(form.K.shape[0])
    if name == "multitask_mixed_norm":
        Y = cp.reshape(y, (4, -1), order="F")
        cone = cp.SOC(Y[0], Y[1:])
    else:
        cone = y >= 0
    inner = cp.Problem(cp.Maximize((form.K @ x + form.c) @ y), [cone, form.A @ y == form.b])
    variable.value = x.reshape(variable.shape, order="F")
    assert form.G.value(x) + clarabel(inner).value == pytest.approx(problem.objective.value)


EXPLAINED = {
    "tv_image_uint8": ["gamma = 1 (strongly", "bounds on 132", "norm(vstack(", "fused stencil"],
    "tv_discrepancy": ["projection in G: `sum_squares(", "from the multiplier", "Advice\n  none"],
    "dual_rof": ["that it is the dual of", "Advice\n  none"],
    "group_epigraph": ["epigraph variable was eliminated: `SOC("],
    "svm_intercept": ["curvature on 5 of them", "`pos(1 - ", "No curvature was proved for `var"],
    "speed_limited_path": ["not by projection: `norm(", "axis=1) <= 0.6`"],
}


@pytest.mark.parametrize("name", EXPLAINED)
def test_explanation(name):
    problem = MODELS[name]()
    text = pedi_model.explain(problem)
    assert [part for part in EXPLAINED[name] if part not in text] == []
    assert problem.status is None
    started = []
    solved(problem, callback=lambda progress: started.append(progress.algorithm))
    assert f"Algorithm\n  {started[0]} (" in text


def test_explanation_names_the_term_that_misses_the_fast_path():
    x = cp.Variable(5, name="x")
    cost = cp.sum_squares(x) + cp.pnorm(x[1:] - 2, 3) + cp.sum(cp.huber(x))
    advice = pedi_model.explain(cp.Problem(cp.Minimize(cost))).partition("Advice")[2]
    assert "`norm(x[1:] - 2, 3)`" in advice
    assert "huber(x)" not in advice


@pytest.mark.parametrize("function", [pedi_model.explain, pedi_model.canonicalize])
def test_only_a_dcp_problem_is_taken(function):
    cost = cp.norm(cp.Variable(2))
    with pytest.raises(TypeError, match="Problem"):
        function(cost)
    with pytest.raises(cp.DCPError):
        function(cp.Problem(cp.Maximize(cost)))
