"""Small models in exponential and power cones that match no rule: PEDI against Clarabel."""

import argparse
import time
from collections.abc import Callable
from statistics import median

import cvxpy as cp
import numpy as np

import pedi_model  # noqa: F401
from benchmarks import report
from benchmarks.gallery import GALLERY, GEOMETRIC

SOLVERS = ("PEDI", "CLARABEL")
TARGET = 3


def first_solve(
    build: Callable[..., cp.Problem], seed: int, solver: str
) -> tuple[float, float, int]:
    """The seconds, the value and the iterations of `prob.solve` on a fresh problem."""
    problem, start = build(np.random.default_rng(seed)), time.perf_counter()
    problem.solve(solver=solver, gp=build in GEOMETRIC)
    value = problem.value if problem.status == "optimal" else np.nan
    return time.perf_counter() - start, value, problem.solver_stats.num_iters


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="default: %(default)s")
    seeds, rows, ratios = range(parser.parse_args().seeds), [], []
    report.machine()
    for build in GALLERY:
        # The least of three also leaves out the loading of kernels.
        runs = [[[first_solve(build, s, one) for one in SOLVERS] for s in seeds] for _ in range(3)]
        seconds, values, iterations = np.min(runs, axis=0).T
        ours, theirs = np.median(seconds, axis=1)
        ratios.append(ours / theirs)
        times = [f"{1e3 * ours:.1f} ms", f"{1e3 * theirs:.1f} ms", f"{ratios[-1]:.2f}"]
        counts = " and ".join(f"{count:.0f}" for count in np.median(iterations, axis=1))
        difference = report.error(np.abs(values[0] / values[1] - 1).max())
        rows.append([build.__name__, *times, counts, difference])
    headings = ["model", *SOLVERS, "ratio", "iterations", "difference in value"]
    report.table("Median wall time of `prob.solve`", headings, rows)
    report.note(f"The median ratio is {median(ratios):.2f}, and the target is at most {TARGET}.")


if __name__ == "__main__":
    main()
