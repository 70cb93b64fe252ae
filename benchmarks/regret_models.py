"""The models of the regret benchmark: every suite, and twenty models at four scales each.

At scale k a swept model has about k times the data that it has at scale 1.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import isqrt
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from benchmarks import applications, everyday_models, gallery, public_sets, suites, workloads
from benchmarks.everyday_models import assorted, held_out
from benchmarks.everyday_models import gallery as everyday

SCALES = (1, 10, 100, 1000)


class Case(NamedTuple):
    suite: str
    model: str
    build: Callable[[], cp.Problem]
    scale: int | None = None
    is_geometric: bool = False


def matrix_completion(m: int, n: int) -> cp.Problem:
    rng, X = np.random.default_rng(0), cp.Variable((m, n))
    Z = rng.standard_normal((m, 2)) @ rng.standard_normal((2, n)) + rng.normal(0, 0.1, (m, n))
    misfit = cp.sum_squares(cp.multiply(rng.random((m, n)) < 0.5, X - Z))
    return cp.Problem(cp.Minimize(misfit + 0.3 * np.sqrt(m) * cp.normNuc(X)))


def square_root_lasso(m: int, n: int) -> cp.Problem:
    rng, w = np.random.default_rng(0), cp.Variable(n)
    X = rng.standard_normal((m, n))
    y = X[:, :5] @ rng.normal(0, 3, 5) + rng.standard_normal(m)
    return cp.Problem(cp.Minimize(cp.norm(X @ w - y) + np.sqrt(np.log(n)) * cp.norm1(w)))


# Each builder, with its sizes at scale 1. They all grow by the same factor.
SWEPT: dict[str, tuple[Callable[..., cp.Problem], dict[str, int]]] = {
    "denoising": (partial(workloads.tv_denoise, None), {"rows": 12, "cols": 16}),
    "deblurring": (partial(applications.deblur_separable, None), {"rows": 4, "cols": 5}),
    "inpainting_tv": (partial(workloads.tv_inpaint, None), {"rows": 6, "cols": 8}),
    "poisson_denoising": (partial(applications.photon_counts, None), {"rows": 8, "cols": 10}),
    "trend_filtering": (workloads.trend_filter, {"n": 200}),
    "deconvolution": (applications.spikes, {"n": 100}),
    "clustering": (workloads.convex_clustering, {"n": 12}),
    "sparse_logistic": (applications.logistic_lasso, {"m": 60, "n": 40}),
    "square_root_lasso": (square_root_lasso, {"m": 20, "n": 60}),
    "huber_regression": (assorted.huber_fit, {"m": 200, "n": 10}),
    "quantile_regression": (held_out.quantile_fit, {"m": 300, "n": 5}),
    "support_vectors": (workloads.svm, {"m": 200, "n": 5}),
    "factor_portfolio": (partial(workloads.portfolio, k=10), {"n": 50}),
    "dense_lp": (everyday.linear_program, {"m": 40, "n": 15}),
    "transport_lp": (everyday.transport, {"m": 5, "n": 7}),
    "control_qp": (held_out.masses, {"horizon": 3}),
    "robust_socp": (everyday.robust_program, {"n": 5, "cones": 4}),
    "max_cut_sdp": (lambda entries: assorted.max_cut(n=isqrt(entries)), {"entries": 16}),
    "entropy": (assorted.maximum_entropy, {"n": 20}),
    "matrix_completion": (matrix_completion, {"m": 6, "n": 5}),
}


def cases(public: Path | None = None) -> Iterator[Case]:
    """`public` is a folder of the problems that `benchmarks.public` reads."""
    for suite, names in suites.SUITES.items():
        yield from (Case(suite, name, partial(suites.build, name)) for name in names)
    for suite, builders in everyday_models.SUITES.items():
        yield from (Case(suite, build.__name__, build) for build in builders)
    for build in gallery.GALLERY:
        seeded = partial(_seeded, build)
        yield Case("cones", build.__name__, seeded, is_geometric=build in gallery.GEOMETRIC)
    for path in sorted([*public.rglob("*.mat"), *public.rglob("*.cbf.gz")]) if public else []:
        yield Case("public", path.name.split(".")[0], partial(public_sets.load, path))
    for name, (build, sizes) in SWEPT.items():
        for scale in SCALES:
            grown = {key: round(size * scale ** (1 / len(sizes))) for key, size in sizes.items()}
            yield Case("swept", name, partial(build, **grown), scale)


def _seeded(build: Callable[[np.random.Generator], cp.Problem]) -> cp.Problem:
    return build(np.random.default_rng(0))
