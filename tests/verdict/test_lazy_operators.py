"""No false claim comes of an operator that is never stored."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse.linalg import aslinearoperator

from pedi_model import apply, canonicalize
from pedi_model.affine import lazy
from solver_backend.certificate.certificate import Certifier
from solver_backend.problem.form import Point
from tests.conftest import data
from tests.verdict.edits import Outcome, attempt, operators


@pytest.fixture(autouse=True)
def small_operators_stay_lazy(monkeypatch):
    monkeypatch.setattr(lazy.Lazy, "settled", lambda e: e if e.size > 1 else e._expanded)


def test_no_edit_leads_to_a_false_claim():
    bases = [operators.operator_in_a_constraint, operators.operator_in_a_fit]
    options = {"bases": bases, "rewritten": False, "max_iters": 500}
    results = [attempt(seed, time_limit=60, **options) for seed in range(16)]
    outcomes, report = [result.outcome for result in results], "\n".join(map(str, results))
    assert not {*outcomes} & {Outcome.FALSE_CLAIM, Outcome.CRASH}, report
    assert outcomes.count(Outcome.RIGHT) > len(results) / 2, report


@pytest.mark.parametrize("is_hidden", [False, True])
def test_tiny_columns_are_not_fitted_by_leaving_them_at_zero(is_hidden):
    A, b, x = block_diag(1e-12 * data(6, 2), data(6, 2)), data(12), cp.Variable(4)
    A[:, 2] = A[:, 3]  # So that no curvature is proved.
    A[0, 2:] = 1e-12  # It makes one part of the two.
    rows = apply(aslinearoperator(A), x) if is_hidden else A @ x
    certify = Certifier(canonicalize(cp.Problem(cp.Minimize(cp.sum_squares(rows - b)))))
    half = np.r_[0, 0, np.linalg.lstsq(A[6:, 2:], b[6:])[0]]
    assert certify(Point(half, [])).error > 1e-2


def test_a_huge_entry_behind_a_hidden_operator_excuses_no_other_row():
    x, target = cp.Variable(2), np.array([1e13, 0.9])
    rows = apply(aslinearoperator(np.diag([1e-13, 1.0])), x)
    form = canonicalize(cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [rows >= 1]))
    assert Certifier(form)(Point(target, [np.zeros(2)])).primal_residual > 1e-2
