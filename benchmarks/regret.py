"""Regret: the processor time and peak memory of `auto`, over those of the best named algorithm.

Each solve runs on one thread, in a fork of a process that has loaded the kernels and built the
model. The best named algorithm is the fastest that ends with a proof. It needs Linux.
"""

import argparse
import contextlib
import ctypes
import gc
import json
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Sequence
from math import inf
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp

from benchmarks import report
from benchmarks.regret_models import SCALES, Case, cases
from pedi_model import precompile
from solver_backend.settings import ALGORITHMS

STUDY = ("pedi", "pdhgm", "dual_fb")  # The paper's algorithms, which `auto` does not aim to beat.
TARGET = 1.5
REPEATS, REPEAT_SECONDS = 3, 0.3  # A short solve is timed by the best of a few.
LEAST_MB = 5.0  # Smaller peaks count as this much: they are mostly pages copied after the fork.
MEMORY_LIMIT = 4 << 30  # Bytes of address space beyond the parent's.


class Run(NamedTuple):
    status: str
    algorithm: str = "-"
    """The name that the solve reported."""
    iterations: int = 0
    seconds: float = inf
    wall_seconds: float = inf
    megabytes: float = inf

    @property
    def is_solved(self) -> bool:
        return self.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)


class Regret(NamedTuple):
    case: Case
    auto: Run
    named: dict[str, Run]

    @property
    def label(self) -> str:
        return self.case.model + (f" x{self.case.scale}" if self.case.scale else "")

    @property
    def best(self) -> str | None:
        solved = [name for name, run in self.named.items() if run.is_solved]
        return min(solved, key=lambda name: self.named[name].seconds, default=None)

    def ratio(self, measure: str) -> float:
        """1 if no named algorithm finishes in time, and inf if `auto` does not solve the model."""
        if not self.auto.is_solved:
            return inf
        best = self.named[self.best] if self.best else self.auto
        return getattr(self.auto, measure) / getattr(best, measure)

    def record(self) -> dict[str, Any]:
        runs = {name: run._asdict() for name, run in {"auto": self.auto, **self.named}.items()}
        case = {"suite": self.case.suite, "model": self.case.model, "scale": self.case.scale}
        ratios = {"time": self.ratio("seconds"), "memory": self.ratio("megabytes")}
        return case | ratios | {"best": self.best, "runs": runs}


def _memory() -> dict[str, int]:
    """The sizes in this process's status file, in bytes."""
    lines = map(str.split, Path("/proc/self/status").read_text().splitlines())
    return {line[0].rstrip(":"): 1024 * int(line[1]) for line in lines if line[-1] == "kB"}


def _solve(case: Case, problem: cp.Problem, algorithm: str, limit: float) -> Run:
    before, wall, start = _memory(), time.perf_counter(), time.process_time()
    try:
        options = {"algorithm": algorithm, "time_limit": limit, "threads": 1}
        problem.solve(solver="PEDI", gp=case.is_geometric, **options)
    except (ValueError, MemoryError, cp.SolverError) as error:  # Mostly: it does not apply.
        return Run(f"{type(error).__name__}: {error}")
    times = time.process_time() - start, time.perf_counter() - wall
    after, stats = _memory(), problem.solver_stats
    # A fork maps its libraries afresh, and those pages are not the solve's.
    peak = max((after["VmHWM"] - after["RssFile"] - before["RssAnon"]) / 1e6, LEAST_MB)
    return Run(problem.status, stats.extra_stats["algorithm"], stats.num_iters, *times, peak)


def _child(pipe: Connection, case: Case, problem: cp.Problem, algorithm: str, limit: float) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (_memory()["VmSize"] + MEMORY_LIMIT,) * 2)
    start, run = time.process_time(), _solve(case, problem, algorithm, limit)
    pipe.send(run)
    # A repeat is spared the page faults of a new fork, but reuses the heap and so hides its peak.
    first = {"megabytes": run.megabytes, "wall_seconds": run.wall_seconds}
    for _ in range(REPEATS - 1):
        if run.seconds < inf and time.process_time() - start < REPEAT_SECONDS:
            again = _solve(case, case.build(), algorithm, limit)
            if again.is_solved and (not run.is_solved or again.seconds < run.seconds):
                pipe.send(run := again._replace(**first))


