"""Checks of an answer that trust nothing PEDI says of itself."""

import signal
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import pedi_model  # noqa: F401

# A shell starts background jobs with Ctrl-C ignored, and the tests of it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

IS_CVXPY_18 = cp.__version__.startswith("1.8.")
needs_cvxpy_19 = pytest.mark.skipif(IS_CVXPY_18, reason="new in CVXPY 1.9")


def data(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape)


def solved(problem, **options):
    problem.solve(solver="PEDI", **options)
    assert problem.status == "optimal"
    return problem


def dense(value):
    return np.asarray(value.toarray() if sp.issparse(value) else value)


def largest(value):
    """The largest magnitude, leaving out infinite bounds."""
    sizes = np.abs(dense(value))
    return np.max(sizes, initial=0.0, where=~np.isinf(sizes))


def clarabel(problem):
    """A twin of the problem, solved tightly. The two share their variables and constraints."""
    twin = cp.Problem(problem.objective, problem.constraints)
    for variable in twin.variables():  # CVXPY's lowering of sum_largest trips over values.
        variable.value = None
    with warnings.catch_warnings(action="ignore"):
        twin.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return twin


def assert_feasible(problem):
    """Each constraint and attribute holds to 1e-6 of the size of its own terms."""
    implied = [rule for variable in problem.variables() for rule in variable.domain]
    for constraint in [*problem.constraints, *implied]:
        if constraint.size:
            terms = [*constraint.args, *constraint.variables()]
            size = max(largest(term.value) for term in terms)
            with np.errstate(all="ignore"):
                assert largest(constraint.residual) <= 1e-6 * size + 1e-12, constraint


def _priced(constraint):
    """The constraint's term in the Lagrangian, once its dual is seen to lie in the dual cone."""
    y, argument = constraint.dual_value, constraint.args[0]
    if isinstance(constraint, cp.SOC):
        (heads, tails), X = y, constraint.args[1]
        assert (np.linalg.norm(tails, axis=constraint.axis) <= heads + 1e-7 * largest(heads)).all()
        return -heads @ argument - cp.sum(cp.multiply(np.reshape(tails, X.shape), X))
    assert np.shape(y) == constraint.shape
    if isinstance(constraint, cp.PSD):
        assert np.linalg.eigvalsh(y).min() >= -1e-7 * largest(y)
    elif not isinstance(constraint, cp.Zero | cp.constraints.Equality):
        assert np.min(y) >= -1e-9 * largest(y)
        y = np.maximum(y, 0)
    price = cp.sum(cp.multiply(np.conj(y), constraint.expr))
    price = cp.real(price) if price.is_complex() else price
    return -price if isinstance(constraint, cp.PSD | cp.NonNeg) else price


def assert_duals_optimal(problem):
    """The Lagrangian falls nowhere near the answer, which holds for optimal duals, unique or not.

    This overwrites the variables.
    """
    constraints = [c for c in {c.id: c for c in problem.constraints}.values() if c.size]
    if not constraints:
        return
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    value, scale = sign * problem.value, abs(problem.value) or 1.0
    variables = [variable for variable in problem.variables() if variable.size]
    reach = 0.1 * (max(largest(variable.value) for variable in variables) or 1.0)
    near = [cp.abs(cp.vec(v - dense(v.value), order="F")) <= reach for v in variables]
    lagrangian = sign * problem.objective.expr + sum(map(_priced, constraints))
    bound = clarabel(cp.Problem(cp.Minimize(lagrangian), near)).value
    assert bound == pytest.approx(value, abs=1e-5 * scale + 1e-7)


def assert_matches_clarabel(problem, duals=True, **options):
    """Solve with PEDI, and check the status, the value, the constraints and the duals."""
    reference = clarabel(problem)
    problem.solve(solver="PEDI", **options)
    assert problem.status == reference.status.removesuffix("_inaccurate")
    assert problem.value == pytest.approx(reference.value, rel=2e-6, abs=1e-7)
    if problem.status == "optimal":
        assert problem.solution.opt_val == pytest.approx(problem.value, rel=1e-5, abs=1e-6)
        assert_feasible(problem)
        if duals:
            answer = problem.solution
            assert_duals_optimal(problem)
            problem.unpack(answer)
