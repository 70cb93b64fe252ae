"""Large grids: memory, threads, Dask workers, and the sweep against the memory's bandwidth.

    python -m benchmarks.scale [NAME ...] [--image PHOTO]

Each measurement runs in a new process. Those of time need a quiet machine with two cores.
"""

import argparse
import contextlib
import resource
import runpy
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import prod
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any

import cvxpy as cp
import numpy as np
import psutil
from PIL import Image

import pedi_model
from benchmarks import report
from benchmarks.workloads import TV_WEIGHT, photograph, tv_denoise
from solver_backend import denoise_tv
from solver_backend.distributed.cuts import Outline, cut
from solver_backend.distributed.tile import Tile
from solver_backend.kernels.threads import using_threads

Rows = list[tuple[str, str, str]]
"""What was measured, its value, and the target."""

LARGE = {"rows": 2000, "cols": 3000}
REPEATS = 3
STORED_SHAPE, STORED_WORKERS, WORKER_BYTES = (1024, 128, 128), 4, 800e6


def phantom(points: list[Any], seed: int = 0) -> np.ndarray:
    """A lattice of balls under noise, at the given open mesh of indices."""
    inside = sum((one % 64 - 32.0) ** 2 for one in points) < 24**2
    return 0.2 + 0.6 * inside + np.random.default_rng(seed).normal(0, 0.1, inside.shape)


def volume_problem(shape: tuple[int, ...]) -> cp.Problem:
    z, x = phantom(np.indices(shape, sparse=True)), cp.Variable(shape)
    ahead = (x[1:, :-1, :-1], x[:-1, 1:, :-1], x[:-1, :-1, 1:])
    gradient = cp.vstack([cp.vec(one - x[:-1, :-1, :-1], order="F") for one in ahead])
    tv = cp.sum(cp.norm(gradient, 2, axis=0))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + TV_WEIGHT / 2 * tv))


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (sys.platform == "darwin" or 1024)


def timed(problem: cp.Problem, **options: Any) -> float:
    began = time.perf_counter()
    problem.solve(solver="PEDI", warm_start=False, **options)
    assert problem.status == "optimal", problem.status
    return time.perf_counter() - began


def ended(problem: cp.Problem, seconds: float) -> str:
    return f"{problem.status} after {problem.solver_stats.num_iters} iterations, {seconds:.3g} s"


