"""What a solve reports, along the way and at the end."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from .arrays import Array
from .problem.form import Form


class Status(StrEnum):
    """How a solve ended. All but `STALLED` are CVXPY's statuses of the same name."""

    OPTIMAL = "optimal"
    """The gap and the residuals are at most `eps`."""
    OPTIMAL_INACCURATE = "optimal_inaccurate"
    """Progress stopped short of `eps`, at 1e-4 or better."""
    INFEASIBLE = "infeasible"
    """`y` is a checked Farkas ray."""
    UNBOUNDED = "unbounded"
    """There is a feasible point, and `x` is a checked ray along which the objective falls."""
    USER_LIMIT = "user_limit"
    """`max_iters`, `time_limit` or the callback stopped the solve at its last iterate."""
    STALLED = "stalled"
    """Progress stopped with neither a solution nor a proof that there is none."""


@dataclass(frozen=True)
class Progress:
    """The state of a solve at one check. The gap and the residuals are relative."""

    iteration: int
    time: float
    """Seconds since the solve began."""
    algorithm: str
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    x: Array = field(repr=False)


@dataclass(frozen=True)
class Ending(Progress):
    """The state of a solve at its end, where there is no form to make a `Result` of."""

    status: Status
    kernel: str
    gap_is_bound: bool


@dataclass(frozen=True)
class Result(Progress):
    """The answer, with the certificate's measurements of it."""

    y: list[Array] = field(repr=False)
    """The dual variable of each block."""
    status: Status
    kernel: str
    """The sweep or the factorisation that did the work."""
    form: Form = field(repr=False)
    gap_is_bound: bool = field(default=False, kw_only=True)
    """Whether both points are feasible, so that `gap` bounds the error in the objective. If not,
    the residuals are a backward error, and the gap is an estimate."""
    _workspace: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)
