"""A pytest plugin that sends the solves of CVXPY's own tests to PEDI. `make cvxpy-tests` runs it.

PEDI gets each continuous solve that names no solver, or one of CVXPY's four usual solvers.
"""

import inspect
import tomllib
from collections import Counter
from functools import wraps
from pathlib import Path

import cvxpy as cp
import pytest

from pedi_model import PEDI

REPLACED = {None, "CLARABEL", "SCS", "ECOS", "OSQP"}
CVXPY_OPTIONS = {"solver_verbose", "use_quad_obj"}
EXPECTED = {
    test: group
    for group in tomllib.loads(Path(__file__).with_name("failures.toml").read_text())["group"]
    for test in group["tests"]
}

solves = Counter()
original = cp.Problem._solve
signature = inspect.signature(original)


def is_for_pedi(problem, arguments):
    solver = arguments.get("solver")
    if not isinstance(solver, str | None) or (solver and solver.upper()) not in REPLACED:
        return False
    has_finite_set = any(isinstance(one, cp.FiniteSet) for one in problem.constraints)
    is_discrete = problem.is_mixed_integer() or has_finite_set
    return not (is_discrete or arguments.get("requires_grad") or arguments.get("nlp"))


@wraps(original)
def solve(problem, *positional, **named):
    call = signature.bind(problem, *positional, **named)
    if is_for_pedi(problem, call.arguments):
        call.arguments["solver"] = PEDI
        is_bisection = call.arguments.get("qcp") and not problem.is_dcp()
        if not is_bisection:  # Drop the options of the replaced solver.
            options = call.arguments.get("kwargs", {})
            call.arguments["kwargs"] = {key: options[key] for key in CVXPY_OPTIONS & set(options)}
    solves[call.arguments.get("solver") == PEDI] += 1
    return original(*call.args, **call.kwargs)


def pytest_configure():
    cp.Problem._solve = solve


def pytest_ignore_collect(collection_path):
    return collection_path.name == "nlp_tests" or None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Excuse a listed test only if it fails with a listed exception."""
    report = yield
    group = EXPECTED.get(f"{item.path.name}::{item.nodeid.partition('::')[2]}")
    if group and report.when == "call":
        if report.failed and call.excinfo.typename in group["raises"]:
            report.outcome = "skipped"
        if not report.failed:
            report.wasxfail = group["reason"]
    return report


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"PEDI got {solves[True]} of {solves.total()} solves.")
