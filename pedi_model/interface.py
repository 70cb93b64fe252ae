"""PEDI as CVXPY sees it: a solver that takes the expression tree."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from solver_backend import Form, History, Result, Status
from solver_backend.certificate.certificate import INACCURATE
from solver_backend.clock import Clock, OutOfTime
from solver_backend.methods.algorithm import Unsuitable
from solver_backend.run.solver import solve_on_clock
from solver_backend.settings import DEFAULT_EPS, Settings

from .cvxpy_compat import Solution, Solver
from .cvxpy_compat.kronecker import with_factors
from .name import PEDI
from .passes import PASSES, Pass
from .pipeline import Compiled, compile_problem
from .recovery.audit import Finding
from .recovery.exact_fit import is_zero, zero_level_set
from .tree.printing import describe
from .tree.values import Parameters, snapshot

NAME = str(PEDI)
CITATION = """@misc{valkonen2017interior,
  author = {Valkonen, Tuomo},
  title = {Interior-proximal primal-dual methods},
  year = {2017},
  eprint = {1706.07067},
  archivePrefix = {arXiv},
}"""


def canonicalize(problem: cp.Problem) -> Form:
    """The form that PEDI solves for `problem`, at the present values of its parameters.

    It has `G` and `gamma`, and gives `K`, `A` and `b` as SciPy matrices and a vector on request.
    A maximisation is turned into the minimisation of the negated objective. Nearly dependent
    columns stay as they are, so that x holds the entries of the variables.
    """
    return compile_checked(problem, [kind for kind in PASSES if not kind.changes_basis]).form


def compile_checked(problem: cp.Problem, kinds: Sequence[type[Pass]] = PASSES) -> Compiled:
    """Compile outside a solve."""
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"Expected a cvxpy.Problem, not {type(problem).__name__}.")
    return compile_problem(with_factors(problem), snapshot(problem), Clock(np.inf), kinds=kinds)


class Memory:
    """What one solve of a problem leaves for the next. It is not pickled with the problem."""

    def __init__(self) -> None:
        self.compiled: Compiled | None = None
        self.result: Result | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memory, ()


class TreeSolver(Solver):
    """Compiles in `solve_via_data`, where the options are known, so the time limit covers it."""

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return CITATION

    def apply(self, problem: cp.Problem) -> tuple[dict[str, Any], dict[str, Any]]:
        clock, parameters = Clock(np.inf), snapshot(problem)
        if not problem.variables() and np.isinf(problem.objective.value or 0.0):
            # As for other solvers, only the constraints decide, and CVXPY reports that value.
            problem = cp.Problem(type(problem.objective)(0), problem.constraints)
        problem = with_factors(problem)
        return {"problem": problem, "parameters": parameters, "elapsed": clock.elapsed}, {}

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Solution:
        settings = Settings.parse({"verbose": bool(verbose)} | (solver_opts or {}))
        problem, clock = data["problem"], Clock(settings.time_limit)
        clock.began -= data["elapsed"]
        memory = Memory() if solver_cache is None else solver_cache.setdefault(NAME, Memory())
        try:
            return _solve(problem, data["parameters"], settings, clock, memory, warm_start)
        except Unsuitable as error:
            raise cp.SolverError(str(error)) from None

    def invert(self, solution: Solution, inverse_data: Any) -> Solution:
        solution.status = getattr(cp, solution.status.upper())  # Some callers compare with `is`.
        return solution


def _solve(
    problem: cp.Problem, parameters: Parameters, settings: Settings, clock: Clock, memory: Memory,
    warm_start: bool,
) -> Solution:  # fmt: skip
    last, memory.compiled = memory.compiled, None  # If compiling fails, none of it is sound.
    try:
        compiled = compile_problem(problem, parameters, clock, last, warm_start)
    except OutOfTime:
        return _unstarted(problem, settings, clock)
    memory.compiled, setup_time = compiled if parameters else None, clock.elapsed
    earlier, memory.result = memory.result if warm_start else None, None
    if (hear := settings.callback) and not isinstance(hear, History):  # That has no use for x.
        settings = replace(
            settings, callback=lambda now: hear(replace(now, x=compiled.in_own_basis(now.x)))
        )
    result = solve_on_clock(
        compiled.form, settings, clock, earlier, compiled.reading.sign, compiled.residual
    )
    memory.result = result
    if result.status in (Status.STALLED, Status.OPTIMAL_INACCURATE) and (
        solution := _exact_fit(compiled, parameters, settings, clock, result.iteration)
    ):
        solution.attr |= {"setup_time": setup_time, "solve_time": clock.elapsed - setup_time}
        return solution
    return _solution(compiled, result, settings.eps, setup_time)


def _exact_fit(
    compiled: Compiled, parameters: Parameters, settings: Settings, clock: Clock, spent: int
) -> Solution | None:
    """A feasible point where a nonnegative objective is zero, if one is found."""
    if (problem := zero_level_set(compiled.reading)) is None:
        return None
    quiet = replace(settings, callback=None, verbose=False, max_iters=settings.max_iters - spent)
    with suppress(cp.SolverError, Unsuitable):
        solution = _solve(problem, parameters, quiet, clock, Memory(), False)
        if solution.status == cp.OPTIMAL and is_zero(compiled.reading, solution.primal_vars):
            solution.known_objective = None
            solution.attr["num_iters"] += spent
            return compiled.restore(solution) if compiled.restore else solution
    return None


def _solution(compiled: Compiled, result: Result, eps: float | None, setup_time: float) -> Solution:
    """Audit an answer on the user's tree, which can only worsen its status."""
    finding = Finding()
    if result.status in (Status.OPTIMAL, Status.OPTIMAL_INACCURATE, Status.STALLED):
        finding = compiled.audit(result.x, lambda: compiled.reading.sign * result.objective)
    if finding.error > max(eps or 0.0, DEFAULT_EPS):
        is_close = finding.error <= INACCURATE and result.status != Status.STALLED
        status = Status.OPTIMAL_INACCURATE if is_close else Status.STALLED
        residual = max(result.primal_residual, finding.error)
        result = replace(result, status=status, primal_residual=residual, gap_is_bound=False)
    if result.status == Status.STALLED:
        raise cp.SolverError(
            f"PEDI stalled at a relative gap of {result.gap:.1e}, primal residual of "
            f"{result.primal_residual:.1e} and dual residual of {result.dual_residual:.1e}. "
            f"{_likely_cause(finding)} Rescale it, or try another solver."
        )
    solution = compiled.solution(result, _attributes(result, setup_time))
    if compiled.reading.problem.variables():  # Else `apply` may have replaced the objective.
        solution.known_objective = finding.objective
    return solution


