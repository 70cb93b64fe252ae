"""Measurements beside the speed suite: size, memory, threads, small models and start-up."""

import math
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from statistics import median
from unittest import mock

import cvxpy as cp
import numpy as np

from benchmarks import report
from benchmarks.barrier import barrier
from benchmarks.bench import Bench, command_line, timing
from benchmarks.chambolle import against_scikit_image
from benchmarks.suites import build
from benchmarks.workloads import NOISE, TV_WEIGHT, h1_denoise, tv_denoise
from examples.images import noisy
from pedi_model.tools import transport
from pedi_model.tools.comparison import Row, accuracy
from pedi_model.tools.comparison.runner import Runner
from pedi_model.tools.comparison.worker import Worker
from tests.models import KIND, MODELS

H1_WEIGHTS = (2, 10, 25, 50, 100, 300)
COSTS = ["time", "iterations", "peak memory"]


def large_image(bench: Bench) -> None:
    rows, cols = _size(bench, 512, 768)
    problem, warm_up = _denoising(bench, rows, cols)
    race = bench.race("large image", problem, warm_up, bench.run("large image", problem, warm_up))
    report.table(
        f"TV denoising, {rows} x {cols}",
        ["solver", "time", "peak memory", "error in the objective"],
        (
            [r.solver, timing(r, limit), report.megabytes(r), report.error(r.objective_error)]
            for r, limit in [(race.pedi, bench.time_limit), *race.rivals]
        ),
    )
    if race.speed_up:
        report.note(f"Speed-up over the fastest correct rival: {race.verdict}.")


def scikit_image(bench: Bench) -> None:
    against_scikit_image(bench, *_size(bench, 512, 768))


def momentum(bench: Bench) -> None:
    def cells(rows: int, cols: int, weight: float) -> list[object]:
        problem = h1_denoise(bench.image, rows=rows, cols=cols, weight=weight)
        warm_up = build("h1_denoise", bench.image, True)
        ours = bench.run("h1_denoise", problem, warm_up)
        theirs = bench.run("h1_denoise", problem, warm_up, algorithm="recentred")
        ratio = report.ratio(ours.total_time, theirs.total_time)
        costs = [*_costs(ours)[:2], *_costs(theirs)[:2]]
        return [f"{rows} x {cols}", weight, report.stat(ours, "algorithm"), *costs, ratio]

    sizes = [_size(bench, 128, 192), _size(bench, 256, 384)]
    report.table(
        "H1 denoising, by default and with `recentred`",
        ["size", "weight", "algorithm", *COSTS[:2], "`recentred`", "iterations", "ratio of times"],
        (cells(rows, cols, weight) for rows, cols in sizes for weight in H1_WEIGHTS),
    )


def scaling(bench: Bench) -> None:
    sizes = [_size(bench, 256, 384), _size(bench, 810, 1214)]
    small, large = (bench.run("scaling", *_denoising(bench, *size)) for size in sizes)
    report.table(
        "Ten times the pixels",
        ["size", *COSTS],
        [
            ["{} x {}".format(*sizes[0]), *_costs(small)],
            ["{} x {}".format(*sizes[1]), *_costs(large)],
            [
                report.ratio(math.prod(sizes[1]), math.prod(sizes[0])),
                report.ratio(large.total_time, small.total_time),
                report.ratio(large.iterations, small.iterations),
                report.ratio(large.peak_memory, small.peak_memory),
            ],
        ],
    )


def volume(bench: Bench) -> None:
    (side,) = _size(bench, 128)
    row = bench.run("volume", _volume_denoising(side), _volume_denoising(12))
    report.table(
        "Isotropic TV on a volume",
        ["size", *COSTS, "kernel"],
        [[f"{side}^3", *_costs(row), report.stat(row, "kernel")]],
    )


