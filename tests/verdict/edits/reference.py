"""Clarabel's answers, each with an estimate of its error."""

import warnings

import cvxpy as cp
import numpy as np


def solve_with_clarabel(problem, **options):
    """Solve, and return how far Clarabel's residuals can move the objective, to first order.

    That is |x|'|Px + A'z + c| + |z|'|Ax + s - b| in the conic form, plus what the objective gains
    or loses on the way back from that form. The complementarity s'z is returned beside it.
    """
    data, chain, inverse = problem.get_problem_data("CLARABEL", solver_opts=options)
    answer = chain.solve_via_data(problem, data, solver_opts=options)
    problem.unpack_results(answer, chain, inverse)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or not problem.variables():
        return 0.0, 0.0
    x, s, z, A = np.array(answer.x), np.array(answer.s), np.array(answer.z), data["A"]
    slope = data["c"] + A.T @ z + (data["P"] @ x if "P" in data else 0)
    way_back = np.nan_to_num(abs(problem.value - problem.solution.opt_val))
    return np.abs(x) @ np.abs(slope) + np.abs(z) @ np.abs(A @ x + s - data["b"]) + way_back, s @ z


def tight_solution(problem, eps=1e-9):
    """The status, or None if Clarabel fails, and the error of the value."""
    tolerances = {"tol_gap_abs": eps / 10, "tol_gap_rel": eps, "tol_feas": eps}
    with warnings.catch_warnings(action="ignore"):
        try:
            residuals, complementarity = solve_with_clarabel(problem, **tolerances)
        except cp.SolverError:
            return None, 0.0
    return problem.status, residuals + abs(complementarity)
