"""Sparse regression beside skglm: all of `prob.solve` against `fit`, on one thread.

skglm gets the loosest tolerance at which every objective is within 1e-6 of the best, and is
given its data in the order that it prefers. Each time is a median, with all kernels compiled.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from statistics import median

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from skglm import Lasso, SparseLogisticRegression
from threadpoolctl import threadpool_limits

import pedi_model
from benchmarks import applications, report

ACCURACY, REPEATS = 1e-6, 5
TOLERANCES = 10.0 ** -np.arange(2, 11)

Fit = Callable[[], np.ndarray]
"""Does the timed work. It gives a row for each weight: the coefficients, then the intercept."""


class Regression:
    """One data set with its weights, for both solvers."""

    def __init__(self, name: str, seed: int) -> None:
        self.is_logistic, self.seed = name == "logistic_lasso", seed
        data = {
            "text_lasso": applications.text_lasso_data,
            "logistic_lasso": applications.logistic_data,
        }
        self.X, self.y, weight = data.get(name, applications.lasso_data)(seed)
        self.weights = np.array([weight])
        if name == "path":
            self.weights = np.abs(self.y @ self.X).max() / self.y.size * np.logspace(0, -2, 50)

    def objectives(self, fits: np.ndarray) -> np.ndarray:
        w, scores = fits[:, :-1], (self.X @ fits[:, :-1].T + fits[:, -1]).T
        losses = (
            np.logaddexp(0, -self.y * scores) if self.is_logistic else (scores - self.y) ** 2 / 2
        )
        return losses.mean(axis=1) + self.weights * np.abs(w).sum(axis=1)

    def pedi(self) -> Fit:
        weight = cp.Parameter(nonneg=True) if self.weights.size > 1 else self.weights[0]
        if self.is_logistic:
            problem = applications.logistic_lasso(self.seed)
        else:
            problem = applications.lasso_of(self.X, self.y, weight)

        def fits() -> Iterator[np.ndarray]:
            for value in self.weights:
                for parameter in problem.parameters():
                    parameter.value = value
                problem.solve(solver=pedi_model.PEDI, threads=1)
                assert problem.status == cp.OPTIMAL
                w, *intercept = (variable.value for variable in problem.variables())
                yield np.append(w, intercept or 0.0)

        return lambda: np.array(list(fits()))

    def skglm(self, tol: float) -> Fit:
        if sp.issparse(self.X):
            X = sp.csc_matrix(self.X)
            X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
        else:
            X = np.asfortranarray(self.X)
        kind = SparseLogisticRegression if self.is_logistic else Lasso
        model = kind(alpha=self.weights[0], tol=tol, fit_intercept=self.is_logistic)

        def fit() -> np.ndarray:
            if self.weights.size == 1:
                return np.append(model.fit(X, self.y).coef_, model.intercept_)[None]
            return np.pad(model.path(X, self.y, self.weights)[1].T, [(0, 0), (0, 1)])

        return fit


def race(name: str, seed: int, timer: Callable[[], float]) -> list[str]:
    regression = Regression(name, seed)
    ours = regression.objectives(regression.pedi()())
    best = np.minimum(ours, regression.objectives(regression.skglm(TOLERANCES[-1])()))

    def error(values: np.ndarray) -> float:
        return float((values / best - 1).max())

    def seconds(fit: Fit) -> float:
        start = timer()
        fit()
        return timer() - start

    trials = ((tol, regression.objectives(regression.skglm(tol)())) for tol in TOLERANCES)
    tol, theirs = next(trial for trial in trials if error(trial[1]) <= ACCURACY)
    pairs = [(seconds(regression.pedi()), seconds(regression.skglm(tol))) for _ in range(REPEATS)]
    pedi, skglm = map(median, zip(*pairs, strict=True))
    times = [f"{pedi:.3g} s", f"{skglm:.3g} s", f"{pedi / skglm:.2f}"]
    return [name, *times, report.error(error(ours)), report.error(error(theirs)), f"{tol:.0e}"]


def main() -> None:
    names = ["lasso", "text_lasso", "logistic_lasso", "path"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cpu", action="store_true", help="count processor time, not wall time")
    given = parser.parse_args()
    if unknown := set(given.names) - set(names):
        parser.error(f"unknown name {unknown.pop()}; choose from {', '.join(names)}")
    timer = time.process_time if given.cpu else time.perf_counter
    report.machine()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = [race(name, given.seed, timer) for name in given.names or names]
    headings = [
        "model",
        "PEDI",
        "skglm",
        "PEDI / skglm",
        "PEDI's error",
        "skglm's error",
        "its tol",
    ]
    report.table("Sparse regression", headings, rows)


if __name__ == "__main__":
    main()
