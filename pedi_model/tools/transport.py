"""Carry a problem to another thread or process, and its answer back."""

import dataclasses
import io
import pickle
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import cvxpy as cp

from pedi_model.cvxpy_compat import Solution, SolverStats, frozen_state, reserve_ids, store
from solver_backend.problem.operators.matrix_free import MatrixFree


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """Pickle a `CallbackParam` by value, since its callback reads the sender's state."""
        if isinstance(item, MatrixFree):  # A user's operator is often made of lambdas.
            return pickle.loads, (cloudpickle.dumps(item),)
        if not isinstance(item, cp.CallbackParam):
            return NotImplemented
        return object.__new__, (cp.Parameter,), frozen_state(item)


def pack(problem: cp.Problem) -> bytes:
    """Pickle the model and its parameters' values, without the caches of earlier solves."""
    reserve_ids(problem)
    try:
        packed = io.BytesIO()
        _Pickler(packed, protocol=5).dump(cp.Problem(problem.objective, problem.constraints))
        return packed.getvalue()
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError) as error:
        raise ValueError(
            f"The problem cannot be pickled, so it cannot be sent to a worker ({error}). "
            "Build it from plain Parameters and arrays, and vectorise deeply nested expressions."
        ) from error


def unpack(packed: bytes) -> cp.Problem:
    """A copy of the packed problem, with the same ids and no object in common with it."""
    problem = pickle.loads(packed)
    reserve_ids(problem)
    return problem


@dataclass(frozen=True)
class Answer:
    """All that `problem.solve` leaves on a problem, keyed by id so that it fits any copy."""

    solution: Solution
    stats: SolverStats | None
    compile_time: float | None
    total_time: float

    def write_to(self, problem: cp.Problem) -> None:
        store(problem, self.solution, self.stats, self.compile_time)

    def portable(self) -> "Answer":
        """This answer without the native objects that some solvers leave in their statistics."""
        found, stats = self.solution, self.stats
        solution = Solution(found.status, found.opt_val, found.primal_vars, found.dual_vars, {})
        if stats is not None and not _can_pickle(stats.extra_stats):
            stats = dataclasses.replace(stats, extra_stats=None)
        return dataclasses.replace(self, solution=solution, stats=stats)


def solve(problem: cp.Problem, options: Mapping[str, Any]) -> Answer:
    """Call `problem.solve(**options)`, and time it."""
    start = time.perf_counter()
    problem.solve(**options)
    elapsed = time.perf_counter() - start
    return Answer(problem.solution, problem.solver_stats, problem.compilation_time, elapsed)


def solve_packed(packed: bytes, options: Mapping[str, Any]) -> Answer:
    """Solve in a worker. Unpickling this function imports `pedi_model`, which registers PEDI."""
    return solve(unpack(packed), options).portable()


def _can_pickle(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
