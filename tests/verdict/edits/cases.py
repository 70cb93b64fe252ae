"""From a seed to an edited problem, and from that to a judged solve."""

import time
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import pedi_model  # noqa: F401

from .bases import BASES, pick
from .fatal import FATAL
from .harmless import HARMLESS
from .judge import Outcome, judge
from .model import Model
from .ties import tie

FATAL_SHARE, TIED_SHARE = 0.3, 0.25
TIME_OPTIONS = {"PEDI": "time_limit", "CLARABEL": "time_limit", "SCS": "time_limit_secs"}


@dataclass(frozen=True)
class Case:
    base: str
    edits: dict[str, str]  # The details of each, by its name.
    model: Model
    problem: cp.Problem
    way_back: dict[int, cp.Expression]

    def __str__(self):
        return " + ".join([self.base, *(f"{name}({how})" for name, how in self.edits.items())])


@dataclass(frozen=True)
class Attempt:
    seed: int
    description: str
    kinds: tuple[str, ...]  # The names of the base and the edits.
    outcome: Outcome
    reason: str
    iterations: int | None
    seconds: float

    def __str__(self):
        effort = f"{self.iterations or '-'} iterations, {self.seconds:.2f} s"
        return f"{self.seed:>6}  {self.description}: {self.outcome}: {self.reason} [{effort}]"


def case(seed, edited=True, bases=BASES):
    """A base model with one to three edits, of which at most one is fatal."""
    rng = np.random.default_rng(seed)
    write, model = pick(rng, bases), None
    while model is None:
        model = write(rng)
    chosen = [HARMLESS[k] for k in rng.choice(len(HARMLESS), rng.integers(1, 4), replace=False)]
    if rng.random() < FATAL_SHARE:
        chosen[rng.integers(len(chosen))] = pick(rng, FATAL)
    if np.random.default_rng([seed, 1]).random() < TIED_SHARE:
        chosen.append(tie)
    edits = {edit.__name__: edit(model, rng) for edit in chosen if edited}
    return Case(model.name or write.__name__, edits, model, *model.pose())


def attempt(seed, solver="PEDI", time_limit=10.0, edited=True, bases=BASES, **options):
    posed, iterations = case(seed, edited, bases), None
    options[TIME_OPTIONS[solver]] = time_limit
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            posed.problem.solve(solver=solver, **options)
    except cp.SolverError as error:
        verdict = Outcome.FAILED, str(error).split(". ")[0]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        verdict = Outcome.CRASH, repr(error)
    else:
        verdict, iterations = None, posed.problem.solver_stats.num_iters
    seconds = time.perf_counter() - start
    outcome, reason = verdict or judge(posed, posed.problem.status)
    kinds = (posed.base, *posed.edits)
    return Attempt(seed, str(posed), kinds, outcome, reason, iterations, seconds)
