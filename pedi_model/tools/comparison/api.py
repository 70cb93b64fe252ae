"""`compare`: check the arguments, run each solver, and rank the answers."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import cvxpy as cp

from pedi_model.tools.comparison import accuracy
from pedi_model.tools.comparison.row import Row
from pedi_model.tools.comparison.runner import Runner
from pedi_model.tools.comparison.table import Comparison

Options = Mapping[str, Any]

TOLERANCE_OPTIONS = {
    "PEDI": ("eps",),
    "SCS": ("eps_abs", "eps_rel"),
    "ECOS": ("abstol", "reltol", "feastol"),
    "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "OSQP": ("eps_abs", "eps_rel"),
}


class _Entry(NamedTuple):
    label: str
    solver: str
    options: Options


def compare(
    problem: cp.Problem,
    solvers: Iterable[str | tuple[str, Options]] = ("PEDI", "SCS", "ECOS", "CLARABEL"),
    *,
    options: Mapping[str, Options] | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    tolerances: Iterable[float] | None = None,
    repeats: int = 3,
    warm_up: cp.Problem | None = None,
) -> Comparison:
    """Solve copies of `problem` with each solver in turn, and tabulate accuracy and time.

    Each solver has a process of its own, so `problem` and its variables are never changed. A
    solver that is missing, fails or passes a limit gets a row that gives the reason. A missing
    one is printed as a footnote alone.

    Args:
        problem: Any CVXPY problem that can be pickled.
        solvers: Names, or `(name, options)` pairs to enter one solver several times.
        options: Keyword arguments of `problem.solve`, by solver name.
        time_limit: Seconds for each solve, compilation included. Then its process is killed.
        memory_limit: Bytes for each process. By default, 80% of the memory available.
        tolerances: Run each solver at each of these, loosest first, until a run gives no answer.
        repeats: The most times to repeat a solve that is quick. The fastest counts.
        warm_up: A small problem that each process solves first, untimed, to load its code.
    """
    _check_problem("problem", problem)
    if warm_up is not None:
        _check_problem("warm_up", warm_up)
    for name, limit in (("time_limit", time_limit), ("memory_limit", memory_limit)):
        if limit is not None and not _is_positive(limit):
            raise ValueError(f"{name} must be a positive number, or None; got {limit!r}.")
    if not isinstance(repeats, Integral) or repeats < 1:
        raise ValueError(f"repeats must be a whole number, at least 1; got {repeats!r}.")
    entries = _entries(solvers, options or {})
    levels = [None] if tolerances is None else _levels(tolerances, entries)

    def run(label: str, solver: str, fixed: Options) -> Iterator[Row]:
        runner = Runner(solver, fixed, label=label, warm_up=warm_up, memory_limit=memory_limit)
        with runner:
            for level in levels:
                chosen = {} if level is None else dict.fromkeys(TOLERANCE_OPTIONS[solver], level)
                row = runner.run(problem, time_limit or math.inf, repeats, chosen)
                yield dataclasses.replace(row, tolerance=level)
                if row.reason:
                    return

    return Comparison(accuracy.rank(problem, [row for entry in entries for row in run(*entry)]))


def _check_problem(name: str, problem: cp.Problem) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"{name} must be a cvxpy.Problem; got {type(problem).__name__}.")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise cp.error.ParameterError(f"Parameter {parameter.name()} has no value: set one.")


def _entries(
    solvers: Iterable[str | tuple[str, Options]], options: Mapping[str, Options]
) -> list[_Entry]:
    if not isinstance(options, Mapping) or not all(_is_pair(item) for item in options.items()):
        raise TypeError(
            f"options must map solver names to dicts, as in {{'SCS': {{'eps': 1e-6}}}}; "
            f"got {options!r}."
        )
    shared = {name.upper(): given for name, given in options.items()}
    entries = []
    for item in [solvers] if isinstance(solvers, str) or _is_pair(solvers) else solvers:
        pair: Any = (item, {}) if isinstance(item, str) else item
        if not _is_pair(pair):
            raise TypeError(f"Each solver must be a name or a (name, dict) pair; got {item!r}.")
        name, own = pair[0].upper(), pair[1]
        spelled = ", ".join(f"{key}={value}" for key, value in own.items())
        label = f"{name} ({spelled})" if own else name
        entries.append(_Entry(label, name, {**shared.get(name, {}), **own}))
    if not entries:
        raise ValueError("solvers is empty: name at least one, such as 'PEDI'.")
    if unused := sorted(shared.keys() - {entry.solver for entry in entries}):
        raise ValueError(f"options names {', '.join(unused)}, which is not in solvers: add it.")
    return entries


def _levels(tolerances: Iterable[float], entries: list[_Entry]) -> list[Any]:
    levels = list(tolerances) if isinstance(tolerances, Iterable) else []
    if not levels or not all(map(_is_positive, levels)):
        raise ValueError(f"tolerances must be a list of positive numbers; got {tolerances!r}.")
    for entry in entries:
        if entry.solver not in TOLERANCE_OPTIONS:
            raise ValueError(
                f"tolerances works with {', '.join(TOLERANCE_OPTIONS)}. Enter {entry.solver} once "
                "for each of its own settings instead, as (name, options) pairs."
            )
    return sorted(map(float, levels), reverse=True)


def _is_pair(item: object) -> bool:
    match item:
        case (str(), Mapping()):
            return True
    return False


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and float(value) > 0
