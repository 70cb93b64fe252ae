"""`compare` measures honestly, survives any solver, and leaves the user's problem alone."""

import json
import math
import os
import sys

import cvxpy as cp
import numpy as np
import psutil
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import pedi_model
from pedi_model.tools.comparison import Comparison, Row, accuracy
from pedi_model.tools.comparison.runner import Runner
from pedi_model.tools.comparison.worker import Worker

Z = np.array([0.9, 0.5, -0.3, 0.1])
PROJECTION = np.array([0.7, 0.3, 0.0, 0.0])
OPTIMUM = np.sum((PROJECTION - Z) ** 2)


def simplex_projection() -> cp.Problem:
    x = cp.Variable(4, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - Z)), [cp.sum(x) == 1])


def denoising(side: int) -> cp.Problem:
    z = np.random.default_rng(0).random((side, side))
    x = cp.Variable(z.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - z) + 0.5 * cp.tv(x)))


def judged(problem: cp.Problem, *points: list[float]) -> list[Row]:
    rows = []
    for point in points:
        problem.variables()[0].save_value(np.array(point, dtype=float))
        rows.append(accuracy.evaluate(problem, Row("solver", "optimal")))
    return accuracy.rank(problem, rows)


@pytest.fixture(scope="module")
def table() -> Comparison:
    solvers = ("pedi", "SCS", ("SCS", {"max_iters": 2}), ("CLARABEL", {"typo": 1}), "<none>")
    return pedi_model.compare(simplex_projection(), solvers, options={"scs": {"eps": 1e-9}})


@pytest.mark.parametrize("solver", ["PEDI", "SCS"])
def test_a_row_holds_the_true_answer_and_its_times(table, solver):
    row = table[solver]
    assert row.status == "optimal"
    assert row.objective == pytest.approx(OPTIMUM, rel=1e-5)
    assert_allclose(row.point, PROJECTION, atol=1e-4)
    assert row.violation < 1e-6
    assert row.distance < 1e-4
    assert row.total_time == pytest.approx(row.compile_time + row.solve_time)
    assert row.peak_memory > 1e7


def test_a_poor_answer_is_measured_from_the_model(table):
    row = table["SCS (max_iters=2)"]
    assert row.iterations == 2
    assert row.objective == pytest.approx(np.sum((row.point - Z) ** 2))
    assert row.violation == pytest.approx(max(abs(row.point.sum() - 1), -row.point.min()))
    assert row.distance > 1e-3


def test_failing_and_missing_solvers_are_rows_with_reasons(table):
    failed, missing = table[3], table[4]
    assert (failed.status, missing.status) == ("failed", "not_installed")
    assert "typo" in failed.reason
    assert "SCS" in missing.reason
    assert failed.objective is missing.total_time is None


def test_the_table_prints_and_converts(table):
    heading, _, first, *_ = str(table).splitlines()
    assert heading.split()[:3] == ["solver", "status", "objective"]
    assert first.split()[:2] == ["PEDI", "optimal"]
    assert table[3].reason in str(table)
    assert table._repr_html_().count("<tr>") == 1 + sum(r.status != "not_installed" for r in table)
    assert "&lt;NONE&gt;" in table._repr_html_()
    records = json.loads(json.dumps(table.to_records()))
    assert [record["objective"] for record in records] == [row.objective for row in table]
    with pytest.raises(KeyError, match="The rows are PEDI, SCS"):
        table["MOSEK"]


def test_the_plot_has_a_bar_for_each_row(table):
    ax = table.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == [row.solver for row in table]
    assert ax.containers[1][0].get_width() == pytest.approx(table[0].solve_time)


