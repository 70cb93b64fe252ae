"""Solve many independent problems, here or on an executor."""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future
from typing import Any

import cvxpy as cp

from pedi_model.cvxpy_compat import SolverStats
from pedi_model.tools import transport
from pedi_model.tools.transport import Answer

__all__ = ["Outcome", "solve_many"]

Sweep = Mapping[cp.Parameter, Iterable[Any]]


class Outcome:
    """The result of one solve in a batch, which later solves of the same variables leave intact.

    `outcome[variable]` is a variable's value, `outcome[constraint]` a constraint's dual value, and
    `outcome[parameter]` the value that a parameter had.

    Attributes:
        problem: The problem, as it was given.
        status: CVXPY's status, or "solver_error" if the solve raised an exception.
        value: The optimal value, as in `problem.value`.
        solver_stats: As in `problem.solver_stats`.
        error: The exception, if there was one.
    """

    def __init__(self, problem: cp.Problem) -> None:
        self.problem = problem
        self.status: str = cp.SOLVER_ERROR
        self.value: float | None = None
        self.solver_stats: SolverStats | None = None
        self.error: BaseException | None = None
        self._answer: Answer | None = None
        self._values = {p.id: copy.copy(p.value) for p in problem.parameters()}

    def __getitem__(self, key: cp.Variable | cp.Parameter | cp.Constraint) -> Any:
        if not isinstance(key, cp.Parameter):
            self._require_answer()
        if getattr(key, "id", None) not in self._values:
            raise KeyError(
                f"{key} is not a variable, parameter or constraint of this problem. "
                "To evaluate an expression, call load() and read its value."
            )
        return self._values[key.id]

    def __repr__(self) -> str:
        detail = f"value={self.value}" if self.error is None else f"error={self.error!r}"
        return f"Outcome(status={self.status!r}, {detail})"

    def load(self) -> None:
        """Put this solve's parameters, variables, duals, status and value back on the problem."""
        answer = self._require_answer()
        for parameter in self.problem.parameters():
            if not isinstance(parameter, cp.CallbackParam):
                parameter.save_value(self._values[parameter.id])
        answer.write_to(self.problem)

    def _require_answer(self) -> Answer:
        if self._answer is None:
            raise cp.SolverError(f"This solve has no result: {self.error!r}") from self.error
        return self._answer

    def _record(self, get_answer: Callable[..., Answer], *arguments: Any) -> None:
        try:
            self._answer = get_answer(*arguments)
        except Exception as error:
            self.error = error
            return
        self.load()
        problem = self.problem
        self.status, self.value = problem.status, problem.value
        self.solver_stats = problem.solver_stats
        self._values |= {variable.id: variable.value for variable in problem.variables()}
        self._values |= {constraint.id: constraint.dual_value for constraint in problem.constraints}


def solve_many(
    problems: Iterable[cp.Problem] | cp.Problem,
    executor: Any = None,
    *,
    sweep: Sweep | None = None,
    **solve_options: Any,
) -> list[Outcome]:
    """Solve each problem, and return the outcomes in order.

    Results are written to the problems as a loop over `problem.solve` would write them, so a
    variable that several share ends with the last. A solve that raises leaves its problem as it
    was, gives a warning, and has the exception in its outcome's `error`.

    Args:
        problems: The problems, or one problem to `sweep`.
        executor: A `concurrent.futures.Executor` or a Dask `Client`. With None, the problems are
            solved here, one after another, and each point of a sweep starts from the one before.
        sweep: A list of values for each of some parameters. Solve `i` takes entry `i` of each.
        **solve_options: Passed to `problem.solve`. The solver is PEDI unless one is named, and on
            an executor it has `threads=1` unless `threads` is given.
    """
    executor = _as_executor(executor)
    options = dict(solve_options)
    if "solver_path" not in options:
        options.setdefault("solver", "PEDI")
    if executor is not None and str(options.get("solver")).upper() == "PEDI":
        options.setdefault("threads", 1)  # The executor already has a worker for each core.

    batch = _listed(problems) if sweep is None else _swept(problems, sweep)
    outcomes = (
        _solve_here(batch, options)
        if executor is None
        else _solve_on_executor(batch, options, executor)
    )
    if failed := [index for index, outcome in enumerate(outcomes) if outcome.error is not None]:
        warnings.warn(
            f"{len(failed)} of {len(outcomes)} solves failed; see each outcome's `error`. "
            f"The first is number {failed[0]}: {outcomes[failed[0]].error!r}",
            RuntimeWarning,
            stacklevel=2,
        )
    return outcomes


