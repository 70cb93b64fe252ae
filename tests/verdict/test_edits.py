"""Edits never lead to a false claim. `python -m benchmarks.edits` runs thousands of them."""

import cvxpy as cp
import numpy as np
import pytest

from tests.verdict.edits import Case, Outcome, attempt, case, judge
from tests.verdict.edits.bases import inverse_model
from tests.verdict.edits.extended import evaluate
from tests.verdict.edits.model import Model


def nearest_point(target, shift=0.0):
    """The point of x >= 1 nearest to a target, beside an idle bound and an unpriced variable."""
    x, y = cp.Variable(2), cp.Variable(nonneg=True)
    solution = np.maximum(target, 1.0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= 1, x <= 1e20, y <= 1])
    value = np.sum((solution - target) ** 2)
    model = Model(problem, cp.OPTIMAL, value, {x.id: solution, y.id: 0.5})
    model.add_offset(x, -shift)
    return Case("nearest_point", {}, model, *model.pose())


def outcome_at(posed, status, x, y=0.5):
    for variable in posed.problem.variables():
        variable.save_value(np.asarray(x if variable.shape else y))
    return judge(posed, status)[0]


@pytest.mark.parametrize("shift", [0.0, 1e6])
@pytest.mark.parametrize(
    ("status", "x", "y", "outcome"),
    [
        ("optimal", [1, 2], 0.5, Outcome.RIGHT),
        ("optimal", [1, 2.01], 0.5, Outcome.FALSE_CLAIM),
        ("optimal_inaccurate", [1, 2.01], 0.5, Outcome.INACCURATE),
        ("optimal_inaccurate", [1, 2.1], 0.5, Outcome.FALSE_CLAIM),
        ("optimal", [0.8, 2.6], 0.5, Outcome.FALSE_CLAIM),  # Infeasible, at the optimal value.
        ("optimal", [1, 2], 1.001, Outcome.FALSE_CLAIM),
        ("optimal", [1, 2], -0.001, Outcome.FALSE_CLAIM),
        ("optimal", [1, np.nan], 0.5, Outcome.FALSE_CLAIM),
        ("infeasible", [1, 2], 0.5, Outcome.FALSE_CLAIM),
        ("unbounded_inaccurate", [1, 2], 0.5, Outcome.FALSE_CLAIM),
        ("user_limit", [1, 2], 0.5, Outcome.FAILED),
    ],
)
def test_the_judge_tells_true_claims_from_false(status, x, y, outcome, shift):
    posed = nearest_point(np.array([0.0, 2.0]), shift)
    assert outcome_at(posed, status, np.add(x, shift), y) == outcome


def test_an_optimum_of_zero_has_a_floor():
    posed = nearest_point(np.array([2.0, 2.0]))
    assert outcome_at(posed, "optimal", [2, 2 + 1e-5]) == Outcome.RIGHT
    assert outcome_at(posed, "optimal", [2, 2 + 1e-3]) == Outcome.FALSE_CLAIM


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision")
def test_the_judge_sees_what_float64_rounds_away():
    x = cp.Variable(2)
    miss = cp.abs(cp.reshape(x + 1, (1, 2), order="F").T - 1e17)
    assert evaluate(cp.max(miss), {x.id: np.full(2, 1e17)}) == 1


def assert_keeps_the_known_solution(posed):
    answer = {variable.id: np.zeros(variable.shape) for variable in posed.problem.variables()}
    for x in posed.model.unknowns:
        expression = posed.way_back[x.variable.id]
        offset = evaluate(expression, answer)
        answer[expression.variables()[0].id] = (x.value - offset).astype(np.result_type(x.value))
    for variable in posed.problem.variables():
        variable.save_value(answer[variable.id])
    assert judge(posed, cp.OPTIMAL) == (Outcome.RIGHT, cp.OPTIMAL), str(posed)
    assert abs(posed.problem.objective.value - posed.model.value) <= 1e-6 * posed.model.scale


def test_harmless_edits_keep_the_known_solution():
    for posed in map(case, range(40)):
        if posed.model.status == cp.OPTIMAL:
            assert_keeps_the_known_solution(posed)


def test_planted_answers_agree_with_clarabel():
    results = [attempt(seed, "CLARABEL", edited=False) for seed in range(40, 80)]
    misses = [result for result in results if result.outcome != Outcome.RIGHT]
    # On exponential cones Clarabel may say `optimal_inaccurate`, and is judged as that.
    assert [str(miss) for miss in misses if miss.outcome != Outcome.INACCURATE] == []
    assert len(misses) <= 0.1 * len(results)


def test_no_edit_leads_to_a_false_claim():
    results = [attempt(seed, time_limit=60) for seed in range(150)]  # Kernels may need compiling.
    misses = [result for result in results if result.outcome != Outcome.RIGHT]
    report = "\n".join(map(str, misses))
    assert not {miss.outcome for miss in misses} & {Outcome.FALSE_CLAIM, Outcome.CRASH}, report
    assert len(misses) <= 0.02 * len(results), report


def test_no_edit_leads_sliding_to_a_false_claim():
    options = {"algorithm": "sliding", "eps": 1e-6, "max_iters": 600}
    results = [attempt(seed, time_limit=60, bases=[inverse_model], **options) for seed in range(8)]
    outcomes, report = [result.outcome for result in results], "\n".join(map(str, results))
    assert not set(outcomes) & {Outcome.FALSE_CLAIM, Outcome.CRASH}, report
    assert outcomes.count(Outcome.RIGHT) >= 6, report


SHIFTED = {
    10363: "tiny_variable",
    12390: "tiny_variable",
    30161: "tiny_variable",
    10414: "huge_variable",
    12979: "huge_variable",
}


@pytest.mark.parametrize(("seed", "edit"), SHIFTED.items())
def test_neither_drift_nor_a_huge_stranger_ends_the_polishing_of_shifted_rows(seed, edit):
    result = attempt(seed, time_limit=60)
    assert {"shift", edit} <= set(result.kinds), "The draws have changed: choose another seed."
    assert result.outcome == Outcome.RIGHT


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("seed", "edit"), [(21493, "idle_ball"), (32323, "idle_bound"), (21675, "free_slope")]
)
def test_iterates_that_run_far_away_claim_nothing_and_do_not_crash(seed, edit):
    result = attempt(seed, time_limit=60)
    assert edit in result.kinds, "The draws have changed: choose another seed."
    assert result.outcome not in (Outcome.FALSE_CLAIM, Outcome.CRASH)
