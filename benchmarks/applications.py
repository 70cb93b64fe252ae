"""Inverse problems and statistical fits, in plain CVXPY. Builders are as in `workloads`."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.linalg import dft, toeplitz
from scipy.signal import convolve2d, lfilter
from scipy.special import expit

from benchmarks.workloads import photograph
from examples.images import noisy


def shake(width: int = 9) -> np.ndarray:
    """A diagonal streak: a blur that is not separable."""
    i, j = np.indices((width, width)) - width // 2
    kernel = np.exp(-((i + 0.5 * j) ** 2) / 1.5 - (i**2 + j**2) / (width**2 / 4))
    return kernel / kernel.sum()


def convolution_matrix(kernel: np.ndarray, rows: int, cols: int) -> sp.csr_array:
    """`convolve2d(x, kernel, "same")` on a row-major image."""
    a, b = kernel.shape[0] // 2, kernel.shape[1] // 2
    return sp.csr_array(
        sum(
            weight * sp.kron(sp.eye_array(rows, k=a - i), sp.eye_array(cols, k=b - j))
            for (i, j), weight in np.ndenumerate(kernel)
        )
    )


def radon_matrix(n: int, angles: int) -> sp.csr_array:
    """Parallel beams through a row-major image. Each pixel is shared between two detectors."""
    i, j = np.indices((n, n)).reshape(2, -1) - (n - 1) / 2
    detectors, pixels, views = int(1.5 * n), np.arange(n * n), []
    for angle in np.linspace(0, np.pi, angles, endpoint=False):
        left, share = np.divmod(np.cos(angle) * i + np.sin(angle) * j + detectors / 2 - 0.5, 1)
        places = (np.r_[left, left + 1].astype(int), np.r_[pixels, pixels])
        views.append(sp.csr_array((np.r_[1 - share, share], places), shape=(detectors, n * n)))
    return sp.csr_array(sp.vstack(views))


def deblur(image: Path | None, seed: int = 0, rows: int = 128, cols: int = 192) -> cp.Problem:
    z = noisy(convolve2d(photograph(image, rows, cols), shake(), "same"), 0.01, seed)
    x = cp.Variable(z.shape)
    blurred = convolution_matrix(shake(), rows, cols) @ cp.vec(x, order="C")
    return cp.Problem(cp.Minimize(cp.sum_squares(blurred - z.ravel()) / 2 + 0.002 * cp.tv(x)))


def deblur_separable(
    image: Path | None, seed: int = 0, rows: int = 96, cols: int = 128
) -> cp.Problem:
    left, right = (toeplitz(np.exp(-(np.arange(n) ** 2) / 8) / 5.01) for n in (rows, cols))
    z = noisy(left @ photograph(image, rows, cols) @ right, 0.01, seed)
    x = cp.Variable(z.shape, bounds=[0, 1])
    return cp.Problem(cp.Minimize(cp.sum_squares(left @ x @ right - z) / 2 + 0.002 * cp.tv(x)))


def tomography(image: Path | None, seed: int = 0, n: int = 128, angles: int = 30) -> cp.Problem:
    beams = radon_matrix(n, angles)
    sinogram = noisy(beams @ photograph(image, n, n).ravel(), 0.5, seed)
    x = cp.Variable((n, n), nonneg=True)
    misfit = cp.sum_squares(beams @ cp.vec(x, order="C") - sinogram)
    return cp.Problem(cp.Minimize(misfit / 2 + 3 * cp.tv(x)))


def mri(image: Path | None, seed: int = 0, n: int = 64) -> cp.Problem:
    fourier, frequency = dft(n, scale="sqrtn"), np.abs(np.fft.fftfreq(n))
    lines = fourier[(frequency < 0.06) | (np.random.default_rng(seed).random(n) < 0.2)]
    z = noisy(lines @ photograph(image, n, n) @ fourier, 0.01, seed + 1)
    x = cp.Variable((n, n))
    return cp.Problem(cp.Minimize(cp.sum_squares(lines @ x @ fourier - z) / 2 + 0.005 * cp.tv(x)))


def tgv_denoise(image: Path | None, seed: int = 0, rows: int = 128, cols: int = 192) -> cp.Problem:
    z = noisy(photograph(image, rows, cols), 0.1, seed)
    x, p, q = cp.Variable(z.shape), *(cp.Variable((rows - 1, cols - 1)) for _ in range(2))

    def down(e: cp.Expression) -> cp.Expression:
        return e[1:, :-1] - e[:-1, :-1]

    def across(e: cp.Expression) -> cp.Expression:
        return e[:-1, 1:] - e[:-1, :-1]

    def lengths(*parts: cp.Expression) -> cp.Expression:
        return cp.sum(cp.norm(cp.vstack([cp.vec(part, order="F") for part in parts]), axis=0))

    first = lengths(down(x) - p, across(x) - q)
    second = lengths(down(p), across(q), (across(p) + down(q)) / np.sqrt(2))
    return cp.Problem(cp.Minimize(cp.sum_squares(x - z) / 2 + 0.08 * first + 0.16 * second))


def impulse_noise(
    image: Path | None, seed: int = 0, rows: int = 192, cols: int = 288
) -> cp.Problem:
    rng, z = np.random.default_rng(seed), photograph(image, rows, cols)
    z = np.where(rng.random(z.shape) < 0.2, rng.integers(2, size=z.shape), z)
    x = cp.Variable(z.shape)
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(x - z)) + 0.7 * cp.tv(x)))


def photon_counts(
    image: Path | None, seed: int = 0, rows: int = 128, cols: int = 192
) -> cp.Problem:
    counts = np.random.default_rng(seed).poisson(12 * photograph(image, rows, cols))
    x = cp.Variable(counts.shape, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.kl_div(counts, x)) + 0.4 * cp.tv(x)))


def spikes(seed: int = 0, n: int = 20_000) -> cp.Problem:
    rng, t = np.random.default_rng(seed), np.arange(200)
    response = np.exp(-t / 30) - np.exp(-t / 4)
    z = noisy(np.convolve(response, rng.random(n) < 0.01), 0.1, seed + 1)
    x = cp.Variable(n, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(response, x) - z) / 2 + cp.sum(x)))


def dense_data(seed: int, m: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Features whose neighbours correlate at 0.6, and a signal that forty of them make."""
    rng = np.random.default_rng(seed)
    features = lfilter([0.8], [1, -0.6], rng.standard_normal((m, n)))
    return features, features[:, rng.choice(n, 40, replace=False)] @ rng.standard_normal(40)


