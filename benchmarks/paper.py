"""Rerun the experiments of Valkonen, "Interior-proximal primal-dual methods", Section 5.

    python -m benchmarks.paper [image] [--iterations N] [--sizes low high]

Both problems are min |x - z|^2 / 2 + alpha R(x), with R = |D x|_{2,1} (TV) or |D x|_2 (H1).
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from PIL import Image

from benchmarks import report
from benchmarks.workloads import neumann_gradient
from examples.images import noisy, read_image, to_grey
from examples.pictures import save
from solver_backend import Ball, Block, Form, Progress, Quadratic, solve

NOISE = 29.6 / 255
SHAPES = {"low": (128, 192), "high": (512, 768)}
ALPHA = {"TV": 0.01, "H1": 5.0}  # At low resolution. It grows with the side of the image.
MEASURES = ("gap", "target", "value")
THRESHOLDS = {"TV": (-50, -50, -50), "H1": (-150, -100, -100)}  # In decibels.
MARGIN = 30  # Decibels by which the target's certified errors lie below the thresholds.
TARGET_OPTIONS = {"TV": {"eps": 1e-8}, "H1": {"algorithm": "dual_fb", "eps": 1e-13}}

PUBLISHED = {
    ("TV", "low"): {"pdhgm": "4 / 30 / 27", "pedi": "16 / 270 / 280", "dual_fb": "12 / 6 / 9"},
    ("TV", "high"): {"pdhgm": "4 / 34 / 13", "pedi": "86 / - / 400", "dual_fb": "14 / 21 / 12"},
    ("H1", "low"): {"pdhgm": "360 / - / 180", "pedi": "120 / 87 / 54", "dual_fb": "44 / 43 / 22"},
    ("H1", "high"): {"pdhgm": "380 / - / 120", "pedi": "51 / 39 / 24", "dual_fb": "17 / 18 / 8"},
}
STARTS = {"zero": "0", "argmin": "z"}
RUNS = [(algorithm, start) for algorithm in ("pdhgm", "pedi", "dual_fb") for start in STARTS]
RUNS.append(("recentred", "argmin"))


def resized(image: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Bicubic scaling that neither rounds nor clips."""
    picture = Image.fromarray(image.astype(np.float32))
    return np.asarray(picture.resize(shape[::-1], Image.Resampling.BICUBIC), dtype=float)


def decibels(ratio: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(ratio), 1e-20))


@dataclass(frozen=True)
class Curve:
    """The three measures of one run in decibels, with a row for each iteration from the first."""

    algorithm: str
    start: str
    values: np.ndarray

    def counts(self, thresholds: tuple[int, ...]) -> list[int | None]:
        """The first iteration at which each measure is within its threshold."""
        return [
            int(met.argmax()) + 1 if met.any() else None for met in (self.values <= thresholds).T
        ]


class Experiment:
    """One denoising problem, and a solution of it that is certified to `MARGIN`."""

    def __init__(self, model: str, z: np.ndarray, alpha: float) -> None:
        self.z, self.thresholds = z.ravel(), THRESHOLDS[model]
        D = sp.vstack(neumann_gradient(*z.shape), format="csr")
        balls = Ball(2, z.size, alpha) if model == "TV" else Ball(2 * z.size, 1, alpha)
        self.form = Form(Quadratic(z.size, weight=1.0, centre=self.z), [Block(D, balls)])
        self.target = solve(self.form, **TARGET_OPTIONS[model])
        self.certified = self._certified_errors(D, balls)
        if (self.certified > np.array(self.thresholds[1:]) - MARGIN).any():
            raise RuntimeError(f"The {model} target is certified to only {self.certified} dB.")

    def _certified_errors(self, D: sp.csr_array, balls: Ball) -> np.ndarray:
        """Bounds on the target's own distance and value, from a gap worked out here afresh."""
        x, g = self.target.x, (D @ self.target.x).reshape(balls.dim, -1)
        y = self.target.y[0].reshape(g.shape)
        y = y / np.maximum(1, np.linalg.norm(y, axis=0) / balls.radius)
        slack = balls.radius * np.linalg.norm(g, axis=0) - (g * y).sum(axis=0)
        gap = np.abs(slack).sum() + np.square(x - self.z + D.T @ y.ravel()).sum() / 2
        gap += np.finfo(float).eps * self.target.objective
        return decibels(np.array([np.sqrt(2 * gap / (x @ x)), gap / self.target.objective]))

    def curve(self, algorithm: str, start: str, iterations: int) -> Curve:
        """Run until each measure has been well within its threshold, or to `iterations`."""
        x_hat, best = self.target.x, self.target.objective
        # At y = 0 the dual objective is zero, so the first gap is the first value.
        first_gap = self.form.objective(self.z if start == "argmin" else 0 * self.z)
        x_size, rows = np.linalg.norm(x_hat), []
        is_open = np.ones(len(MEASURES), bool)

        def record(now: Progress) -> bool:
            gap, distance = now.gap * now.objective, np.linalg.norm(now.x - x_hat)
            ratios = [gap / first_gap, distance / x_size, now.objective / best - 1]
            rows.append(decibels(np.array(ratios)))
            is_open[rows[-1] + MARGIN / 3 <= self.thresholds] = False
            return not is_open.any()

        if algorithm == "recentred":  # Checks alter its steps, so each point is a solve of its own.
            for count in range(1, iterations + 1):
                if record(self._run(algorithm, start, count)):
                    break
        else:
            self._run(algorithm, start, iterations, check_every=1, callback=record)
        return Curve(algorithm, start, np.array(rows))

    def seconds(self, curve: Curve, iterations: int) -> float:
        """The time of a solve that takes that many iterations, with the usual checks."""
        return self._run(curve.algorithm, curve.start, iterations).time

    def _run(self, algorithm: str, start: str, iterations: int, **options: Any) -> Progress:
        options |= {} if algorithm == "recentred" else {"start": start}
        return solve(self.form, algorithm=algorithm, eps=0, max_iters=iterations, **options)