def forked(case: Case, problem: cp.Problem, algorithm: str, limit: float) -> Run:
    """The last run that a child reports, before it ends or overruns its limit."""
    context, run = multiprocessing.get_context("fork"), Run("killed")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(theirs, case, problem, algorithm, limit))
    child.start()
    theirs.close()
    with ours, contextlib.suppress(EOFError):
        while ours.poll(2 * limit + 1):
            run = ours.recv()
    child.kill()
    child.join()
    return run


def measure(case: Case, names: Sequence[str], time_limit: float) -> Regret:
    """A named algorithm gets the time that `auto` took, since a slower one cannot be the best.

    The one that `auto` reported gets twice that, so that noise leaves a peak to compare with.
    """
    problem = case.build()
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # Free pages in the heap would hide part of a child's peak.
    auto = forked(case, problem, "auto", time_limit)
    limit = min(auto.wall_seconds, time_limit) if auto.is_solved else time_limit
    limits = {name: limit * (2 if name == auto.algorithm else 1) for name in names}
    return Regret(case, auto, {name: forked(case, problem, name, limits[name]) for name in names})


def cells(one: Regret) -> list[str]:
    def described(name: str, run: Run) -> list[str]:
        seconds = f"{run.seconds:.3g} s" if run.is_solved else run.status[:20]
        return [f"{name}, {run.iterations}", seconds, f"{run.megabytes:.0f} MB"]

    best = described(one.best, one.named[one.best]) if one.best else ["none in time", "-", "-"]
    ratios = [f"{one.ratio(measure):.2f}" for measure in ("seconds", "megabytes")]
    return [one.label, *described(one.auto.algorithm, one.auto), *best, *ratios]


def summarise(results: list[Regret]) -> None:
    headings = ["model", "auto, iterations", "time", "peak", "best, iterations", "time", "peak"]
    for suite in dict.fromkeys(one.case.suite for one in results):
        rows = [cells(one) for one in results if one.case.suite == suite]
        report.table(f"Regret: {suite}", [*headings, "time ratio", "memory ratio"], rows)
    for title, measures in (
        ("Time", ["seconds"]),
        ("Memory", ["megabytes"]),
        ("Both", ["seconds", "megabytes"]),
    ):
        ratios = [(max(map(one.ratio, measures)), one.label) for one in results]
        within, (worst, label) = sum(ratio <= TARGET for ratio, _ in ratios), max(ratios)
        report.note(
            f"{title}: {within} of {len(ratios)} ({within / len(ratios):.0%}) are within {TARGET}. "
            f"The worst is {label}, at {worst:.2f}."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="models, or suites such as swept; default: all")
    add("--scales", nargs="+", type=int, choices=SCALES, default=SCALES, help="of swept models")
    add("--public", type=Path, metavar="FOLDER", help="also the problems of benchmarks.public")
    add("--study", action="store_true", help=f"also try {', '.join(STUDY)}")
    add("--time-limit", type=float, default=10.0, help="seconds for auto; default: %(default)s")
    add("--json", type=Path, metavar="FILE", help="write every run to this file")
    args = parser.parse_args()
    listed = [case for case in cases(args.public) if case.scale in (None, *args.scales)]
    known = dict.fromkeys(name for case in listed for name in (case.suite, case.model))
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"unknown name {unknown[0]}; choose from {', '.join(known)}")
    chosen = [case for case in listed if {case.suite, case.model} & set(args.names or known)]
    names = [name for name in ALGORITHMS if name != "auto" and (args.study or name not in STUDY)]

    report.machine()
    precompile.main()
    warnings.simplefilter("ignore")  # CVXPY doubts each answer that a time limit cuts short.
    gc.freeze()  # Otherwise a collection in a child copies every page of the parent's objects.
    results: list[Regret] = []
    for case in chosen:
        results.append(measure(case, names, args.time_limit))
        print("  " + " | ".join(cells(results[-1])), file=sys.stderr, flush=True)
        if args.json:
            args.json.write_text(json.dumps([one.record() for one in results], indent=1))
    summarise(results)


if __name__ == "__main__":
    main()