def text_data(seed: int, m: int, n: int) -> tuple[sp.csr_array, np.ndarray]:
    """Documents of unit length with Zipf's word counts, and a signal in the commoner words."""
    rng, chances = np.random.default_rng(seed), 1 / np.arange(10, n + 10)
    places = (np.repeat(np.arange(m), 60), rng.choice(n, 60 * m, p=chances / chances.sum()))
    counts = sp.csr_array((np.ones(60 * m), places), shape=(m, n))
    features = sp.csr_array(counts / np.sqrt((counts**2).sum(axis=1))[:, None])
    effects = 10 * rng.standard_normal(2000) * (rng.random(2000) < 0.2)
    return features, features[:, :2000] @ effects


def lasso_data(seed: int = 0, m: int = 500, n: int = 10_000) -> tuple:
    features, signal = dense_data(seed, m, n)
    target = noisy(signal, 1.0, seed + 1)
    return features, target, np.abs(features.T @ target).max() / m / 30


def text_lasso_data(seed: int = 0, m: int = 20_000, n: int = 50_000) -> tuple:
    features, signal = text_data(seed, m, n)
    target = noisy(signal, 1.0, seed + 1)
    return features, target, np.abs(features.T @ target).max() / m / 100


def logistic_data(seed: int = 0, m: int = 2000, n: int = 1000) -> tuple:
    features, signal = dense_data(seed, m, n)
    labels = np.where(np.random.default_rng(seed + 1).random(m) < expit(signal), 1.0, -1.0)
    return features, labels, np.abs(features.T @ labels).max() / m / 60


def lasso_of(features: np.ndarray, target: np.ndarray, weight: float | cp.Parameter) -> cp.Problem:
    w = cp.Variable(features.shape[1])
    loss = cp.sum_squares(features @ w - target) / (2 * target.size)
    return cp.Problem(cp.Minimize(loss + weight * cp.norm1(w)))


