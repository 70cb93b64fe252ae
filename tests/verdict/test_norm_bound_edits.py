"""Edits of models with a bound on norms, a huber of norms or a power of trades."""

import cvxpy as cp

from tests.verdict.edits.bases import by_clarabel, pick
from tests.verdict.edits.cases import attempt
from tests.verdict.edits.judge import Outcome


def bounded_norms(rng):
    X, Z = cp.Variable((4, 5)), rng.standard_normal((4, 5))
    norm = pick(rng, [cp.tv, cp.normNuc, lambda M: cp.mixed_norm(M, 2, 1)])
    ball = norm(X) <= rng.uniform(0.2, 1.3) * norm(cp.Constant(Z)).value
    return by_clarabel(cp.Problem(cp.Minimize(cp.sum_squares(X - Z) + cp.sum_squares(X)), [ball]))


def curved_penalty(rng):
    X, Z = cp.Variable((3, 6)), rng.standard_normal((3, 6))
    steps = cp.diff(X, axis=1)
    penalty = pick(rng, [cp.huber(cp.norm(steps, axis=0), 0.3), cp.abs(steps) ** 1.5])
    return by_clarabel(cp.Problem(cp.Minimize(cp.sum_squares(X - Z) + cp.sum(penalty))))


def test_no_edit_leads_to_a_false_claim():
    options = {"bases": [bounded_norms, curved_penalty], "rewritten": False}
    results = [attempt(seed, time_limit=60, **options) for seed in range(16)]
    outcomes, report = [result.outcome for result in results], "\n".join(map(str, results))
    assert not set(outcomes) & {Outcome.FALSE_CLAIM, Outcome.CRASH}, report
    assert outcomes.count(Outcome.RIGHT) >= 15, report
