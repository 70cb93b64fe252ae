"""Whatever releases 8485835 and 3209cb5 offered can still be called in the same way."""

import inspect
import pkgutil
import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import pedi_model
import solver_backend
from solver_backend import Ball, Block, Form, Quadratic, Status, solve

SIGNATURES = [
    "pedi_model.History()",
    "pedi_model.canonicalize(problem)",
    "pedi_model.compare(problem, solvers=..., *, options=None, "
    "time_limit=None, memory_limit=None, tolerances=None, repeats=3, warm_up=None)",
    "pedi_model.explain(problem)",
    "pedi_model.solve_many(problems, executor=None, *, sweep=None, **solve_options)",
    "solver_backend.Ball(dim, count, radius)",
    "solver_backend.Block(K, set, c=0.0, name='')",
    "solver_backend.Cone(algebra)",
    "solver_backend.Form(G, blocks=())",
    "solver_backend.History()",
    "solver_backend.Interval(size, lower, upper, curvature=0.0)",
    "solver_backend.Orthant(size)",
    "solver_backend.Product(*factors)",
    "solver_backend.Progress(iteration, time, algorithm, objective, gap, primal_residual, "
    "dual_residual, x)",
    "solver_backend.Proximable(size, prox, value, gamma)",
    "solver_backend.Quadratic(size, *, weight=0.0, centre=0.0, linear=0.0, constant=0.0, "
    "B=None, d=0.0, P=None, lower=-inf, upper=inf, regions=())",
    "solver_backend.Result(iteration, time, algorithm, objective, gap, primal_residual, "
    "dual_residual, x, y, status, kernel, form)",
    "solver_backend.SecondOrder(dim, count=1)",
    "solver_backend.Section(cone, A, b)",
    "solver_backend.Semidefinite(order, count=1)",
    "solver_backend.Simplex(dim, count, total, cap=inf)",
    "solver_backend.SpectralBall(shape, count, radius)",
    "solver_backend.Spectraplex(order, count, total)",
    "solver_backend.lift_ball(dim, radius)",
    "solver_backend.solve(form, *, warm_start=None, **options)",
    "solver_backend.cones.Algebra.L(self, x)",
    "solver_backend.cones.Algebra.Q(self, x)",
    "solver_backend.cones.Algebra.apply(self, function, x)",
    "solver_backend.cones.Algebra.barrier(self, x)",
    "solver_backend.cones.Algebra.determinant(self, x)",
    "solver_backend.cones.Algebra.divide(self, x, y)",
    "solver_backend.cones.Algebra.eigenvalues(self, x)",
    "solver_backend.cones.Algebra.identity(self)",
    "solver_backend.cones.Algebra.inner(self, x, y)",
    "solver_backend.cones.Algebra.inverse(self, x)",
    "solver_backend.cones.Algebra.layout(self)",
    "solver_backend.cones.Algebra.longest_step(self, x, h)",
    "solver_backend.cones.Algebra.product(self, x, y)",
    "solver_backend.cones.Algebra.project(self, x)",
    "solver_backend.cones.Algebra.quadratic(self, x, y)",
    "solver_backend.cones.Algebra.scaling_point(self, x, y)",
    "solver_backend.cones.Algebra.spectral(self, x)",
    "solver_backend.cones.Algebra.sqrt(self, x)",
    "solver_backend.Form.objective(self, x)",
    "solver_backend.History.plot(self, ax=None)",
    # Added in 3209cb5.
    "pedi_model.apply(operator, x)",
    "pedi_model.convolve(kernel, x, mode='full', boundary='fill')",
    "pedi_model.fft(x, axes=None, norm=None)",
    "solver_backend.ExponentialCone(count=1)",
    "solver_backend.Form(G, blocks=(), *, starts=None)",
    "solver_backend.PowerCone(alpha)",
    "solver_backend.denoise_tv(data, weight, *, fidelity=1.0, lower=-inf, upper=inf, "
    "channel_axis=None, client=None, **options)",
    "solver_backend.cones.Algebra.balance(self, sizes)",
]
NAMES = {
    pedi_model: "PEDI History apply canonicalize compare convolve explain fft solve_many",
    solver_backend: "Ball Block Cone ExponentialCone Form History Interval Orthant PowerCone "
    "Product Progress Proximable Quadratic Result SecondOrder Section Semidefinite Simplex "
    "SpectralBall Spectraplex Status denoise_tv lift_ball solve",
}


@pytest.mark.parametrize("released", SIGNATURES, ids=lambda text: text.partition("(")[0])
def test_signature(released):
    name, arguments = re.match(r"([\w.]+)\((.*)\)", released).groups()
    then = inspect.signature(eval(f"lambda {arguments}: None", {"inf": np.inf})).parameters
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    kept = [parameter.replace(annotation=parameter.empty) for parameter in now.values()]
    for place, one in enumerate(kept):  # A default of ... is one that may grow.
        if one.name in then and then[one.name].default is ...:
            kept[place] = one.replace(default=...)
    assert [one for one in kept if one.name in then] == list(then.values())
    for place, added in enumerate(kept):
        if added.name not in then:
            assert added.default is not added.empty
            assert added.kind == added.KEYWORD_ONLY or place >= len(then)