def threads(bench: Bench) -> None:
    rows, cols = _size(bench, 512, 768)
    problem, warm_up = _denoising(bench, rows, cols)
    # In turn, so that both meet the same load.
    with Runner("PEDI", warm_up=warm_up, memory_limit=bench.memory_limit * 1e9) as runner:
        pairs = [
            [runner.run(problem, bench.time_limit, 1, {"threads": count}) for count in (1, 2)]
            for _ in range(3 if bench.small else 21)
        ]
    pairs.sort(key=lambda pair: (pair[0].total_time or 0.0) / (pair[1].total_time or math.inf))
    gains = [report.ratio(one.total_time, two.total_time) for one, two in pairs]
    one, two = accuracy.rank(problem, pairs[len(pairs) // 2])
    report.table(
        f"Threads, on TV denoising at {rows} x {cols}",
        ["threads", *COSTS[:2]],
        [[1, *_costs(one)[:2]], [2, *_costs(two)[:2]]],
    )
    if one.distance is not None and two.distance is not None:
        report.note(
            f"Speed-up: {gains[len(gains) // 2]}, the median of {len(gains)} pairs of solves "
            f"({gains[0]} to {gains[-1]}). "
            f"Relative distance between the answers: {max(one.distance, two.distance):.1e}."
        )


def small_models(bench: Bench) -> None:
    names = [name for name in MODELS if KIND[name] != "refuse"][:: 10 if bench.small else 1]
    with Runner("PEDI") as pedi, Runner("CLARABEL") as clarabel:
        runs = {
            name: [runner.run(MODELS[name](), bench.time_limit, 5) for runner in (pedi, clarabel)]
            for name in names
        }
    report.table(
        "Small models",
        ["model", "PEDI", "algorithm", "CLARABEL", "ratio of times"],
        (
            [
                name,
                report.seconds(ours),
                report.stat(ours, "algorithm"),
                report.seconds(theirs),
                report.ratio(ours.total_time, theirs.total_time),
            ]
            for name, (ours, theirs) in runs.items()
        ),
    )
    ratios = [(a.total_time or math.inf) / b.total_time for a, b in runs.values() if b.total_time]
    report.note(f"Median of PEDI's time over Clarabel's: {median(ratios):.2f}.")


def first_solve(bench: Bench) -> None:
    """What a new process pays to load the kernels, or after installation to compile them."""
    rows = []
    for name in ("tv_denoise", "trend_filter"):
        packed = transport.pack(build(name, bench.image, bench.small))
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
        ):
            subprocess.run([sys.executable, "-c", "import pedi_model"], check=True)
            compiled = len(list(Path(cache).rglob("*.nbc")))
            for state in ("empty", "warm"):
                with closing(Worker(bench.memory_limit * 1e9)) as worker:
                    first, second = (
                        worker.solve(packed, {"solver": "PEDI"})[0].total_time for _ in range(2)
                    )
                rows.append([name, state, *(f"{t:.2f} s" for t in (first, second, first - second))])
    report.table(
        "The first solve in a new process",
        ["model", "Numba's cache", "first solve", "second solve", "extra"],
        rows,
    )
    report.note(f"Kernels compiled by `import pedi_model`: {compiled}.")


def _size(bench: Bench, *sides: int) -> tuple[int, ...]:
    return tuple(side // 8 if bench.small else side for side in sides)


def _costs(row: Row) -> list[object]:
    return [report.seconds(row), row.iterations or "-", report.megabytes(row)]


def _denoising(bench: Bench, rows: int, cols: int) -> tuple[cp.Problem, cp.Problem]:
    """TV denoising at this size, and its warm-up."""
    return tv_denoise(bench.image, rows=rows, cols=cols), build("tv_denoise", bench.image, True)


def _volume_denoising(side: int) -> cp.Problem:
    """A noisy ball in a cube."""
    radius = np.linalg.norm(np.indices((side,) * 3) / side - 0.5, axis=0)
    z = noisy(0.2 + 0.6 * (radius < 0.35), NOISE)
    x = cp.Variable(z.shape)
    neighbours = (x[1:, :-1, :-1], x[:-1, 1:, :-1], x[:-1, :-1, 1:])
    gradient = cp.vstack([cp.vec(shifted - x[:-1, :-1, :-1], order="F") for shifted in neighbours])
    variation = cp.sum(cp.norm(gradient, 2, axis=0))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + TV_WEIGHT * variation))


SECTIONS = {
    section.__name__: section
    for section in (
        large_image, scikit_image, momentum, barrier, scaling, volume, threads, small_models,
        first_solve,
    )
}  # fmt: skip


def main() -> None:
    bench, names = command_line(__doc__, SECTIONS, time_limit=300)
    report.machine()
    for name in names:
        SECTIONS[name](bench)


if __name__ == "__main__":
    main()
