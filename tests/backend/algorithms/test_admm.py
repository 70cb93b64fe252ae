"""`admm` on overlapping norms, against Clarabel and planted answers."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.conftest import assert_matches_clarabel, data, solved


def overlapping(w, count, size):
    rng = np.random.default_rng(0)
    return sum(cp.norm(w[rng.choice(w.size, size, replace=False)]) for _ in range(count))


@pytest.mark.parametrize("rows", [15, 60])
@pytest.mark.parametrize(
    "rest",
    [
        lambda w: (cp.norm1(w) + cp.sum_squares(w - 1), []),
        lambda w: (cp.norm(100 * w[:9] - 3) / 50, [w >= -0.1]),
        lambda w: (cp.max(w), [w >= 0, cp.sum(w) == 1]),
    ],
)
def test_overlapping_groups_with_wide_and_tall_data(rows, rest):
    w = cp.Variable(30)
    cost, constraints = rest(w)
    fit = cp.sum_squares(data(rows, 30) @ w + cp.Variable() - 3 * data(rows))
    problem = cp.Problem(cp.Minimize(fit + 2 * overlapping(w, 8, 6) + cost), constraints)
    assert_matches_clarabel(problem, algorithm="admm")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_auto_separates_a_low_rank_matrix_from_outliers(unit):
    """Candes, Li, Ma and Wright (2011): with this weight the separation is exact."""
    planted, low = data(60, 2) @ data(2, 50), cp.Variable((60, 50))
    z = planted + 10 * data(60, 50, seed=1) * (data(60, 50) > 1.8)
    cost = cp.normNuc(low) + cp.sum(cp.abs(unit * z - low)) / 60**0.5
    problem = solved(cp.Problem(cp.Minimize(cost)))
    assert problem.solver_stats.extra_stats["algorithm"] == "admm"
    assert problem.solver_stats.num_iters < 300
    assert_allclose(low.value / unit, planted, atol=1e-4)


def test_a_block_that_mixes_entries_is_refused():
    w = cp.Variable(5)
    problem = cp.Problem(cp.Minimize(cp.norm(data(9, 5) @ w - 1) + cp.norm1(w)))
    with pytest.raises(cp.SolverError, match="needs norms or constraints on plain entries"):
        problem.solve(solver="PEDI", algorithm="admm")
