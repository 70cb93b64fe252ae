"""From a seed to an edited problem, and from that to a judged solve."""

import time
import warnings
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import pedi_model  # noqa: F401

from .bases import BASES, pick
from .copies import copies
from .coupling import coupling_row
from .fatal import FATAL
from .harmless import HARMLESS, inactive_bound, repeated_row, rescaled_row, shift
from .judge import DEFAULT_EPS, Outcome, judge
from .large import LARGE_BASES
from .model import Model
from .parameters import solved_before
from .reference import solve_with_clarabel
from .rounding import ten_digits, unitary_basis
from .scaling import inactive_cost, shrunk_rows, tiny_rows
from .sharing import copied_atom, shared_atom

FATAL_SHARE, COUPLED_SHARE = 0.3, 0.25
# Edits that rewrite the base before the others, in this order, and the share of cases with each.
# They draw from a stream of their own, so adding one leaves the rest of each seed's case as it was.
REWRITES = {
    inactive_cost: 0.08,
    ten_digits: 0.08,
    unitary_basis: 0.08,
    shrunk_rows: 0.05,
    tiny_rows: 0.04,
    copied_atom: 0.03,
    shared_atom: 0.1,
    copies: 0.1,
}
RESOLVED_SHARE, LARGE_RESOLVED_SHARE = 0.06, 0.3
# After these a grid is still a grid, and so can be solved in tiles.
GRID_EDITS = [inactive_bound, repeated_row, rescaled_row, shrunk_rows, shift]
TIME_OPTIONS = {"PEDI": "time_limit", "CLARABEL": "time_limit", "SCS": "time_limit_secs"}
DEFAULT_TOLERANCES = {"PEDI": DEFAULT_EPS, "CLARABEL": DEFAULT_EPS, "SCS": 1e-5}
CLARABEL_GAPS = {cp.OPTIMAL: 1e-8, cp.OPTIMAL_INACCURATE: 5e-5}


@dataclass(frozen=True)
class Case:
    base: str
    edits: dict[str, str]  # The details of each, by its name.
    model: Model
    problem: cp.Problem
    way_back: dict[int, cp.Expression]

    @property
    def kinds(self):
        return (self.base, *self.edits)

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


def _draw_apart(seed, bases):
    """The draws that need no model: a large base or None, the rewrites, and the last edits."""
    rng = np.random.default_rng([seed, 2])
    k = np.searchsorted(np.cumsum([*LARGE_BASES.values()]), rng.random())
    large = [*LARGE_BASES, None][k] if bases is BASES else None
    is_resolved = rng.random() < (LARGE_RESOLVED_SHARE if large else RESOLVED_SHARE)
    rewrites = [edit for edit, share in REWRITES.items() if rng.random() < share]
    return large, rewrites, [solved_before] * is_resolved


def case(seed, edited=True, bases=BASES, rewritten=True):
    """A base model, some rewrites, and one to three edits of which at most one is fatal.

    Without `rewritten` there is no large base, no rewrite and no earlier solve.
    """
    rng, own_rng = np.random.default_rng(seed), np.random.default_rng([seed, 3])
    large, rewrites, last = _draw_apart(seed, bases) if rewritten else (None, [], [])
    write, model = large or pick(rng, bases), None
    while model is None:
        model = write(rng)
    harmless = GRID_EDITS if model.stays_a_grid else HARMLESS
    chosen = [harmless[k] for k in rng.choice(len(harmless), rng.integers(1, 4), replace=False)]
    if model.stays_a_grid:
        rewrites = []
    else:
        if rng.random() < FATAL_SHARE:
            chosen[rng.integers(len(chosen))] = pick(rng, FATAL)
        if np.random.default_rng([seed, 1]).random() < COUPLED_SHARE:
            chosen.append(coupling_row)
    edits = {
        edit.__name__: edit(model, stream)
        for group, stream in [(rewrites, own_rng), (chosen, rng), (last, own_rng)]
        for edit in group
        if edited
    }
    return Case(model.name or write.__name__, edits, model, *model.pose())


def has_kind(seed, names):
    """Whether the case has a base or an edit of one of these names. It is built only if need be."""
    large, rewrites, last = _draw_apart(seed, BASES)
    drawn = {f.__name__ for f in [large or pick(np.random.default_rng(seed), BASES), *last]}
    if drawn & {*names}:
        return True
    absent = {*BASES, *LARGE_BASES, *REWRITES, solved_before} - {*rewrites, *GRID_EDITS}
    return bool({*names} - {f.__name__ for f in absent} and {*names} & {*case(seed).kinds})


def _local_client(exits):
    from distributed import Client, LocalCluster

    network = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    workers = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "silence_logs": 60}
    cluster = exits.enter_context(LocalCluster(**network, **workers))
    return exits.enter_context(Client(cluster, set_as_default=False))


def _solve(posed, solver, options):
    """Solve, and return the error that the solver allows its objective if that is not relative."""
    problem, model = posed.problem, posed.model
    if solver == "CLARABEL":  # Its gap is absolute below 1, and leaves out the residuals.
        residuals, _ = solve_with_clarabel(problem, **options)
        gap = CLARABEL_GAPS.get(problem.status, 0.0) * max(1.0, abs(model.value))
        return gap + min(residuals, 1000 * gap)
    with ExitStack() as exits:
        if model.needs_cluster and solver == "PEDI":
            options = options | {"client": _local_client(exits)}
        if model.earlier:
            true_values = [(parameter, parameter.value) for parameter, _ in model.earlier]
            for parameter, value in model.earlier:
                parameter.value = value
            with suppress(cp.SolverError):  # Nothing is known of the answer to these data.
                limit = TIME_OPTIONS[solver]
                problem.solve(solver=solver, **options | {limit: options[limit] / 5})
            for parameter, value in true_values:
                parameter.value = value
        problem.solve(solver=solver, warm_start=True, **options)
    return None


def attempt(
    seed, solver="PEDI", time_limit=10.0, edited=True, bases=BASES, rewritten=True, **options
):
    return attempt_case(case(seed, edited, bases, rewritten), seed, solver, time_limit, **options)


def attempt_case(posed, seed, solver="PEDI", time_limit=10.0, **options):
    options[TIME_OPTIONS[solver]], iterations = time_limit, None
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"):
            allowed = _solve(posed, solver, options)
    except cp.SolverError as error:
        verdict = Outcome.FAILED, str(error).split(". ")[0]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        verdict = Outcome.CRASH, repr(error)
    else:
        verdict, iterations = None, posed.problem.solver_stats.num_iters
    seconds = time.perf_counter() - start
    eps = options.get("eps") or DEFAULT_TOLERANCES[solver]
    outcome, reason = verdict or judge(posed, posed.problem.status, eps, allowed)
    return Attempt(seed, str(posed), posed.kinds, outcome, reason, iterations, seconds)
