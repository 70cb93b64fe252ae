"""The speed suite: twelve CVXPY models, written the way a user would write them.

Each builder returns a fresh problem. The imaging models take the path of a photograph, or None for
one that comes with scikit-image.
"""

from collections.abc import Callable
from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from PIL import Image
from scipy.spatial import KDTree

from examples.images import noisy, read_image

NOISE = 0.116
TV_WEIGHT = 0.1


def photograph(path: Path | None, rows: int, cols: int, colour: bool = False) -> np.ndarray:
    """The photograph at the given size, with values in [0, 1]."""
    image = Image.fromarray(np.round(255 * read_image(path)).astype(np.uint8))
    resized = image.convert("RGB" if colour else "L").resize((cols, rows), Image.Resampling.BICUBIC)
    return np.asarray(resized) / 255


def neumann_gradient(rows: int, cols: int) -> tuple[sp.csr_array, sp.csr_array]:
    """Vertical and horizontal forward differences of a row-major image, zero at the far edge."""

    def forward(n: int) -> sp.dia_array:
        return sp.diags_array([np.r_[-np.ones(n - 1), 0.0], np.ones(n - 1)], offsets=[0, 1])

    return (
        sp.csr_array(sp.kron(forward(rows), sp.eye_array(cols))),
        sp.csr_array(sp.kron(sp.eye_array(rows), forward(cols))),
    )


def tv_denoise(image: Path | None, seed: int = 0, rows: int = 256, cols: int = 384) -> cp.Problem:
    z = noisy(photograph(image, rows, cols), NOISE, seed)
    x = cp.Variable(z.shape)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + TV_WEIGHT * cp.tv(x)))


def h1_denoise(
    image: Path | None, seed: int = 0, rows: int = 256, cols: int = 384, weight: float = 10
) -> cp.Problem:
    z = noisy(photograph(image, rows, cols), NOISE, seed).ravel()
    gradient = sp.vstack(neumann_gradient(rows, cols))
    x = cp.Variable(z.size)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + weight * cp.norm(gradient @ x)))


def colour_tv(image: Path | None, seed: int = 0, rows: int = 128, cols: int = 192) -> cp.Problem:
    z = noisy(photograph(image, rows, cols, colour=True), NOISE, seed)
    channels = [cp.Variable(z.shape[:2], bounds=[0, 1]) for _ in range(3)]
    fit = sum(cp.sum_squares(x - z[..., k]) for k, x in enumerate(channels))
    return cp.Problem(cp.Minimize(fit / 2 + 0.15 * cp.tv(*channels)))


def tv_in_noise_ball(
    image: Path | None, seed: int = 0, rows: int = 192, cols: int = 288
) -> cp.Problem:
    z = noisy(photograph(image, rows, cols), NOISE, seed)
    x = cp.Variable(z.shape)
    return cp.Problem(cp.Minimize(cp.tv(x)), [cp.norm(x - z, "fro") <= NOISE * np.sqrt(z.size)])


def tv_inpaint(image: Path | None, seed: int = 0, rows: int = 192, cols: int = 288) -> cp.Problem:
    z = photograph(image, rows, cols)
    known = (np.random.default_rng(seed).random(z.shape) < 0.3).astype(float)
    x = cp.Variable(z.shape)
    return cp.Problem(cp.Minimize(cp.tv(x)), [cp.multiply(known, x) == known * z])


def step_signal(seed: int = 0, n: int = 300_000) -> cp.Problem:
    levels = np.random.default_rng(seed).standard_normal(n // 1000)
    z = noisy(np.repeat(levels, 1000), 0.5, seed + 1)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + 10 * cp.tv(x)))


def trend_filter(seed: int = 0, n: int = 100_000) -> cp.Problem:
    knots = np.random.default_rng(seed).standard_normal(n // 500 + 1)
    z = noisy(np.interp(np.arange(n), 500 * np.arange(knots.size), knots), 0.3, seed + 1)
    x = cp.Variable(n)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + 200 * cp.norm1(cp.diff(x, 2))))


def convex_clustering(seed: int = 0, n: int = 2000, dim: int = 5, k: int = 8) -> cp.Problem:
    rng = np.random.default_rng(seed)
    points = 3 * rng.standard_normal((10, dim))[rng.integers(10, size=n)]
    points += rng.standard_normal((n, dim))
    heads = KDTree(points).query(points, k + 1)[1][:, 1:].ravel()
    tails = np.repeat(np.arange(n), k)
    x = cp.Variable((n, dim))
    fusion = cp.sum(cp.norm(x[tails] - x[heads], 2, axis=1))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - points) + 0.3 * fusion))


def group_elastic_net(seed: int = 0, m: int = 500, groups: int = 300, size: int = 10) -> cp.Problem:
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((m, groups * size)) / np.sqrt(m)
    truth = rng.standard_normal((groups, size)) * (rng.random((groups, 1)) < 0.05)
    target = noisy(features @ truth.ravel(), 0.05, seed + 1)
    w = cp.Variable(groups * size)
    penalty = sum(cp.norm(w[g * size : (g + 1) * size]) for g in range(groups))
    loss = cp.sum_squares(features @ w - target)
    return cp.Problem(cp.Minimize(loss + 0.05 * cp.sum_squares(w) + 0.5 * penalty))


def svm(seed: int = 0, m: int = 10_000, n: int = 100) -> cp.Problem:
    rng = np.random.default_rng(seed)
    features = rng.standard_normal((m, n))
    labels = np.sign(noisy(features @ rng.standard_normal(n) + 1, 3.0, seed + 1))
    w, intercept = cp.Variable(n), cp.Variable()
    hinge = cp.sum(cp.pos(1 - cp.multiply(labels, features @ w + intercept)))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(w) + hinge))


def portfolio(seed: int = 0, n: int = 10_000, k: int = 50) -> cp.Problem:
    rng = np.random.default_rng(seed)
    loadings = 0.03 * rng.standard_normal((n, k))
    variance = rng.uniform(0.01, 0.09, n)
    returns = rng.normal(0.05, 0.03, n)
    w, held = cp.Variable(n, nonneg=True), np.full(n, 1 / n)
    risk = cp.sum(cp.multiply(variance, cp.square(w)))
    gain = returns @ w - 5 * risk - 0.002 * cp.norm1(w - held)
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, cp.norm(loadings.T @ w) <= 0.01])


def low_rank_denoise(seed: int = 0, n: int = 150) -> cp.Problem:
    rng = np.random.default_rng(seed)
    z = noisy(rng.standard_normal((n, 4)) @ rng.standard_normal((4, n)), 0.5, seed + 1)
    x = cp.Variable((n, n))
    penalty = 10 * cp.normNuc(x) + 0.05 * cp.sum(cp.abs(x))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(x - z) + penalty))


_PICTURE = {"rows": 32, "cols": 48}

# Each builder, with a size that any solver finishes quickly.
WORKLOADS: dict[Callable[..., cp.Problem], dict[str, int]] = {
    **dict.fromkeys((tv_denoise, h1_denoise, colour_tv, tv_in_noise_ball, tv_inpaint), _PICTURE),
    step_signal: {"n": 3000},
    trend_filter: {"n": 1000},
    convex_clustering: {"n": 100},
    group_elastic_net: {"m": 50, "groups": 30},
    svm: {"m": 500, "n": 20},
    portfolio: {"n": 500, "k": 10},
    low_rank_denoise: {"n": 12},
}