def _attributes(result: Result, setup_time: float) -> dict[str, Any]:
    measures = ("algorithm", "kernel", "gap", "gap_is_bound", "primal_residual", "dual_residual")
    return {
        "num_iters": result.iteration,
        "setup_time": setup_time,
        "solve_time": result.time - setup_time,
        "solver_specific_stats": {name: getattr(result, name) for name in measures},
    }


def _likely_cause(finding: Finding) -> str:
    error, source, _ = finding
    if error > INACCURATE:
        return (
            f"`{describe(source)}` is off by a relative {error:.1e}. An argument in it may be far "
            "from the size of the data, or at the edge of its atom's domain."
        )
    return "The problem may be badly scaled, barely feasible, or have an unattained optimum."


def _unstarted(problem: cp.Problem, settings: Settings, clock: Clock) -> Solution:
    """The time ran out before there was an iterate, so the variables are zero."""
    unknown = dict.fromkeys(("gap", "primal_residual", "dual_residual"), np.inf)
    unknown["gap_is_bound"] = False
    attributes = {
        "num_iters": 0,
        "setup_time": clock.elapsed,
        "solve_time": 0.0,
        "solver_specific_stats": {"algorithm": settings.algorithm, "kernel": "none", **unknown},
    }
    values = {variable.id: np.zeros(variable.shape) for variable in problem.variables()}
    return Solution(str(Status.USER_LIMIT), np.nan, values, {}, attributes)
