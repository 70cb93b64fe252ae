"""`solve_many` gives what a loop over `solve` would, wherever the solves run."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from numpy.testing import assert_allclose

from pedi_model import solve_many
from pedi_model.tools import transport

Z = np.array([3.0, -1.0, 0.5, 2.0])


@pytest.fixture(scope="module", params=["here", "threads", "processes", "dask"])
def executor(request):
    if request.param == "here":
        yield None
        return
    start = {
        "threads": lambda: ThreadPoolExecutor(2),
        "processes": lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        "dask": lambda: pytest.importorskip("distributed").Client(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ),
    }
    with start[request.param]() as running:
        yield running


def projection(total: float) -> cp.Problem:
    """Its answer is Z + (total - sum(Z)) / 4, and its multiplier is minus that shift."""
    x = cp.Variable(4)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - Z)), [cp.sum(x) == total])


def lasso() -> tuple[cp.Problem, cp.Variable, cp.Parameter]:
    x, weight = cp.Variable(4), cp.Parameter(nonneg=True, name="weight")
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - Z) + weight * cp.norm1(x))), x, weight


def soft_threshold(weight: float) -> np.ndarray:
    return np.sign(Z) * np.maximum(abs(Z) - weight, 0)


def test_results_land_on_each_problem_in_order(executor):
    shifts = [1.0, -2.0, 0.5, 3.0]
    problems = [projection(Z.sum() + 4 * shift) for shift in shifts]
    outcomes = solve_many(problems, executor)
    for problem, outcome, shift in zip(problems, outcomes, shifts, strict=True):
        (x,), (total,) = problem.variables(), problem.constraints
        assert outcome.problem is problem
        assert problem.status == outcome.status == "optimal"
        assert problem.value == outcome.value == pytest.approx(2 * shift**2, rel=1e-5)
        assert_allclose(x.value, Z + shift, atol=1e-4)
        assert total.dual_value == outcome[total] == pytest.approx(-shift, abs=1e-4)
        assert problem.solver_stats.solver_name == "PEDI"
        assert problem.solver_stats.extra_stats["gap"] <= 1e-6


def test_one_failure_loses_no_other_result(executor):
    x = cp.Variable(value=7.0)
    not_convex = cp.Problem(cp.Maximize(cp.square(x)))
    y = cp.Variable()
    infeasible = cp.Problem(cp.Minimize(y), [y >= 1, y <= 0])
    with pytest.warns(RuntimeWarning, match="1 of 4 solves failed.*number 1"):
        outcomes = solve_many([projection(0), not_convex, infeasible, projection(1)], executor)
    assert [o.status for o in outcomes] == ["optimal", "solver_error", "infeasible", "optimal"]
    assert isinstance(outcomes[1].error, cp.DCPError)
    assert (x.value, not_convex.status, infeasible.value) == (7.0, None, np.inf)
    with pytest.raises(cp.SolverError, match="no result"):
        outcomes[1][x]


def test_a_sweep_keeps_every_point_and_can_load_any(executor):
    problem, x, weight = lasso()
    weights = [0.25, 1.5, 2.5]
    outcomes = solve_many(problem, executor, sweep={weight: weights})
    for outcome, value in zip(outcomes, weights, strict=True):
        expected = soft_threshold(value)
        assert outcome[weight] == value
        assert_allclose(outcome[x], expected, atol=1e-4)
        objective = 0.5 * np.sum((expected - Z) ** 2) + value * abs(expected).sum()
        assert outcome.value == pytest.approx(objective, rel=1e-5)
    assert (weight.value, problem.value) == (2.5, outcomes[-1].value)
    outcomes[0].load()
    assert (weight.value, problem.value) == (0.25, outcomes[0].value)
    assert_allclose(x.value, soft_threshold(0.25), atol=1e-4)


def test_problems_that_share_a_variable_keep_their_own_answers(executor):
    x = cp.Variable(4)
    problems = (cp.Problem(cp.Minimize(cp.sum_squares(x - k * Z)), [x >= 0]) for k in (1, -1, 2))
    for outcome, k in zip(solve_many(problems, executor), (1, -1, 2), strict=True):
        assert_allclose(outcome[x], np.maximum(k * Z, 0), atol=1e-4)
    assert_allclose(x.value, np.maximum(2 * Z, 0), atol=1e-4)


def test_another_solver_can_be_named_for_a_problem_already_solved(executor):
    problem = projection(Z.sum() + 4)
    problem.solve(solver="CLARABEL")  # Leaves a cache that cannot be pickled.
    (outcome,) = solve_many([problem], executor, solver="CLARABEL")
    assert outcome.solver_stats.solver_name == "CLARABEL"
    assert outcome.value == pytest.approx(2)


class Recording(ThreadPoolExecutor):
    def submit(self, task, packed, options):
        self.options = options
        return super().submit(task, packed, options)


@pytest.mark.parametrize(
    ("given", "threads"), [({}, 1), ({"threads": 2}, 2), ({"solver": "SCS"}, None)]
)
def test_workers_get_one_thread_unless_told_otherwise(given, threads):
    with Recording(1) as pool:
        assert solve_many([projection(0)], pool, **given)[0].status == "optimal"
    assert pool.options.get("threads") == threads


def test_a_problem_that_cannot_be_sent_fails_alone():
    awkward = projection(1)
    awkward.variables()[0].note = lambda: None
    with ThreadPoolExecutor(1) as pool, pytest.warns(RuntimeWarning, match="cannot be pickled"):
        outcomes = solve_many([awkward, projection(0)], pool)
    assert [outcome.status for outcome in outcomes] == ["solver_error", "optimal"]


def test_a_callback_parameter_is_read_where_it_was_set(executor):
    x, base = cp.Variable(), cp.Parameter()
    double = cp.CallbackParam(lambda: 2 * base.value)
    problem = cp.Problem(cp.Minimize(cp.square(x - double) + cp.square(x - base)))
    outcomes = solve_many(problem, executor, sweep={base: [2.0, 4.0]})
    assert [outcome[x] for outcome in outcomes] == pytest.approx([3.0, 6.0])


def test_new_variables_in_a_worker_do_not_reuse_the_problems_ids():
    problem = projection(0)
    packed, count = transport.pack(problem), ID_COUNTER.count
    ID_COUNTER.count = 1  # As in a new process.
    try:
        transport.unpack(packed)
        assert cp.Variable().id > max(problem.variables()[0].id, problem.constraints[0].id)
    finally:
        ID_COUNTER.count = max(count, ID_COUNTER.count)


def test_bad_input_is_refused_and_changes_nothing():
    problem, x, weight = lasso()
    weight.value = 1.0
    for arguments, message in [
        ({"problems": problem}, "one problem with sweep="),
        ({"problems": [problem, None]}, "must all be cvxpy.Problem"),
        ({"problems": [problem], "executor": 4}, "executor must be"),
        ({"problems": [problem], "executor": ThreadPoolExecutor}, "executor must be"),
        ({"problems": [problem], "sweep": {weight: [1]}}, "A sweep is written"),
        ({"problems": problem, "sweep": {"weight": [1]}}, "Parameters of the problem"),
        ({"problems": problem, "sweep": {weight: 2}}, "list of values for weight"),
        ({"problems": problem, "sweep": {weight: [2, -1]}}, "Entry 1 .* must be nonnegative"),
        ({"problems": problem, "sweep": {}}, "same length"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            solve_many(**arguments)
        assert (weight.value, x.value, problem.status) == (1.0, None, None)


def test_an_empty_batch_has_no_outcomes():
    assert solve_many([]) == []
