"""The patches of CVXPY serve PEDI, and change nothing for other solvers."""

import subprocess
import sys
import tracemalloc
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.conftest import data, solved


@pytest.mark.parametrize("script", ["before_and_after", "next_cvxpy"])
def test_in_a_process_that_has_not_imported_pedi(script):
    command = [sys.executable, "-m", f"tests.model.compat.{script}"]
    run = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_chain_is_built_from_positional_arguments_too():
    x, p = cp.Variable(pos=True), cp.Parameter(pos=True, value=2.0)
    problem = cp.Problem(cp.Minimize(p * p * x))
    chain = problem._construct_chain("PEDI", True)
    assert [type(one).__name__ for one in chain.reductions] == ["Dgp2Dcp", "TreeSolver"]
    with pytest.raises(cp.error.DPPError):
        problem._construct_chain("PEDI", False, True)


def test_a_large_kron_is_never_formed():
    """Its matrix would take 330 MB."""
    A, B = (np.linalg.qr(data(80, 80, seed=seed))[0] for seed in (0, 1))
    x, b, P = cp.Variable(6400), data(6400), cp.Parameter(A.shape, value=A)
    rows, bound = cp.kron(P, B) @ x, x <= 100
    problem = cp.Problem(cp.Minimize(cp.sum_squares(rows - b)), [bound])
    solved(problem)  # This loads the kernels, whose memory should not count.
    tracemalloc.start()
    try:
        P.value = -A
        solved(problem)
        assert_allclose(rows.value, b, atol=1e-5)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert_allclose(B @ x.value.reshape(80, 80, order="F") @ -A.T, b.reshape(80, 80).T, atol=1e-5)
    assert_allclose(bound.dual_value, 0, atol=1e-5)


def test_constraints_on_a_large_kron_get_their_duals():
    A, B, x = data(30, 20), data(25, 24), cp.Variable(480)
    bound = cp.kron(A, B) @ x <= 1
    copy = bound.copy()
    solved(cp.Problem(cp.Minimize(cp.sum_squares(x - data(480)) / 2), [bound, copy]))
    gradient = x.value - data(480) + np.kron(A, B).T @ (bound.dual_value + copy.dual_value)
    assert_allclose(gradient, 0, atol=1e-3)
