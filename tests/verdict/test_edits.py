"""Edits never lead to a false claim. `python -m benchmarks.edits` runs thousands of them."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest

from tests.verdict.edits import Case, Outcome, attempt, case, judge, large
from tests.verdict.edits.bases import BASES, inverse_model, pick, planted_lp, planted_qp
from tests.verdict.edits.cases import REWRITES, attempt_case, has_kind
from tests.verdict.edits.copies import copies
from tests.verdict.edits.extended import evaluate
from tests.verdict.edits.harmless import shift
from tests.verdict.edits.model import Model
from tests.verdict.edits.parameters import solved_before
from tests.verdict.edits.sharing import copied_atom, shared_atom
from tests.verdict.edits.trees import nodes


def nearest_point(target, shift=0.0):
    """The point of x >= 1 nearest to a target, beside an inactive bound and a free variable."""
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
        ("optimal", [1, 2.0009], 0.5, Outcome.RIGHT),
        ("optimal", [1, 2.0011], 0.5, Outcome.FALSE_CLAIM),
        ("optimal_inaccurate", [1, 2.009], 0.5, Outcome.INACCURATE),
        ("optimal_inaccurate", [1, 2.011], 0.5, Outcome.FALSE_CLAIM),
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


def test_the_judge_allows_eps_and_the_stated_error():
    posed = nearest_point(np.array([0.0, 2.0]))
    assert outcome_at(posed, "optimal", [1, 2.002]) == Outcome.FALSE_CLAIM
    assert judge(posed, "optimal", eps=5e-6)[0] == Outcome.RIGHT
    posed.model.error = 3.1e-6
    assert judge(posed, "optimal")[0] == Outcome.RIGHT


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
    for constraint in posed.problem.constraints:
        if known := posed.model.multipliers.get(constraint.id):
            constraint.save_dual_value(known.value)
    assert posed.problem.is_dcp(), str(posed)
    assert judge(posed, cp.OPTIMAL, eps=1e-7) == (Outcome.RIGHT, cp.OPTIMAL), str(posed)
    assert abs(posed.problem.objective.value - posed.model.value) <= 1e-6 * posed.model.scale


def test_harmless_edits_keep_the_known_solution():
    for posed in map(case, range(40)):
        if posed.model.status == cp.OPTIMAL:
            assert_keeps_the_known_solution(posed)


def with_edits(seed, bases, *edits):
    rng, model = np.random.default_rng(seed), None
    write = pick(rng, bases)
    while model is None:
        model = write(rng)
    details = {edit.__name__: edit(model, rng) for edit in edits}
    return Case(model.name or write.__name__, details, model, *model.pose())


def assert_right(posed, seed, solver="PEDI"):
    result = attempt_case(posed, seed, solver, time_limit=60)  # Kernels may need compiling.
    assert result.outcome == Outcome.RIGHT, str(result)


def name(function):
    return function.__name__


@pytest.mark.parametrize("edit", [*REWRITES, solved_before], ids=name)
def test_a_rewrite_keeps_the_known_solution(edit):
    for seed in range(10):
        if (posed := with_edits(seed, BASES, edit)).model.status == cp.OPTIMAL:
            assert_keeps_the_known_solution(posed)


@pytest.mark.parametrize("edit", [shared_atom, copied_atom, copies, solved_before], ids=name)
def test_clarabel_finds_the_known_optimum_after_a_tame_rewrite(edit):
    for seed in range(5):
        assert_right(with_edits(seed, [planted_lp, planted_qp], edit), seed, "CLARABEL")


@pytest.mark.parametrize(("edit", "is_shared"), [(shared_atom, True), (copied_atom, False)])
def test_an_atom_is_shared_or_copied_through_later_edits(edit, is_shared):
    posed = with_edits(0, [planted_lp], edit, shift, solved_before)
    roots = [posed.problem.objective, *posed.problem.constraints]
    uses = [id(arg) for node in nodes(roots) for arg in node.args if not arg.is_affine()]
    assert (len(set(uses)) < len(uses)) == is_shared


def small_image(rng):
    return large.planted_image(rng, 16, 13)


@pytest.mark.parametrize(
    "write",
    [small_image, partial(large.large_operator, side=4), partial(large.planted_banded, n=40)],
    ids=["image", "operator", "banded"],
)
def test_clarabel_finds_what_is_planted_in_a_large_base_at_a_small_size(write):
    for seed in range(8):
        model = write(np.random.default_rng(seed))
        assert_keeps_the_known_solution(posed := Case("small", {}, model, *model.pose()))
        assert_right(posed, seed, "CLARABEL")


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda y: 0.9 * y, "stationarity"),
        (lambda y: -y, "negative"),
        (lambda y: y + 1e-4, "slack"),
        (lambda y: y.T, "missing"),
    ],
)
def test_the_judge_sees_wrong_multipliers(spoil, reason):
    assert_keeps_the_known_solution(posed := with_edits(0, [small_image]))
    bound = posed.problem.constraints[0]
    bound.dual_variables[0].save_value(spoil(bound.dual_value))
    assert reason in judge(posed, cp.OPTIMAL)[1]


def test_cases_are_selected_by_name():
    for seed in range(6):
        kinds = case(seed).kinds
        for kind in [*kinds, "copies", "shift", "image", "planted_lp"]:
            assert has_kind(seed, [kind]) == (kind in kinds)


def test_planted_answers_agree_with_clarabel():
    results = [attempt(seed, "CLARABEL", edited=False) for seed in range(40, 80)]
    misses = [result for result in results if result.outcome != Outcome.RIGHT]
    # On exponential cones Clarabel may say `optimal_inaccurate`, and is judged as that.
    assert [str(miss) for miss in misses if miss.outcome != Outcome.INACCURATE] == []
    assert len(misses) <= 0.1 * len(results)


@pytest.mark.parametrize("edit", [*REWRITES, solved_before], ids=name)
def test_a_rewrite_changes_no_answer(edit):
    for seed in range(6):
        assert_right(with_edits(seed, [planted_lp, planted_qp], edit), seed)


LARGE = [large.hundreds_of_unknowns, large.trend_lines, large.large_operator, large.image_in_tiles]


@pytest.mark.parametrize("write", LARGE, ids=name)
def test_a_large_model_is_solved_again(write):
    assert_right(with_edits(0, [write], solved_before), 0)


def test_no_edit_leads_to_a_false_claim():
    results = [attempt(seed, time_limit=60, rewritten=False) for seed in range(150)]
    misses = [result for result in results if result.outcome != Outcome.RIGHT]
    report = "\n".join(map(str, misses))
    assert not {miss.outcome for miss in misses} & {Outcome.FALSE_CLAIM, Outcome.CRASH}, report
    assert len(misses) <= 0.02 * len(results), report


def test_no_edit_leads_sliding_to_a_false_claim():
    options = {"algorithm": "sliding", "eps": 1e-6, "max_iters": 600, "rewritten": False}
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
def test_shifted_rows_are_polished_beside_an_unrelated_variable_of_any_size(seed, edit):
    result = attempt(seed, time_limit=60, rewritten=False)
    assert {"shift", edit} <= set(result.kinds), "The draws have changed: choose another seed."
    assert result.outcome == Outcome.RIGHT


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("seed", "edit"), [(21493, "inactive_ball"), (32323, "inactive_bound"), (21675, "free_slope")]
)
def test_iterates_that_run_far_away_claim_nothing_and_do_not_crash(seed, edit):
    result = attempt(seed, time_limit=60, rewritten=False)
    assert edit in result.kinds, "The draws have changed: choose another seed."
    assert result.outcome not in (Outcome.FALSE_CLAIM, Outcome.CRASH)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", [11221, 12251, 12525, 12748, 12851])
def test_a_slack_row_that_joins_huge_and_small_variables(seed):
    result = attempt(seed, time_limit=60)
    assert {"coupling_row", "huge_variable"} <= set(result.kinds), "The draws have changed."
    assert result.outcome == Outcome.RIGHT


def test_a_tiny_variable_without_a_cost_does_not_take_the_units_of_a_huge_one():
    result = attempt(12719, time_limit=60)
    assert {"tiny_variable", "huge_variable"} <= set(result.kinds), "The draws have changed."
    assert result.outcome == Outcome.RIGHT
