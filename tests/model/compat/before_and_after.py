"""A script: what other solvers see must be the same before and after PEDI is imported and used."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_equal


def models():
    rng = np.random.default_rng(0)
    A, B, b = rng.standard_normal((30, 20)), sp.eye_array(25, 24).toarray(), rng.random(750)
    x, v, z = cp.Variable(480), cp.Variable(3), cp.Variable(3, complex=True)
    P, p = cp.Parameter(A.shape, value=A), cp.Parameter(480, value=rng.random(480))
    K, c = cp.kron(A, B), cp.Constant(rng.random(480))
    objectives = {
        "kron": cp.sum_squares(K @ x - b),
        "kron of a parameter": cp.sum_squares(cp.kron(P, B) @ x - b),
        "kron times a parameter": cp.sum_squares(x) + cp.sum(K @ p),
        "kron times a constant": cp.sum_squares(v - (K @ c)[:3]),
        "sparse stack": cp.sum_squares(v - 1),
        "definite matrix": cp.quad_form(v, A[:, :3].T @ A[:, :3]) + v[0],
        "small real part": cp.norm(z - (1e-6 + 1j * b[:3])),
    }
    stack = cp.vstack([sp.eye_array(3), cp.reshape(v, (1, 3), order="F")])
    constraints = {"sparse stack": [stack >= 0]}
    return {
        name: cp.Problem(cp.Minimize(one), constraints.get(name, []))
        for name, one in objectives.items()
    }


def as_seen(problem):
    """The tree, the DPP rules, the default solver, and the data that Clarabel receives."""
    data = problem.get_problem_data("CLARABEL")[0]
    matrices = [sp.csc_array(data[key]) for key in "AP" if key in data]
    return {
        "atoms": sorted(kind.__name__ for kind in problem.atoms()),
        "is DPP": problem.is_dpp(),
        "default": problem.get_problem_data(None)[1].solver.name(),
        "data": [data["b"], data["c"], *((M.data, M.indices, M.indptr) for M in matrices)],
    }


def value(problem):
    for variable in problem.variables():
        variable.value = np.arange(variable.size, dtype=float)
    return problem.objective.value


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    before = {name: (as_seen(one), value(one)) for name, one in models().items()}
    import pedi_model

    for name, problem in models().items():
        problem.solve(solver=pedi_model.PEDI)
        assert problem.status == "optimal", name
        assert_equal(as_seen(problem), before[name][0], err_msg=name)
        assert_allclose(value(problem), before[name][1], rtol=1e-13, err_msg=name)