def lasso(seed: int = 0, **shape: int) -> cp.Problem:
    return lasso_of(*lasso_data(seed, **shape))


def text_lasso(seed: int = 0, **shape: int) -> cp.Problem:
    return lasso_of(*text_lasso_data(seed, **shape))


def logistic_lasso(seed: int = 0, **shape: int) -> cp.Problem:
    features, labels, weight = logistic_data(seed, **shape)
    w, intercept = cp.Variable(features.shape[1]), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(labels, features @ w + intercept))) / labels.size
    return cp.Problem(cp.Minimize(loss + weight * cp.norm1(w)))


def poisson_regression(seed: int = 0, m: int = 20_000, n: int = 100) -> cp.Problem:
    features, signal = dense_data(seed, m, n)
    counts = np.random.default_rng(seed + 1).poisson(np.exp(signal / 8))
    w, intercept = cp.Variable(n), cp.Variable()
    score = features @ w + intercept
    return cp.Problem(cp.Minimize(cp.sum(cp.exp(score)) - counts @ score + cp.sum_squares(w)))


def quantile_lasso(seed: int = 0, m: int = 3000, n: int = 300) -> cp.Problem:
    features, signal = dense_data(seed, m, n)
    w, intercept = cp.Variable(n), cp.Variable()
    error = signal + np.random.default_rng(seed + 1).standard_t(2, m) - features @ w - intercept
    loss = cp.sum(cp.maximum(0.8 * error, -0.2 * error)) / m
    return cp.Problem(cp.Minimize(loss + 0.02 * cp.norm1(w)))


def robust_pca(seed: int = 0, m: int = 200, n: int = 120) -> cp.Problem:
    rng = np.random.default_rng(seed)
    z = noisy(rng.standard_normal((m, 5)) @ rng.standard_normal((5, n)), 0.01, seed + 1)
    z += 10 * rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.05)
    low, sparse = cp.Variable((m, n)), cp.Variable((m, n))
    cost = cp.normNuc(low) + cp.sum(cp.abs(sparse)) / np.sqrt(m)
    return cp.Problem(cp.Minimize(cost), [low + sparse == z])


def graphical_lasso(seed: int = 0, n: int = 100) -> cp.Problem:
    covariance = np.cov(dense_data(seed, 3 * n, n)[0].T)
    precision = cp.Variable((n, n), symmetric=True)
    penalty = cp.sum(cp.abs(cp.multiply(1 - np.eye(n), precision)))
    fit = cp.trace(covariance @ precision) - cp.log_det(precision)
    return cp.Problem(cp.Minimize(fit + 0.1 * penalty))


def dense_portfolio(seed: int = 0, n: int = 2000) -> cp.Problem:
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((2500, 8)) @ rng.normal(2e-3, 3e-3, (8, n))
    returns = noisy(factors, 0.015, seed + 1)
    w = cp.Variable(n)
    risk = cp.quad_form(w, cp.psd_wrap(np.cov(returns.T)))
    gain = returns.mean(axis=0) @ w - 20 * risk
    return cp.Problem(cp.Maximize(gain), [cp.sum(w) == 1, w >= 0, w <= 0.02])


_PICTURE = {"rows": 16, "cols": 24}

# Each builder, with a size that any solver finishes quickly.
INVERSE_PROBLEMS = {
    deblur: _PICTURE,
    deblur_separable: _PICTURE,
    tomography: {"n": 16, "angles": 8},
    mri: {"n": 12},
    tgv_denoise: _PICTURE,
    impulse_noise: _PICTURE,
    spikes: {"n": 500},
}
SMOOTH_LOSSES = {
    photon_counts: _PICTURE,
    logistic_lasso: {"m": 200, "n": 60},
    poisson_regression: {"m": 300, "n": 50},
    graphical_lasso: {"n": 40},
}
FITS = {
    lasso: {"m": 100, "n": 1000},
    text_lasso: {"m": 500, "n": 2000},
    quantile_lasso: {"m": 200, "n": 50},
    robust_pca: {"m": 20, "n": 12},
    dense_portfolio: {"n": 300},
}