@contextlib.contextmanager
def local_cluster(workers: int, **options: Any) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    options |= {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        yield client


def image_memory(image: Path | None) -> Rows:
    timed(tv_denoise(image))
    before = psutil.Process().memory_info().rss
    problem = tv_denoise(image, rows=3000, cols=3000)
    seconds = timed(problem)
    growth = (peak_bytes() - before) / 3000**2
    return [
        ("3000 x 3000: growth of the process, with the data", f"{growth:.0f} B a pixel", "150"),
        ("", ended(problem, seconds), ""),
    ]


def colour_memory(image: Path | None) -> Rows:
    examples = Path(__file__).parents[1] / "examples"
    sys.path.insert(0, str(examples))
    pixels = np.uint8(255 * photograph(image, 3000, 4000, colour=True))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Image.fromarray(pixels).save("photo.jpg")
        sys.argv[1:], began = ["photo.jpg"], time.perf_counter()
        with contextlib.redirect_stdout(sys.stderr):
            runpy.run_path(str(examples / "denoise.py"), run_name="__main__")
    result = f"{peak_bytes() / 1e9:.2f} GB, {time.perf_counter() - began:.3g} s"
    return [("`denoise.py` on 12 megapixels in colour: peak", result, "6 GB")]


def volume_memory(image: Path | None) -> Rows:
    seconds = timed(problem := volume_problem((256, 256, 256)))
    return [
        ("256^3: peak", f"{peak_bytes() / 1e9:.2f} GB", "3 GB"),
        ("", ended(problem, seconds), ""),
    ]


def threads(image: Path | None) -> Rows:
    rows: Rows = []
    for size, repeats in (({"rows": 512, "cols": 768}, 21), (LARGE, REPEATS)):
        problem, ratios = tv_denoise(image, **size), []
        (x,) = problem.variables()
        for _ in range(repeats):
            one, answer = timed(problem, threads=1), x.value
            ratios.append(one / timed(problem, threads=2))
        rows += [
            (f"{x.shape}: one thread", ended(problem, one), ""),
            ("two threads, median speed-up", f"{median(ratios):.2f}x", "1.5x"),
            ("largest change in x", f"{np.abs(x.value - answer).max():.1e}", "0"),
        ]
    return rows


def workers(image: Path | None) -> Rows:
    alone, tiled = (tv_denoise(image, **LARGE) for _ in range(2))
    with local_cluster(2) as client:
        for options in ({}, {"client": client}):
            timed(tv_denoise(image), **options)
        times = [(timed(alone, threads=1), timed(tiled, client=client)) for _ in range(REPEATS)]
        sent = sum(
            client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values()
        )
    return [
        ("2000 x 3000: one thread", ended(alone, times[-1][0]), ""),
        ("two workers", ended(tiled, times[-1][1]), "optimal"),
        ("median speed-up", f"{median(one / two for one, two in times):.2f}x", "1.3x"),
        ("relative change in the value", f"{abs(tiled.value / alone.value - 1):.1e}", "1e-6"),
        ("sent by workers in a solve, with the answer", f"{sent / REPEATS / 1e6:.0f} MB", ""),
    ]


def zarr_to_zarr(image: Path | None) -> Rows:
    import dask.array as da

    def block(block_info: Any) -> np.ndarray:
        box = [slice(*ends) for ends in block_info[None]["array-location"]]
        return phantom(np.ogrid[*box], seed=[one.start for one in box]).astype(np.float32)

    history = pedi_model.History()
    chunks = da.empty(STORED_SHAPE, chunks=(64, 128, 128)).chunks
    with (
        tempfile.TemporaryDirectory() as folder,
        local_cluster(STORED_WORKERS, memory_limit=WORKER_BYTES) as client,
    ):
        da.map_blocks(block, chunks=chunks, dtype=np.float32).to_zarr(f"{folder}/in")
        first, began = set(client.nthreads()), time.perf_counter()
        data = da.from_zarr(f"{folder}/in")
        denoise_tv(data, TV_WEIGHT / 2, client=client, callback=history).to_zarr(f"{folder}/out")
        seconds, lost = time.perf_counter() - began, len(first - set(client.nthreads()))
        most = max(client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss).values())
    last, need = history.records[-1], 59 * prod(STORED_SHAPE)
    return [
        (f"{STORED_SHAPE}: data, iterates and answer", f"{need / 1e6:.0f} MB", ""),
        (
            f"peak of {STORED_WORKERS} workers",
            f"{most * 1024 / 1e6:.0f} MB",
            f"{WORKER_BYTES / 1e6:.0f} MB",
        ),
        ("workers lost", str(lost), ""),
        ("gap", f"{last['gap']:.1e} after {last['iteration']} iterations, {seconds:.3g} s", "1e-6"),
        ("peak of the client, with the scheduler", f"{peak_bytes() / 1e6:.0f} MB", "500 MB"),
    ]


def best_time(call: Callable[[], Any]) -> float:
    """Processor time, which other work on the machine disturbs least."""
    times = []
    for _ in range(REPEATS + 1):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times)


def bandwidth(image: Path | None) -> Rows:
    """An iteration must read the data and read and write the iterates, unless they are cached."""
    a, b = np.ones((2, 30_000_000))
    rate = 3 * a.nbytes / best_time(lambda: np.add(a, b, out=a))
    rows = [("memory, by `a += b` on one thread", f"{rate / 1e9:.1f} GB/s", "")]
    steps = np.tile([0.08, 0.0, 1.0, 1.0, 1.5, 1.5], (16, 1))
    for problem in (tv_denoise(image, **LARGE), volume_problem((192, 192, 192))):
        tile = Tile.of(form := pedi_model.canonicalize(problem))
        state, shape = tile.start(np.zeros(1)), problem.variables()[0].shape
        with using_threads(1):
            each = best_time(partial(tile.advance, state, steps)) / len(steps)
        copy = best_time(partial(tile.with_halo, state, None, None))
        moved = tile.__sizeof__() + 2 * sum(vectors.nbytes for vectors in state.iterates)
        depth = cut(Outline.of(tile), 2, np.inf).depth
        rows += [
            (f"{shape}: an iteration", f"{1e9 * each / form.size:.2f} ns an entry", ""),
            ("its bytes a second, as a share of that", f"{moved / each / rate:.0%}", ""),
            (f"the copy before a round of {depth}", f"{copy / each:.1f} iterations", ""),
        ]
    return rows


MEASUREMENTS = {
    "image": image_memory,
    "colour": colour_memory,
    "volume": volume_memory,
    "threads": threads,
    "workers": workers,
    "zarr": zarr_to_zarr,
    "bandwidth": bandwidth,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(MEASUREMENTS)}")
    parser.add_argument("--image", type=Path, help="default: a sample photograph")
    args = parser.parse_args()
    if unknown := set(args.names) - set(MEASUREMENTS):
        parser.error(f"unknown names: {', '.join(unknown)}")
    report.machine()
    for name in args.names or MEASUREMENTS:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            rows = process.submit(MEASUREMENTS[name], args.image).result()
        report.table(name, ["what", "measured", "target"], rows)


if __name__ == "__main__":
    main()
