"""TV deblurring of a whole photograph: PEDI's memory, and its time beside PyProximal's."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.signal import fftconvolve

import pedi_model
from benchmarks import report
from benchmarks.applications import shake
from benchmarks.bench import Bench, command_line
from benchmarks.workloads import photograph
from examples.images import noisy

KERNEL, WEIGHT, NOISE = shake(15), 0.002, 0.01
ACCURACY = 1e-4
CROP = (96, 128)  # On which PyProximal's method and steps are chosen.
MOST_PRODUCTS = 800


class Method(NamedTuple):
    """One of PyProximal's, with its step. `other` scales the differences, or counts inner steps."""

    name: str
    tau: float
    other: float


METHODS = [
    *(Method("PrimalDual", *steps) for steps in product((2, 3, 4, 6, 9), (0.25, 0.35, 0.7))),
    *(Method("PrimalDual with the prox of the fit", tau, 3) for tau in (5, 15)),
    *(Method("ADMML2", tau, 3) for tau in (8, 25)),
]


class Run(NamedTuple):
    seconds: float
    iterations: int
    has_arrived: bool


def blurred(clean: np.ndarray) -> np.ndarray:
    return noisy(fftconvolve(clean, KERNEL, "same"), NOISE)


def deblurring(z: np.ndarray) -> cp.Problem:
    x = cp.Variable(z.shape)
    misfit = pedi_model.convolve(KERNEL, x, mode="same") - z
    return cp.Problem(cp.Minimize(cp.sum_squares(misfit) / 2 + WEIGHT * cp.tv(x)))


def with_pedi(z: np.ndarray, goal: float) -> Run:
    """All of a solve that stops at the first iteration to reach the goal, found beforehand."""
    search = deblurring(z)
    search.solve(solver="PEDI", check_every=2, callback=lambda now: now.objective <= goal)
    problem, start = deblurring(z), time.process_time()
    problem.solve(solver="PEDI", threads=1, max_iters=search.solver_stats.num_iters + 1)
    seconds = time.process_time() - start
    return Run(seconds, problem.solver_stats.num_iters, problem.objective.value <= goal)


def with_pyproximal(z: np.ndarray, goal: float, method: Method) -> Run:
    """The time up to the goal, without that of evaluating the objective."""
    (m, n), iterations, seconds = z.shape, 0, 0.0
    down, across = (sp.eye_array(k - 1, k, k=1) - sp.eye_array(k - 1, k) for k in z.shape)
    parts = [sp.kron(down, sp.eye_array(n - 1, n)), sp.kron(sp.eye_array(m - 1, m), across)]
    D = sp.csr_array(sp.vstack(parts))

    def watch(x: np.ndarray) -> None:
        nonlocal iterations, seconds, start
        iterations, seconds = iterations + 1, seconds + time.process_time() - start
        if iterations % 4 == 0:
            misfit = fftconvolve(x.reshape(z.shape), KERNEL, "same") - z
            if np.sum(misfit**2) / 2 + WEIGHT * np.hypot(*(D @ x).reshape(2, -1)).sum() <= goal:
                raise StopIteration
        start = time.process_time()

    solve, start = _solver(z, D, method), time.process_time()
    with suppress(StopIteration):
        solve(watch)
        return Run(seconds, iterations, False)
    return Run(seconds, iterations, True)


def _solver(z: np.ndarray, D: sp.csr_array, method: Method) -> Callable[[Callable], object]:
    import pylops  # Here, so that they take no memory beside PEDI.
    from pyproximal import L2, L21, Box, VStack
    from pyproximal.optimization.primal import ADMML2
    from pyproximal.optimization.primaldual import PrimalDual

    offset = tuple(k // 2 for k in KERNEL.shape)
    B, b = pylops.signalprocessing.Convolve2D(z.shape, KERNEL, offset, method="fft"), z.ravel()
    name, tau, other = method
    if name == "PrimalDual":
        K = pylops.VStack([B, pylops.MatrixMult(other * D)])
        g = VStack([L2(b=b), L21(2, sigma=WEIGHT / other)], nn=[b.size, D.shape[0]])
        mu = 0.97 / (tau * max(1, 8 * other**2))  # The two blocks peak at opposite frequencies.
        return lambda watch: PrimalDual(
            Box(), g, K, b, tau, mu, niter=MOST_PRODUCTS, callback=watch
        )
    K, g, inner = pylops.MatrixMult(D), L21(2, sigma=WEIGHT), int(other)
    count = MOST_PRODUCTS // (2 * inner)
    if name == "ADMML2":
        return lambda watch: ADMML2(g, B, b, K, b, tau, count, callback=watch, iter_lim=inner)
    f = L2(Op=B, b=b, niter=inner, warm=True, x0=b.copy())
    return lambda watch: PrimalDual(f, g, K, b, tau, 1 / (8 * tau), niter=count, callback=watch)


def best_method(clean: np.ndarray) -> Method:
    middle = (
        slice(max(n - k, 0) // 2, (n + k) // 2) for n, k in zip(clean.shape, CROP, strict=True)
    )
    z = blurred(clean[tuple(middle)])
    goal = deblurring(z).solve(solver="PEDI") * (1 + ACCURACY)
    runs = {method: with_pyproximal(z, goal, method) for method in METHODS}
    for method, run in runs.items():  # Times this short are noisy, so one method's go by its count.
        pace = min(r.seconds / r.iterations for m, r in runs.items() if m.name == method.name)
        runs[method] = run._replace(seconds=pace * run.iterations)
    return min(runs, key=lambda method: (not runs[method].has_arrived, runs[method].seconds))


def race(bench: Bench, clean: np.ndarray, optimum: float) -> None:
    z, goal = blurred(clean), optimum * (1 + ACCURACY)
    runs = {"PEDI": with_pedi(z, goal)}
    if not bench.only_pedi:
        method = best_method(clean)
        label = f"PyProximal's {method.name}, tau = {method.tau}, {method.other}"
        runs[label] = with_pyproximal(z, goal, method)
    report.table(
        f"Processor time to an objective within {ACCURACY:.0e}",
        ["solver", "time", "iterations", "time over PEDI's"],
        (
            [
                name,
                "> " * (not run.has_arrived) + f"{run.seconds:.3g} s",
                run.iterations,
                report.ratio(run.seconds, runs["PEDI"].seconds),
            ]
            for name, run in runs.items()
        ),
    )


def main() -> None:
    bench, chosen = command_line(__doc__, ["solve", "race"], time_limit=300)
    report.machine()
    clean = photograph(bench.image, *((32, 48) if bench.small else (512, 768)))
    z = blurred(clean)
    row = bench.run("deblurring", deblurring(z), deblurring(z[:32, :48]))
    report.table(
        f"TV deblurring, {z.shape[0]} x {z.shape[1]}, with a 15 x 15 kernel",
        ["status", "time", "iterations", "peak memory of the process"],
        [[row.status, report.seconds(row), row.iterations, report.megabytes(row)]],
    )
    if "race" in chosen and row.status == "optimal" and row.objective is not None:
        race(bench, clean, row.objective)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # Of solves stopped on purpose.
    main()