def print_table(
    title: str, experiment: Experiment, curves: list[Curve], published: dict[str, str]
) -> None:
    rows = []
    for curve in curves:
        counts = curve.counts(experiment.thresholds)
        rows.append(
            [
                curve.algorithm,
                STARTS[curve.start],
                published.get(curve.algorithm, ""),
                " / ".join(str(count or f">{len(curve.values)}") for count in counts),
                " / ".join(f"{experiment.seconds(curve, n):.3f}" if n else "-" for n in counts),
            ]
        )
    goals = " / ".join(map("{} {}".format, MEASURES, experiment.thresholds))
    report.table(
        f"{title}: {goals} dB", ["algorithm", "x0", "paper", "iterations", "seconds"], rows
    )
    distance, value = experiment.certified
    report.note(f"The target is certified to {distance:.0f} dB in distance, {value:.0f} in value.")


def draw(model: str, curves: dict[str, list[Curve]]) -> Figure:
    """A row of axes for each resolution, and a column for each measure."""
    figure = Figure(figsize=(13, 3.8 * len(curves)), layout="constrained")
    grid = figure.subplots(len(curves), len(MEASURES), squeeze=False)
    algorithms = list(dict(RUNS))
    for axes, (size, runs) in zip(grid, curves.items(), strict=True):
        for column, (ax, threshold) in enumerate(zip(axes, THRESHOLDS[model], strict=True)):
            for run in runs:
                ax.semilogx(
                    np.arange(1, len(run.values) + 1),
                    run.values[:, column],
                    "-" if run.start == "argmin" else "--",
                    color=f"C{algorithms.index(run.algorithm)}",
                    label=f"{run.algorithm}, x0 = {STARTS[run.start]}",
                )
            ax.axhline(threshold, color="0.5", linewidth=0.8)
            ax.set(title=f"{model}, {size} resolution: {MEASURES[column]}", xlabel="iteration")
            ax.set(ylabel="dB", ylim=(threshold - MARGIN, None))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the paper's denoising experiments.")
    parser.add_argument("image", nargs="?", type=Path, help="the paper uses Kodak image 23")
    parser.add_argument("--iterations", type=int, default=2000, help="the most that a run takes")
    parser.add_argument("--sizes", nargs="+", choices=SHAPES, default=list(SHAPES))
    arguments = parser.parse_args()
    if arguments.iterations < 1:
        parser.error("--iterations must be at least 1.")
    try:
        clean = resized(to_grey(read_image(arguments.image)), SHAPES["high"])
    except ValueError as error:
        parser.error(str(error))
    report.machine()
    report.note("The paper's counts are for Kodak image 23, the parrots, with other noise.")
    for model in ALPHA:
        curves = {}
        for size in arguments.sizes:
            shape = SHAPES[size]
            z = resized(noisy(clean, NOISE), shape)
            experiment = Experiment(model, z, ALPHA[model] * shape[0] / SHAPES["low"][0])
            curves[size] = [experiment.curve(*run, arguments.iterations) for run in RUNS]
            signal = resized(clean, shape)
            snr = decibels(np.linalg.norm(signal) / np.linalg.norm(z - signal))
            title = f"{model}, {shape[1]} x {shape[0]} (SNR {snr:.1f} dB)"
            print_table(title, experiment, curves[size], PUBLISHED[model, size])
        save(draw(model, curves), f"paper_{model.lower()}")


if __name__ == "__main__":
    main()
