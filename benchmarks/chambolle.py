"""PEDI against scikit-image's `denoise_tv_chambolle`, on the same model at the same accuracy."""

import time

import cvxpy as cp
import numpy as np
from skimage.restoration import denoise_tv_chambolle

from benchmarks import report
from benchmarks.bench import Bench
from benchmarks.workloads import NOISE, TV_WEIGHT, photograph
from examples.images import noisy
from pedi_model.tools.comparison import Row, accuracy

ACCURACY = 1e-4


def neumann_tv(z: np.ndarray) -> cp.Problem:
    """scikit-image's model: unlike `cp.tv`, it counts differences along the last row and column."""
    x = cp.Variable(z.shape)
    variation = cp.tv(x) + cp.tv(x[-1, :]) + cp.tv(x[:, -1])
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + TV_WEIGHT * variation))


def against_scikit_image(bench: Bench, rows: int, cols: int) -> None:
    z = noisy(photograph(bench.image, rows, cols), NOISE)
    problem, warm_up = neumann_tv(z), neumann_tv(z[:32, :48])
    reference = bench.run("Neumann TV", problem, warm_up, eps=ACCURACY / 1000)
    if reference.status != "optimal" or reference.objective is None:
        report.note(f"No reference optimum for scikit-image: {reference.status}.")
        return
    runs = [bench.run("Neumann TV", problem, warm_up, eps=ACCURACY)]
    if not bench.only_pedi:
        runs.append(_shortest_run(problem, z, reference.objective, bench.time_limit))
    report.table(
        f"TV denoising with Neumann boundaries, {rows} x {cols}, to within {ACCURACY:.0e}",
        ["solver", "time", "iterations", "error in the objective", "time over PEDI's"],
        (
            [
                row.solver,
                report.seconds(row),
                row.iterations,
                report.error(row.objective_error),
                report.ratio(row.total_time, runs[0].total_time),
            ]
            for row in accuracy.rank(problem, [reference, *runs])[1:]
        ),
    )


def _shortest_run(problem: cp.Problem, z: np.ndarray, optimum: float, time_limit: float) -> Row:
    """The run with about the fewest iterations that is accurate enough.

    The function's own stopping rule does not measure accuracy, so the count is found by search.
    """

    def run(iterations: int) -> Row:
        start = time.perf_counter()
        answer = denoise_tv_chambolle(z, TV_WEIGHT, eps=0, max_num_iter=iterations)
        elapsed = time.perf_counter() - start
        problem.variables()[0].value = answer
        reached = problem.objective.value <= optimum * (1 + ACCURACY)
        status = "optimal" if reached else "user_limit"
        row = Row("scikit-image", status, iterations=iterations, total_time=elapsed)
        report.progress(f"{iterations} iterations", row)
        return accuracy.evaluate(problem, row)

    too_few, enough = 0, 64
    while (best := run(enough)).status != "optimal":
        if 2 * (best.total_time or 0.0) > time_limit:
            return best
        too_few, enough = enough, 2 * enough
    while enough - too_few > max(1, enough // 10):
        middle = (too_few + enough) // 2
        if (trial := run(middle)).status == "optimal":
            best, enough = trial, middle
        else:
            too_few = middle
    return best
