"""What the benchmarks share: their settings, one timed solve, and a race against other solvers."""

import argparse
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cvxpy as cp

from benchmarks import report
from examples.images import read_image
from pedi_model.tools.comparison import Row, accuracy
from pedi_model.tools.comparison.runner import Runner

RIVALS = ("CLARABEL", "SCS", "ECOS")
CORRECT = 1e-4  # Relative error in objective and constraints. SCS's defaults aim at about this.


@dataclass(frozen=True)
class Race:
    """PEDI's row, its rivals' rows with the time limit that each had, and any other rows."""

    pedi: Row
    rivals: list[tuple[Row, float]]
    others: list[Row]

    @property
    def best_rival(self) -> Row | None:
        correct = [row for row, _ in self.rivals if is_correct(row)]
        return min(correct, key=lambda row: row.total_time or 0.0, default=None)

    @property
    def rival_time(self) -> float | None:
        """The time to beat. If every rival ran out of time or of memory, the time limit."""
        if self.best_rival:
            return self.best_rival.total_time
        stopped = ("timed_out", "out_of_memory")
        return min((limit for row, limit in self.rivals if row.status in stopped), default=None)

    @property
    def speed_up(self) -> float | None:
        if self.rival_time and self.pedi.total_time and is_correct(self.pedi):
            return self.rival_time / self.pedi.total_time
        return None

    @property
    def verdict(self) -> str:
        bound = "> " if self.speed_up and not self.best_rival else ""
        return bound + report.ratio(self.speed_up, 1)


@dataclass(frozen=True)
class Bench:
    """The settings of a run, from the command line."""

    image: Path | None
    only_pedi: bool
    small: bool
    time_limit: float
    memory_limit: float

    def run(
        self,
        name: str,
        problem: cp.Problem,
        warm_up: cp.Problem,
        solver: str = "PEDI",
        limit: float | None = None,
        **options: Any,
    ) -> Row:
        """Time one solver in a new process, so that the peak memory is this problem's."""
        label = " ".join([solver, *(f"{key}={value}" for key, value in options.items())])
        memory = self.memory_limit * 1e9
        with Runner(solver, options, label=label, warm_up=warm_up, memory_limit=memory) as runner:
            row = runner.run(problem, limit or self.time_limit)
        report.progress(name, row)
        return row

    def race(self, name: str, problem: cp.Problem, warm_up: cp.Problem, *ours: Row) -> Race:
        """Set PEDI's rows against each rival, which is stopped once it cannot be the fastest."""
        rivals: list[Row] = []
        limits: list[float] = []

        def standings() -> Race:
            pedi, *rest = accuracy.rank(problem, [*ours, *rivals])
            others, ranked = rest[: len(ours) - 1], rest[len(ours) - 1 :]
            return Race(pedi, list(zip(ranked, limits, strict=True)), others)

        for solver in () if self.only_pedi else RIVALS:
            leader = standings().best_rival
            limits.append((leader and leader.total_time) or self.time_limit)
            rivals.append(self.run(name, problem, warm_up, solver, limits[-1]))
        return standings()


def is_correct(row: Row) -> bool:
    return row.objective_error is not None and worst_error(row) <= CORRECT


def worst_error(row: Row) -> float:
    return max(row.objective_error or 0.0, row.relative_violation or 0.0)


def timing(row: Row, limit: float) -> str:
    """A table cell for a run that has been ranked."""
    if row.status == "timed_out":
        return f"> {limit:.3g} s"
    wrong = row.objective_error is not None and not is_correct(row)
    return report.seconds(row) + (f" (off by {worst_error(row):.0e})" if wrong else "")


def command_line(
    description: str, choices: Collection[str], time_limit: float
) -> tuple[Bench, list[str]]:
    """The settings, and the names that were chosen (by default, all)."""
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(choices)}; default: all")
    add("--image", type=Path, help="a photograph; default: one that comes with scikit-image")
    add("--only-pedi", action="store_true", help="leave out the other solvers")
    add("--small", action="store_true", help="use tiny sizes, to check that everything runs")
    add("--time-limit", type=float, default=time_limit, help="seconds; default: %(default)s")
    add("--memory-limit", type=float, default=12.0, help="GB; default: %(default)s")
    settings = vars(parser.parse_args())
    names = settings.pop("names") or list(choices)
    if unknown := [name for name in names if name not in choices]:
        parser.error(f"unknown name {unknown[0]}; choose from {', '.join(choices)}")
    try:
        read_image(settings["image"])
    except ValueError as error:
        parser.error(str(error))
    return Bench(**settings), names
