"""Whether an interior dual iterate pays on many cones, in counts of iterations.

The variants of the first-order step are in plain NumPy, since the solver keeps none of them.
"""

from math import sqrt

import numpy as np
import scipy.sparse as sp

from benchmarks import report
from benchmarks.bench import Bench
from benchmarks.workloads import NOISE, neumann_gradient, photograph
from examples.images import noisy
from solver_backend import Ball, Block, Form, History, Interval, Quadratic, solve

WEIGHTS = (0.03, 0.1, 0.3)
LIMIT = 1500
VARIANTS = {
    "Barrier off": {},
    "Barrier on, at 0.01 of the gap": {"share": 0.01},
    "Barrier on, at 0.1 of the gap": {"share": 0.1},
    "Barrier on, at 0.5 of the gap": {"share": 0.5},
    "Step along y times 0.3": {"stretch": 0.3},
    "The same, and all steps times 1.3": {"stretch": 0.3, "boost": 1.3},
    "Step along y times 1.5": {"stretch": 1.5},
    "Step along y times 3": {"stretch": 3.0},
}


def barrier(bench: Bench) -> None:
    shape = (8, 12) if bench.small else (64, 96)
    z = noisy(photograph(bench.image, *shape), NOISE).ravel()
    K = sp.csr_array(sp.vstack(neumann_gradient(*shape)))
    report.table(
        "Iterations of TV denoising at {} x {}, by weight".format(*shape),
        ["dual step", *map(str, WEIGHTS)],
        (
            [name, *(_iterations(z, K, alpha, **options) or "-" for alpha in WEIGHTS)]
            for name, options in VARIANTS.items()
        ),
    )
    second = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(z.size - 2, z.size))
    blocks = {f"TV at {alpha}": Block(K, Ball(2, z.size, alpha)) for alpha in WEIGHTS}
    blocks["Trend filter at 50"] = Block(second, Interval(z.size - 2, -50.0, 50.0))
    report.table(
        "Iterations of `newton` to the gap that 1000 of `pedi` reach, and in all",
        ["model", "to that gap", "in all"],
        ([name, *_head_start(z, block)] for name, block in blocks.items()),
    )


def _iterations(z: np.ndarray, K: sp.csr_array, alpha: float, **options: float) -> int | None:
    """The steps of `recentred` to a gap of 1e-6, with the dual step that `options` describe."""
    x = x_bar = z
    y, rho, gap = np.zeros((2, z.size)), 1.0, alpha * np.hypot(*(K @ z).reshape(2, -1)).sum()
    for iteration in range(1, LIMIT + 1):
        sigma, theta = options.get("boost", 1.0) * 0.99 * rho / 8, 1 / sqrt(1 + 0.9 / rho)
        step = sigma * (K @ x_bar).reshape(2, -1)
        if "stretch" in options:
            new_y = _stretched(y, step, alpha, options["stretch"])
        else:
            new_y = _interior(y + step, alpha, sigma * options.get("share", 0.0) * gap / z.size)
        y = y + 1.7 * (new_y - y)
        new_x = (rho * x + z - K.T @ y.ravel()) / (rho + 1)
        x_bar, x, rho = new_x + theta * (new_x - x), x + 1.7 * (new_x - x), rho / theta
        value = np.sum((new_x - z) ** 2) / 2 + alpha * np.hypot(*(K @ new_x).reshape(2, -1)).sum()
        Kty = K.T @ new_y.ravel()
        gap = value - Kty @ (z - Kty / 2)
        if gap <= 1e-6 * value:
            return iteration
    return None


def _interior(v: np.ndarray, alpha: float, mu: float) -> np.ndarray:
    """The prox of -mu log(alpha - |y|), which is the projection if mu = 0."""
    size = np.hypot(*v) + 1e-300
    return v * (alpha + size - np.sqrt((alpha - size) ** 2 + 4 * mu)).clip(0) / (2 * size)


def _stretched(y: np.ndarray, step: np.ndarray, alpha: float, stretch: float) -> np.ndarray:
    """The projected step in a metric with the axes of the barrier's Hessian.

    Its length along y goes from 1 to `stretch` as that Hessian turns from round to radial.
    """
    size = np.hypot(*y) + 1e-300
    unit, factor = y / size, 1 + (stretch - 1) * np.minimum(2 * size**2 / (alpha**2 + size**2), 1)
    along = (unit * step).sum(axis=0)
    across, multiplier = step - along * unit, np.zeros(size.size)
    for _ in range(6):  # Newton's method on 1 / |y| = 1 / alpha.
        a, b = (size + factor * along) / (1 + factor * multiplier), across / (1 + multiplier)
        square = (b * b).sum(axis=0)
        slope = a * a * factor / (1 + factor * multiplier) + square / (1 + multiplier) + 1e-300
        square += a * a
        multiplier = (multiplier + (np.sqrt(square) / alpha - 1) * square / slope).clip(0)
    return _interior(a * unit + b, alpha, 0.0)


def _head_start(z: np.ndarray, block: Block) -> tuple[int, int]:
    """An estimate of what a warm start from the paper's central iterate would save `newton`."""
    form = Form(Quadratic(z.size, weight=1.0, centre=z), [block])
    gap = solve(form, algorithm="pedi", start="argmin", max_iters=1000).gap
    history = History()
    total = solve(form, algorithm="newton", eps=1e-6, check_every=1, callback=history).iteration
    return next((r["iteration"] for r in history.records if r["gap"] <= gap), total), total
