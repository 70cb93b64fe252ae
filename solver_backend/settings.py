"""The options of a solve, with their defaults, ranges and other solvers' names for them."""

import difflib
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from math import inf
from numbers import Real
from typing import Any

from .result import Progress

DEFAULT_EPS = 1e-6
ALGORITHMS = (
    "auto",
    "pedi",
    "pedi_momentum",
    "recentred",
    "sliding",
    "newton",
    "proximal_newton",
    "sequential",
    "glasso",
    "working_set",
    "admm",
    "douglas_rachford",
    "pdhgm",
    "dual_fb",
)
STEP_RULES = {"pedi": ("general", "soc"), "pdhgm": ("paper", "adaptive")}

_TOLERANCES = "eps_abs eps_rel abstol reltol feastol tol_gap_abs tol_gap_rel tol_feas"
ALIASES = dict.fromkeys(_TOLERANCES.split(), "eps") | {
    "max_iter": "max_iters",
    "time_limit_secs": "time_limit",
    "max_threads": "threads",
}
# Other solvers' tolerances for giving up. PEDI's rays and inaccurate answers have fixed ones.
IGNORED = """eps_infeas eps_prim_inf eps_dual_inf abstol_inacc reltol_inacc feastol_inacc
tol_infeas_abs tol_infeas_rel tol_ktratio reduced_tol_gap_abs reduced_tol_gap_rel reduced_tol_feas
reduced_tol_infeas_abs reduced_tol_infeas_rel reduced_tol_ktratio use_quad_obj""".split()  # noqa: SIM905
# How other solvers are tuned. Libraries pass these to whichever solver they are given.
TUNING = """polish polishing polish_refine_iter adaptive_rho adaptive_rho_interval
adaptive_rho_tolerance adaptive_rho_fraction rho sigma alpha delta scaling scaled_termination
check_termination linsys_solver warm_starting use_indirect linear_solver gpu mkl normalize scale
adaptive_scale rho_x acceleration_lookback acceleration_interval nitref max_step_fraction
min_switch_step_length min_terminate_step_length linesearch_backtrack_step direct_kkt_solver
direct_solve_method presolve_enable equilibrate_enable equilibrate_max_iter equilibrate_min_scaling
equilibrate_max_scaling static_regularization_enable static_regularization_constant
static_regularization_proportional dynamic_regularization_enable dynamic_regularization_eps
dynamic_regularization_delta iterative_refinement_enable iterative_refinement_reltol
iterative_refinement_abstol iterative_refinement_max_iter iterative_refinement_stop_ratio
chordal_decomposition_enable accept_unknown""".split()  # noqa: SIM905
_USED_BY = {
    "step_rule": ("pedi", "pdhgm"),
    "zeta": ("pedi",),
    "theta": ("pedi",),
    "gamma": ("pedi", "pdhgm", "dual_fb"),
    "start": ("pedi", "pdhgm", "dual_fb"),
}


@dataclass(frozen=True)
class Settings:
    """The manual's page on options describes each of these."""

    algorithm: str = "auto"
    eps: float | None = None
    max_iters: int = 100_000
    time_limit: float = inf
    threads: int | None = None
    client: Any = None
    callback: Callable[[Progress], bool | None] | None = None
    check_every: int | None = None
    verbose: bool = False
    progress: bool = False
    step_rule: str | None = None
    zeta: float | None = None
    theta: float | None = None
    gamma: float | None = None
    start: str | None = None

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> "Settings":
        """Check the options. Of several names for one limit, the strictest value counts."""
        known = [field.name for field in fields(cls)]
        chosen: dict[str, Any] = {}
        for given, value in options.items():
            name = ALIASES.get(given, given)
            if name in IGNORED or name in TUNING:
                continue
            if name not in known:
                raise ValueError(_unknown(given, [*known, "warm_start"]))
            if value is None or (value == 0 and given in ALIASES and name != "max_iters"):
                continue  # To the other solvers, zero switches a tolerance or a limit off.
            value = _checked(given, name, value)
            chosen[name] = min(value, chosen[name]) if name in chosen else value
        settings = cls(**chosen)
        for name, algorithms in _USED_BY.items():
            if name in chosen and settings.algorithm not in algorithms:
                raise ValueError(
                    f"The option {name!r} has no effect on algorithm={settings.algorithm!r}. "
                    f"Leave it out, or set algorithm to one of {algorithms}."
                )
        if settings.step_rule is not None:
            _one_of("step_rule", settings.step_rule, STEP_RULES[settings.algorithm])
        if unused := [name for name in options if name in TUNING]:
            note = f"These options tune other solvers, and do nothing in PEDI: {', '.join(unused)}."
            logging.getLogger("pedi").info(note)
            if settings.verbose:
                print(note)
        return settings


def _unknown(given: str, options: list[str]) -> str:
    near = difflib.get_close_matches(given, [*options, *ALIASES], 1)
    remedy = f"Did you mean {ALIASES.get(near[0], near[0])!r}?" if near else "Leave it out."
    return f"PEDI has no option {given!r}. {remedy} The options are {', '.join(options)}."


def _checked(given: str, name: str, value: Any) -> Any:
    number = value if isinstance(value, Real) and not isinstance(value, bool) else float("nan")
    match name:
        case "algorithm":
            return _one_of(name, value, ALGORITHMS)
        case "start":
            return _one_of(name, value, ("zero", "argmin"))
        case "callback":
            is_valid, wanted = callable(value), "a function of one argument"
        case "client":
            is_valid = hasattr(value, "scatter") and not getattr(value, "asynchronous", True)
            is_valid = is_valid and value.status not in ("closing", "closed")
            wanted = "a dask.distributed.Client that is open, and not asynchronous"
        case "max_iters" | "threads" | "check_every":
            least = 0 if name == "max_iters" else 1
            is_valid = least <= float(number) < inf and float(number).is_integer()
            value, wanted = int(value) if is_valid else value, f"a whole number of at least {least}"
        case "eps":
            is_valid, wanted = 0 <= float(number) < 1, "a number with 0 <= eps < 1"
        case "time_limit":
            is_valid, wanted = float(number) > 0, "a positive number of seconds"
        case "zeta" | "theta" | "gamma":
            is_valid, wanted = 0 < float(number) < inf, "a positive number"
        case "verbose" | "progress":
            is_valid, wanted = value in (False, True), "True or False"
        case _:
            return value
    if not is_valid:
        raise ValueError(f"The option {given} must be {wanted}, not {value!r}.")
    return value


def _one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, choices))}.")
    return value
