"""PEDI and Clarabel on public test problems whose optimal values are known.

The folder holds Maros-Meszaros (.mat) and CBLIB (.cbf.gz) files, at any depth, and `optima.json`.
That maps file names to optimal values in two groups: "agreed", where two interior-point solvers
agree, and "hard", which Clarabel and SCS both miss.
"""

import argparse
import json
import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

from benchmarks import report
from benchmarks.public_sets import load
from pedi_model.tools.comparison import Row
from pedi_model.tools.comparison.runner import Runner

SOLVED = 1e-5
WRONG = 1e-3


@dataclass(frozen=True)
class Attempt:
    row: Row
    optimum: float

    @property
    def error(self) -> float | None:
        if self.row.objective is None:
            return None
        return abs(self.row.objective - self.optimum) / max(1.0, abs(self.optimum))

    def within(self, tolerance: float) -> bool:
        errors = (self.error, self.row.relative_violation)
        return all(error is not None and error <= tolerance for error in errors)

    @property
    def solved(self) -> bool:
        return self.row.status == "optimal" and self.within(SOLVED)

    @property
    def misleading(self) -> bool:
        """Whether it makes a false claim, which is worse than giving up."""
        if self.row.status == "optimal":
            return not self.within(WRONG)
        return self.row.status.startswith(("infeasible", "unbounded"))

    def cells(self) -> list[str]:
        error = report.error(self.error) + ("" if self.solved else " (missed)")
        return [report.seconds(self.row), error, report.error(self.row.relative_violation)]


def print_group(group: str, solvers: list[str], results: dict[str, list[Attempt]]) -> None:
    headings = [heading for solver in solvers for heading in (solver, "error", "violation")]
    report.table(
        f"Public problems: {group}",
        ["problem", *headings],
        ([name, *(cell for a in tried for cell in a.cells())] for name, tried in results.items()),
    )
    for solver, attempts in zip(solvers, zip(*results.values(), strict=True), strict=True):
        report.note(
            f"{solver} solves {sum(a.solved for a in attempts)} of {len(attempts)} to "
            f"{SOLVED:.0e}. False statuses: {sum(a.misleading for a in attempts)}."
        )
    common = [attempts for attempts in results.values() if all(a.solved for a in attempts)]
    if len(solvers) == 2 and common:
        times = [[a.row.total_time or math.nan for a in attempts] for attempts in common]
        mean = geometric_mean(ours / theirs for ours, theirs in times)
        report.note(
            f"On the {len(common)} that both solve, PEDI takes {mean:.2f} times as long as "
            "Clarabel (geometric mean)."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="the folder of problems")
    add("names", nargs="*", metavar="NAME", help="problems (QAFIRO) or groups (hard); default: all")
    add("--only-pedi", action="store_true", help="leave out Clarabel")
    add("--disguise", type=int, metavar="SEED", help="rescale, permute and repeat rows and columns")
    add("--time-limit", type=float, default=30.0, help="seconds; default: %(default)s")
    args = parser.parse_args()
    try:
        optima = json.loads((args.data / "optima.json").read_text())
    except (OSError, ValueError) as error:
        parser.error(f"cannot read optima.json in {args.data}: {error}")
    paths = {path.name: path for path in args.data.rglob("*")}
    listed = [(group, file.split(".")[0], file) for group in optima for file in optima[group]]
    if unknown := set(args.names).difference(*listed):
        parser.error(f"optima.json does not list {', '.join(sorted(unknown))}")
    chosen = [names for names in listed if not args.names or set(names) & set(args.names)]
    if missing := [file for _, _, file in chosen if file not in paths]:
        parser.error(f"{args.data} lacks {', '.join(missing)}")

    report.machine()
    solvers = ["PEDI"] if args.only_pedi else ["PEDI", "CLARABEL"]
    results: dict[str, dict[str, list[Attempt]]] = {}
    with ExitStack() as stack:
        runners = [stack.enter_context(Runner(solver)) for solver in solvers]
        for group, name, file in chosen:
            problem = load(paths[file], args.disguise)
            rows = [runner.run(problem, args.time_limit) for runner in runners]
            results.setdefault(group, {})[name] = [Attempt(r, optima[group][file]) for r in rows]
            for row in rows:
                report.progress(name, row)
    for group, attempts in results.items():
        print_group(group, solvers, attempts)
    report.note("The error is in the objective: relative, or absolute for an optimum below one.")


if __name__ == "__main__":
    main()
