"""
A race against SCS
==================

Denoise a photograph with PEDI, then race SCS on a copy small enough for SCS to finish.
"""

import time

import numpy as np
from denoise import command_line, denoising_problem
from images import noisy, psnr, shrink, to_grey
from pictures import panels, save, show

import pedi_model
from pedi_model.tools.comparison import Row

RACE_SIDE = 128


def race(clean: np.ndarray, sigma: float, weight: float) -> None:
    z = noisy(clean, sigma)
    problem, _ = denoising_problem(z, weight)
    table = pedi_model.compare(problem, solvers=("PEDI", "SCS"), time_limit=120)
    print(f"\nA grey copy of {z.shape[0]} x {z.shape[1]} pixels:\n\n{table}\n")
    for row in table:
        if row.point is not None:
            quality = psnr(row.point.reshape(z.shape), clean)
            print(f"{row.solver:<5} {row.total_time:7.3f} s, {gap(row)}, PSNR {quality:.2f} dB")


def gap(row: Row) -> str:
    """The relative duality gap that the solver reports."""
    stats = row.extra_stats
    relative = stats["gap"] if row.solver == "PEDI" else stats["info"]["gap"] / (row.objective or 1)
    return f"gap {relative:.1e}"


def main() -> None:
    clean, sigma, weight = command_line(__doc__)
    print("The first run after installation also compiles PEDI's kernels.")
    race(shrink(to_grey(clean), RACE_SIDE), sigma, weight)

    z = noisy(clean, sigma)
    problem, answer = denoising_problem(z, weight)
    history = pedi_model.History()
    print(f"\nThe whole image, {' x '.join(map(str, z.shape))}:")
    start = time.perf_counter()
    problem.solve(solver="PEDI", callback=history, check_every=10)
    seconds = time.perf_counter() - start
    before, after = psnr(z, clean), psnr(answer(), clean)
    print(
        f"PEDI  {seconds:7.3f} s, gap {problem.solver_stats.extra_stats['gap']:.1e}, "
        f"PSNR {after:.2f} dB (from {before:.2f} dB), {problem.status}\n"
    )

    figure, (left, middle, right) = panels(3)
    show(left, z, f"before, {before:.1f} dB")
    show(middle, answer(), f"after, {after:.1f} dB")
    history.plot(right)
    right.set_title(f"convergence, {seconds:.2f} s")
    save(figure, "demo")


if __name__ == "__main__":
    main()
