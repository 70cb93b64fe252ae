"""Models of four portfolio libraries, each with PEDI and with Clarabel. Fails if any disagree."""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import geometric_mean
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np

import pedi_model
from benchmarks import report
from benchmarks.library_models import LIBRARIES, Model

RELATIVE, ABSOLUTE = 1e-5, 1e-7  # Ten times PEDI's tolerance, and ten times Clarabel's.


@dataclass
class Run:
    """What each call of `Problem.solve` gave, since libraries hide failures and fall back."""

    values: list[float] = field(default_factory=list)
    seconds: float = 0.0
    failure: str = ""


def run(model: Model, solver: str) -> Run:
    outcome, solve = Run(), cp.Problem.solve

    def recording_solve(problem: cp.Problem, **options: Any) -> float:
        start = time.perf_counter()
        try:
            outcome.values.append(solve(problem, **options))
        except cp.SolverError as error:
            outcome.failure = str(error)[:60]
            raise
        outcome.seconds += time.perf_counter() - start
        if problem.status != cp.OPTIMAL or problem.solver_stats.solver_name != solver:
            outcome.failure = f"{problem.status} by {problem.solver_stats.solver_name}"
        return problem.value

    with mock.patch.object(cp.Problem, "solve", recording_solve), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model(solver)
        except Exception as error:
            outcome.failure = outcome.failure or f"{type(error).__name__}: {error}"[:60]
    return outcome


def verdict(ours: Run, theirs: Run) -> str:
    if theirs.failure:
        return f"Clarabel: {theirs.failure}. PEDI: {ours.failure or 'solved'}"
    if ours.failure or len(ours.values) != len(theirs.values):
        return f"FAILS: {ours.failure}"
    close = np.allclose(ours.values, theirs.values, RELATIVE, ABSOLUTE)
    return "agrees" if close else f"FAILS: {ours.values[-1]:.9g}, not {theirs.values[-1]:.9g}"


def races(library: str, pattern: str) -> Iterator[tuple[str, Run, Run]]:
    for name, model in LIBRARIES[library]():
        if pattern in f"{library} {name}":
            print(f"  {library}, {name}", file=sys.stderr, flush=True)
            yield name, run(model, pedi_model.PEDI), run(model, "CLARABEL")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="part of a model's name")
    pattern, failed = parser.parse_args().pattern, False
    report.machine()
    for library in LIBRARIES:
        rows, gains = [], []
        for name, ours, theirs in races(library, pattern):
            rows.append([name, f"{ours.seconds:.3g} s", f"{theirs.seconds:.3g} s"])
            rows[-1].append(word := verdict(ours, theirs))
            gains += [theirs.seconds / ours.seconds] if word == "agrees" else []
            failed |= word.startswith("FAILS")
        report.table(library, ["model", "PEDI", "Clarabel", "objective"], rows)
        if gains:
            gain = report.ratio(geometric_mean(gains), 1)
            report.note(f"{len(gains)} of {len(rows)} agree. Geometric mean of speed-ups: {gain}.")
    sys.exit(failed)


if __name__ == "__main__":
    main()