def _solve_here(batch: Iterable[cp.Problem], options: Mapping[str, Any]) -> list[Outcome]:
    outcomes = []
    for problem in batch:
        outcomes.append(Outcome(problem))
        outcomes[-1]._record(transport.solve, problem, options)
    return outcomes


def _solve_on_executor(
    batch: Iterable[cp.Problem], options: Mapping[str, Any], executor: Executor
) -> list[Outcome]:
    pending: list[tuple[Outcome, Future[Answer]]] = []
    try:
        for problem in batch:
            pending.append((Outcome(problem), _submit(problem, options, executor)))
        for outcome, future in pending:
            outcome._record(future.result)
    finally:
        for _, future in pending:  # After Ctrl-C, leave no queue of work behind.
            future.cancel()
    return [outcome for outcome, _ in pending]


def _submit(problem: cp.Problem, options: Mapping[str, Any], executor: Executor) -> Future[Answer]:
    try:
        # Even a thread gets a copy, since problems may share variables and parameters.
        return executor.submit(transport.solve_packed, transport.pack(problem), options)
    except Exception as error:
        refused: Future[Answer] = Future()
        refused.set_exception(error)
        return refused


def _as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # A Dask client.
        return executor.get_executor(pure=False)
    if executor is None or (hasattr(executor, "submit") and not isinstance(executor, type)):
        return executor
    raise TypeError(
        "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), "
        f"a Dask Client, or None; got {executor!r}."
    )


def _listed(problems: Any) -> Iterable[cp.Problem]:
    def checked(problem: Any) -> cp.Problem:
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"problems must all be cvxpy.Problem; got {type(problem).__name__}.")
        return problem

    if not isinstance(problems, Iterable):
        raise TypeError("problems must be a list of problems, or one problem with sweep=.")
    # A generator may set parameters between its problems, so it is not read ahead.
    return map(checked, problems) if isinstance(problems, Iterator) else [*map(checked, problems)]


def _swept(problem: Any, sweep: Sweep) -> Iterator[cp.Problem]:
    if not isinstance(problem, cp.Problem) or not isinstance(sweep, Mapping):
        raise TypeError("A sweep is written solve_many(problem, sweep={parameter: values}).")
    columns = [_sweep_values(problem, parameter, values) for parameter, values in sweep.items()]
    if len(lengths := {len(column) for column in columns}) != 1:
        raise ValueError(
            f"sweep needs one or more lists of the same length; got lengths {sorted(lengths)}. "
            "For a grid, list every combination, as itertools.product does."
        )
    for point in zip(*columns, strict=True):
        for parameter, value in zip(sweep, point, strict=True):
            parameter.value = value
        yield problem


def _sweep_values(problem: cp.Problem, parameter: Any, values: Iterable[Any]) -> list[Any]:
    """List the values, checking each on a copy of the parameter before any solve."""
    if not any(parameter is known for known in problem.parameters()):
        raise ValueError(f"The keys of sweep must be Parameters of the problem; got {parameter!r}.")
    if not isinstance(values, Iterable):
        raise TypeError(f"sweep needs a list of values for {parameter.name()}; got {values!r}.")
    trial, column = cp.Parameter(parameter.shape, **parameter.attributes), list(values)
    for index, value in enumerate(column):
        try:
            trial.value = value
        except (TypeError, ValueError) as error:
            raise ValueError(f"Entry {index} of the sweep of {parameter.name()}: {error}") from None
    return column
