"""Everyday models, side by side with Clarabel, SCS and ECOS, and a cvxportfolio back-test.

Each time is a median of whole calls of `solve`, with the kernels loaded. A model with parameters
is timed on re-solves, each after a move of a few percent. Any other is built afresh each time.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from statistics import geometric_mean, median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import pedi_model
from benchmarks import report
from benchmarks.bench import CORRECT, RIVALS
from benchmarks.everyday_models import SUITES

Timer = Callable[[], float]
REPEATS, ENOUGH = 9, 1.5  # The most solves to time, and the seconds after which to stop.
LIMITS = {"CLARABEL": {"time_limit": 60}, "SCS": {"time_limit_secs": 20}}


class Timing(NamedTuple):
    seconds: float
    status: str
    value: float
    """That of the first solve, which every solver makes on the same numbers."""
    note: str = ""

    def agrees_with(self, other: "Timing") -> bool:
        return self.status == other.status and np.isclose(self.value, other.value, CORRECT, 1e-8)


def nudge(problem: cp.Problem, rng: np.random.Generator) -> None:
    for parameter in problem.parameters():
        parameter.value = parameter.value * (1 + 0.03 * rng.standard_normal(parameter.shape))


def measure(build: Callable[[], cp.Problem], solver: str, timer: Timer) -> Timing:
    problem, rng, times = build(), np.random.default_rng(1), list[float]()
    is_ours, outcomes = solver == pedi_model.PEDI, []
    while len(times) <= REPEATS and sum(times[is_ours:]) < ENOUGH:
        if problem.parameters():
            nudge(problem, rng)
        elif times:
            problem = build()
        start = timer()
        try:
            problem.solve(solver=solver, **LIMITS.get(solver, {}))
        except cp.SolverError:
            return Timing(np.inf, "failed", np.nan)
        times.append(timer() - start)
        outcomes.append((problem.status, problem.value))
    stats = problem.solver_stats
    note = f"{stats.num_iters} of {stats.extra_stats['algorithm']}" if is_ours else ""
    status = next((status for status, _ in outcomes if status != outcomes[0][0]), outcomes[0][0])
    return Timing(median(times[1:] or times), status, outcomes[0][1], note)


def race(suite: str, builders: list[Callable], rivals: list[str], timer: Timer) -> None:
    rows, gains = [], []
    for build in builders:
        ours, *theirs = (measure(build, solver, timer) for solver in [pedi_model.PEDI, *rivals])
        times = [one.seconds for one in theirs if one.agrees_with(ours)]
        gains += [min(times) / ours.seconds] if times else []
        cells = [
            f"{1e3 * one.seconds:.1f}"
            + ("" if one.agrees_with(ours) else f" ({_fault(one, ours)})")
            for one in (ours, *theirs)
        ]
        gain = report.ratio(gains[-1], 1) if times else "-"
        rows.append([build.__name__, ours.status, ours.note, *cells, gain])
    headings = ["model", "status", "iterations", "PEDI", *rivals, "speed-up"]
    report.table(f"{suite}, in milliseconds", headings, rows)
    if gains:
        mean, least = (report.ratio(gain, 1) for gain in (geometric_mean(gains), min(gains)))
        report.note(
            f"Over the fastest rival that agrees: a geometric mean of {mean}, and {least} at least."
        )


def _fault(theirs: Timing, ours: Timing) -> str:
    if theirs.status != ours.status:
        return theirs.status
    return f"off by {abs(theirs.value - ours.value) / (abs(ours.value) or 1.0):.0e}"


def back_test(solver: str, horizon: int, timer: Timer, n: int = 30, days: int = 60) -> Timing:
    """Daily trading with costs, on a market with one factor."""
    import cvxportfolio as cvx
    import pandas as pd

    rng, dates = (
        np.random.default_rng(0),
        pd.bdate_range("2020-01-01", periods=300 + days, tz="UTC"),
    )
    moves = rng.normal(4e-4, 0.01, (dates.size, 1)) + rng.normal(0, 0.015, (dates.size, n))
    returns = pd.DataFrame(moves, dates, [f"asset {k}" for k in range(n)])
    prices, volumes = (
        100 * (1 + returns).cumprod(),
        0 * returns + rng.lognormal(17, 0.3, moves.shape),
    )
    with TemporaryDirectory() as folder:
        market = cvx.UserProvidedMarketData(
            returns.assign(USDOLLAR=1e-4), volumes, prices, base_location=folder,
            min_history=pd.Timedelta(0),
        )  # fmt: skip
        policy = cvx.MultiPeriodOptimization(
            cvx.ReturnsForecast() - 5 * cvx.FullCovariance() - cvx.StocksTransactionCost()
            - cvx.StocksHoldingCost(),
            [cvx.LeverageLimit(3)], planning_horizon=horizon, solver=solver, fallback_solver=None,
        )  # fmt: skip
        simulator = cvx.StockMarketSimulator(market_data=market, base_location=folder)
        start = timer()
        result = simulator.backtest(policy, dates[300])
        return Timing(timer() - start, "optimal", result.final_value)


def race_back_tests(timer: Timer) -> None:
    rows = []
    for horizon in (1, 3):
        back_test(pedi_model.PEDI, horizon, timer, days=5)  # This loads the kernels.
        ours, theirs = (back_test(one, horizon, timer) for one in (pedi_model.PEDI, "CLARABEL"))
        cells = [f"{one.seconds:.2f} s, ending at {one.value:,.0f}" for one in (ours, theirs)]
        rows.append([horizon, *cells, report.ratio(theirs.seconds, ours.seconds)])
    report.table("back_test", ["periods planned", "PEDI", "CLARABEL", "speed-up"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help=f"models, or any of {', '.join(SUITES)} and back_test")
    add("--rivals", nargs="*", default=list(RIVALS), help="default: %(default)s")
    add("--cpu", action="store_true", help="count processor time, for a busy machine")
    given = parser.parse_args()
    known = {*SUITES, "back_test", *(one.__name__ for suite in SUITES.values() for one in suite)}
    names, timer = set(given.names) or known, time.process_time if given.cpu else time.perf_counter
    if names - known:
        parser.error(f"unknown name {min(names - known)}; choose from {', '.join(sorted(known))}")
    warnings.simplefilter("ignore")
    report.machine()
    for suite, builders in SUITES.items():
        if chosen := [one for one in builders if {suite, one.__name__} & names]:
            race(suite, chosen, given.rivals, timer)
    if "back_test" in names:
        race_back_tests(timer)


if __name__ == "__main__":
    main()
