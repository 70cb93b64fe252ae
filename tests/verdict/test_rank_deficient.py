"""Matrices with null spaces, along which an iterate could drift without limit."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import solved
from scipy.linalg import null_space

import pedi_model
from solver_backend.certificate.certificate import Certifier
from solver_backend.problem.form import Point


def system(seed, n=400):
    """A wide matrix with empty rows and columns, a point, and the image of that point."""
    rng = np.random.default_rng(seed)
    A, point = sp.random_array((n // 2, n), density=3 / n, random_state=rng).tocsr(), rng.random(n)
    return A, point, A @ point


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("norm", [cp.norm1, cp.norm2, cp.norm_inf])
def test_an_exact_fit_is_found(norm, seed):
    (A, _, b), x = system(seed), cp.Variable(400)
    solved(cp.Problem(cp.Minimize(norm(A @ x - b))))
    assert np.abs(A @ x.value - b).max() < 1e-8 and np.abs(x.value).max() < 1e6


@pytest.mark.parametrize("seed", range(8))
def test_an_unknown_in_no_constraint_is_a_ray(seed):
    (A, cost, b), x = system(seed), cp.Variable(400)
    problem = cp.Problem(cp.Minimize((cost - 0.5) @ x), [A @ x == b])
    problem.solve(solver="PEDI")
    assert problem.status == "unbounded"


def test_drift_along_the_null_space_earns_no_forgiveness():
    A, point, b = system(0)
    form = pedi_model.canonicalize(cp.Problem(cp.Minimize(cp.norm1(A @ cp.Variable(400) - b))))
    drift, y = 1e11 * null_space(A.toarray()).sum(axis=1), [np.zeros(200)]
    assert Certifier(form)(Point(point, y)).error < 1e-6
    assert Certifier(form)(Point(point + drift + 1e-2, y)).error > 0.1