@pytest.mark.parametrize("package", NAMES, ids=lambda package: package.__name__)
def test_names(package):
    assert set(NAMES[package].split()) <= set(package.__all__) & set(vars(package))


def test_make_targets():
    makefile = (Path(__file__).parents[1] / "Makefile").read_text()
    released = {"demo", "test", "lint", "docs", "bench", "paper", "specialists", "libraries"}
    assert released | {"lowest"} <= set(re.findall(r"^([\w-]+):", makefile, re.MULTILINE))


def test_attributes():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 4]) / 2 + cp.norm(x)))
    problem.solve(solver=pedi_model.PEDI, callback=(history := pedi_model.History()))
    stats, form = problem.solver_stats, pedi_model.canonicalize(problem)
    measures = {"algorithm", "gap", "primal_residual", "dual_residual"}
    assert measures | {"kernel"} <= set(stats.extra_stats)
    assert measures | {"iteration", "time", "objective"} <= set(history.records[0])
    assert min(stats.num_iters, stats.setup_time, stats.solve_time) >= 0
    assert all(hasattr(form, name) for name in ("G", "gamma", "K", "A", "b"))
    assert all(hasattr(solver_backend.Orthant(2), name) for name in ("size", "has_units"))
    assert pedi_model.PEDI == cp.PEDI == "PEDI"


@pytest.mark.parametrize(
    "algorithm",
    ["pedi_momentum", "sliding", "proximal_newton", "sequential", "glasso", "working_set", "admm"],
)
def test_algorithms_of_3209cb5(algorithm):
    """Each solves a model of its own kind, whose minimum is known."""
    x, X, z = cp.Variable(2), cp.Variable((2, 2), symmetric=True), np.array([3.0, 4.0])
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    fit = cp.sum_squares(rotation @ (x - z)) / 2
    objective, minimum = {
        "pedi_momentum": (cp.sum_squares(x - z) / 2 + cp.norm(x), 4.5),
        "glasso": (cp.trace(X) - cp.log_det(X) + cp.sum(cp.abs(X)), 2 + 2 * np.log(2)),
        "sequential": (cp.sum(cp.exp(x) - x), 2),
        "proximal_newton": (cp.sum(cp.exp(x)) - 2 * cp.sum(x) + cp.norm1(x), 2),
        "working_set": (fit + cp.norm1(x), 6),
        "admm": (fit + cp.norm(x) + cp.abs(x[0] - 2.4), 4.5),
        "sliding": (fit + cp.norm(rotation @ x), 4.5),
    }[algorithm]
    problem = cp.Problem(cp.Minimize(objective))
    assert problem.solve(solver="PEDI", algorithm=algorithm) == pytest.approx(minimum, rel=1e-5)


def test_statuses():
    names = {"optimal", "optimal_inaccurate", "infeasible", "unbounded", "user_limit", "stalled"}
    assert {(name.upper(), name) for name in names} <= {(one.name, one.value) for one in Status}


OPTIONS = [
    *({"algorithm": name} for name in ("auto", "pedi", "recentred", "newton", "pdhgm", "dual_fb")),
    {"max_iters": 999, "time_limit": 99, "threads": 1, "check_every": 5, "warm_start": None},
    {"verbose": True, "progress": True, "callback": lambda now: None},
    {"max_iter": 999, "time_limit_secs": 99, "max_threads": 1, "eps_infeas": 1, "abstol_inacc": 1},
    dict.fromkeys(["eps_abs", "eps_rel", "abstol", "reltol", "feastol", "tol_feas"], 1e-7),
    dict.fromkeys(["tol_gap_abs", "tol_gap_rel"], 1e-7),
    {"algorithm": "pedi", "step_rule": "soc", "zeta": 0.2, "theta": 1.0, "gamma": 0.5},
    {"algorithm": "pdhgm", "step_rule": "adaptive", "start": "argmin"},
    {"algorithm": "pdhgm", "step_rule": "paper", "start": "zero"},
    # Added in 3209cb5.
    {"client": None, "polish": True, "use_indirect": False, "acceleration_lookback": 0},
    {"algorithm": "dual_fb", "gamma": 0.5, "start": "zero"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: " ".join(options))
def test_options(options):
    form = Form(Quadratic(2, weight=1.0, centre=[3.0, 4.0]), [Block(np.eye(2), Ball(2, 1, 1.0))])
    result = solve(form, eps=1e-6, **options)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [2.4, 3.2], atol=1e-2)
