"""Measure one solver: warm it up, time it in a process of its own, and check what it returns."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import psutil

from pedi_model.cvxpy_compat import SOLUTION_PRESENT, SOLVERS
from pedi_model.name import PEDI
from pedi_model.tools import transport
from pedi_model.tools.comparison import accuracy
from pedi_model.tools.comparison.row import Row
from pedi_model.tools.comparison.worker import NoAnswer, Worker
from pedi_model.tools.transport import Answer

REPEAT_SECONDS = 2.0  # Repeats stop after this long, when start-up and noise no longer matter.
WARM_UP_SECONDS = 120.0  # Enough to compile the kernels after installation.
MEMORY_SHARE = 0.8  # The default limit, as a share of the available memory.


class Runner(contextlib.AbstractContextManager["Runner"]):
    """Runs one solver with fixed options, in a process that is replaced if it has to be stopped.

    Use it as a context manager. Each new process first solves `warm_up`, untimed.
    """

    def __init__(
        self,
        solver: str,
        options: Mapping[str, Any] | None = None,
        *,
        label: str | None = None,
        warm_up: cp.Problem | None = None,
        memory_limit: float | None = None,
    ) -> None:
        self._solver, self._label = solver, label or solver
        self._options = {**(options or {}), "solver": solver}
        self._warm_up = warm_up
        self._memory_limit = memory_limit or MEMORY_SHARE * psutil.virtual_memory().available
        self._worker: Worker | None = None

    def __exit__(self, *exception: object) -> None:
        self._stop()

    def run(
        self,
        problem: cp.Problem,
        time_limit: float = math.inf,
        repeats: int = 3,
        options: Mapping[str, Any] | None = None,
    ) -> Row:
        """The fastest of up to `repeats` cold solves, with `options` added to the runner's own."""
        packed = transport.pack(problem)
        try:
            answer, peak_memory = self._fastest(packed, options or {}, time_limit, repeats)
        except NoAnswer as failure:
            return Row(self._label, failure.status, failure.reason)
        copy = transport.unpack(packed)
        answer.write_to(copy)
        row = _describe(self._label, answer, peak_memory)
        return accuracy.evaluate(copy, row) if row.status in SOLUTION_PRESENT else row

    def _fastest(
        self, packed: bytes, options: Mapping[str, Any], time_limit: float, repeats: int
    ) -> tuple[Answer, int]:
        worker, options = self._ready(), {**self._options, **options}
        best, peak_memory = worker.solve(packed, options, time_limit)
        spent = best.total_time
        with contextlib.suppress(NoAnswer):  # The first answer stands if a repeat fails.
            for _ in range(repeats - 1):
                if spent > REPEAT_SECONDS:
                    break
                answer, _ = worker.solve(packed, options, time_limit)
                spent += answer.total_time
                best = min(best, answer, key=lambda run: run.total_time)
        return best, peak_memory

    def _ready(self) -> Worker:
        if self._worker is not None and self._worker.alive:
            return self._worker
        self._stop()
        if self._solver not in (installed := cp.installed_solvers()):
            raise NoAnswer("not_installed", _how_to_install(self._solver, installed))
        self._worker = Worker(self._memory_limit)
        try:
            if self._warm_up is None:
                warm_up, options = _small_model(), {"solver": self._solver}
            else:
                warm_up, options = self._warm_up, self._options
            self._worker.solve(transport.pack(warm_up), options, WARM_UP_SECONDS)
        except NoAnswer as failure:
            # A solver that merely refuses the warm-up may still take the real problem.
            if not self._worker.alive:
                raise NoAnswer(failure.status, f"{failure.reason} while warming up") from failure
        return self._worker

    def _stop(self) -> None:
        if self._worker is not None:
            self._worker.close()
            self._worker = None


def _how_to_install(solver: str, installed: list[str]) -> str:
    if solver in ("ECOS", "SCS", "CLARABEL", "OSQP", "PIQP"):
        return f"not installed; `pip install {solver.lower()}` adds it"
    if solver in SOLVERS:
        return f'not installed; try `pip install "cvxpy[{solver}]"`'
    return f"not installed; CVXPY has {', '.join(installed)}"


def _describe(label: str, answer: Answer, peak_memory: int) -> Row:
    stats, compile_time = answer.stats, answer.compile_time or 0.0
    if stats is not None and stats.solver_name == PEDI:  # PEDI compiles during its set-up.
        compile_time += stats.setup_time
    return Row(
        label,
        answer.solution.status,
        iterations=None if stats is None or stats.num_iters is None else int(stats.num_iters),
        compile_time=compile_time,
        solve_time=answer.total_time - compile_time,
        total_time=answer.total_time,
        peak_memory=peak_memory,
        extra_stats=stats and stats.extra_stats,
    )


def _small_model() -> cp.Problem:
    z = np.random.default_rng(0).random((12, 12))
    x = cp.Variable(z.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(x - z) + 0.2 * cp.tv(x)))