def test_plotting_without_matplotlib_says_what_to_install(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        table.plot()


def test_the_problem_is_untouched():
    problem = simplex_projection()
    problem.solve(solver="SCS", eps=1e-2)
    (x,), (total,) = problem.variables(), problem.constraints
    values, before = x.value.copy(), (total.dual_value, problem.status, problem.value)
    assert pedi_model.compare(problem, "CLARABEL")[0].status == "optimal"
    assert_array_equal(x.value, values)
    assert (total.dual_value, problem.status, problem.value) == before
    assert problem.solver_stats.solver_name == "SCS"


def test_error_falls_with_the_tolerance():
    table = pedi_model.compare(denoising(10), ["SCS"], tolerances=[1e-8, 1e-1, 1e-3], repeats=1)
    assert [row.tolerance for row in table] == [1e-1, 1e-3, 1e-8]
    assert table[0].iterations < table[2].iterations
    (curve,) = table.plot_error(Figure().subplots()).lines
    assert list(curve.get_xdata()) == [row.total_time for row in table]
    assert np.all(np.diff(curve.get_ydata()) < 0)


def test_a_solver_that_never_stops_is_killed_and_replaced():
    children = psutil.Process().children()
    endless = {"eps": 1e-300, "max_iters": 2_000_000_000}
    with Runner("SCS") as runner:
        late = runner.run(denoising(40), time_limit=0.3, options=endless)
        assert psutil.Process().children() == children
        assert runner.run(simplex_projection()).status == "optimal"
    assert (late.status, late.reason) == ("timed_out", "no answer within 0.3 s")
    assert psutil.Process().children() == children


def test_the_memory_limit_holds():
    (row,) = pedi_model.compare(denoising(10), ["SCS"], memory_limit=2e7)
    assert row.status == "out_of_memory"
    assert "20 MB" in row.reason


class Crash:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (3,)


def test_a_crash_is_reported():
    (row,) = pedi_model.compare(simplex_projection(), [("SCS", {"eps": Crash()})])
    assert (row.status, row.reason) == ("failed", "its process ended with code 3")


def test_output_and_infeasibility_do_not_disturb_the_table(capfd):
    x = cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 1, x <= 0])
    (row,) = pedi_model.compare(problem, ["CLARABEL"], options={"CLARABEL": {"verbose": True}})
    assert (row.status, row.objective, row.reason) == ("infeasible", None, None)
    assert "Clarabel" in capfd.readouterr().err


def test_an_infeasible_point_is_not_the_best_for_undercutting_the_optimum():
    cheat, exact, poor = judged(simplex_projection(), [0.9, 0.5, -0.3, 0], PROJECTION, [1, 0, 0, 0])
    assert cheat.objective < exact.objective
    assert cheat.violation == pytest.approx(0.3)
    assert exact.distance == exact.objective_error == 0
    assert poor.distance == pytest.approx(0.3 * math.sqrt(2))


def test_an_answer_with_nan_is_not_ranked():
    broken, exact = judged(simplex_projection(), [np.nan, 0, 0, 1], PROJECTION)
    assert (broken.objective, broken.distance, exact.distance) == (None, None, 0)
    assert "NaN" in broken.reason


def test_the_best_answer_to_a_maximisation_is_the_largest():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [x <= [1, np.inf], x <= 2])
    low, high = judged(problem, [1, 1], [1, 2])
    assert (low.objective_error, high.objective_error) == (pytest.approx(1 / 3), 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": "min x"}, "must be a cvxpy.Problem"),
        ({"problem": cp.Problem(cp.Minimize(cp.Parameter(name="p")))}, "p has no value"),
        ({"solvers": []}, "name at least one"),
        ({"solvers": [3]}, "a name or a"),
        ({"options": {"eps": 1e-3}}, "map solver names to dicts"),
        ({"options": {"OSQP": {}}}, "OSQP, which is not in solvers"),
        ({"time_limit": 0}, "time_limit must be a positive"),
        ({"memory_limit": "4GB"}, "memory_limit must be a positive"),
        ({"repeats": 0}, "at least 1"),
        ({"tolerances": 1e-3}, "list of positive numbers"),
        ({"tolerances": [1e-3], "solvers": ["HIGHS"]}, "Enter HIGHS once"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(arguments, message, monkeypatch):
    monkeypatch.setattr(Worker, "__init__", lambda *_: pytest.fail("a process was started"))
    with pytest.raises((TypeError, ValueError, cp.error.ParameterError), match=message):
        pedi_model.compare(**{"problem": simplex_projection(), **arguments})


@pytest.mark.parametrize("rule", [cp.NonNeg, cp.Zero, lambda e: cp.NonNeg(e * np.ones((2, 2, 2)))])
def test_cone_constraints_of_any_shape_are_evaluated(rule):
    x = cp.Variable(value=0.75)
    row = accuracy.evaluate(cp.Problem(cp.Minimize(x**2), [rule(x - 1)]), Row("PEDI", "optimal"))
    assert row.violation == 0.25


def test_a_missing_solver_is_a_footnote_that_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(cp, "installed_solvers", lambda: ["CLARABEL"])
    table = pedi_model.compare(simplex_projection(), repeats=1)
    assert [row.solver for row in table] == ["PEDI", "SCS", "ECOS", "CLARABEL"]
    rows, notes = str(table).split("\n\n")
    assert "ECOS" not in rows and "optimal" in rows and "`pip install ecos`" in notes
    assert "pip install" in pedi_model.compare(simplex_projection(), "ECOS")._repr_html_()
