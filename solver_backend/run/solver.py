"""The entry point of the backend."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from .. import memory
from ..arrays import Array
from ..certificate.certificate import Certificate
from ..clock import Clock
from ..estimate import Estimate
from ..kernels.threads import using_threads
from ..methods.features import BYTES_PER_ENTRY
from ..methods.first_order.fused import FusedSweep
from ..methods.pareto import Pareto
from ..problem.dualisation import dualise
from ..problem.form import Form, Point
from ..result import Progress, Result, Status
from ..select import make_plan
from ..select.auto import Auto
from ..settings import Settings
from .driver import Driver
from .reporting import Listeners
from .tiled import solve_in_tiles, tiled_algorithm

PROOFS = (Status.INFEASIBLE, Status.UNBOUNDED)
NO_DECREMENT = (
    "Newton's decrement was too costly to finish, so the gap is an estimate and no bound. "
    "If columns of the data nearly cancel, the objective may be farther from the optimum."
)


def solve(form: Form, *, warm_start: Result | None = None, **options: Any) -> Result:
    """Solve `form`, with the same options as `prob.solve(solver="PEDI")`.

    `warm_start` is the result of an earlier solve of a form with the same layout. The new solve
    starts from its point and reuses its norms and orderings where the matrices are unchanged.
    """
    settings = Settings.parse(options)
    return solve_on_clock(form, settings, Clock(settings.time_limit), warm_start)


def plan(form: Form) -> tuple[str, str, str, dict[str, Estimate]]:
    """The algorithm and the kernel that a solve with no options starts with, the reason, and the
    estimate of each method that applies."""
    dual, settings = dualise(form), Settings()
    with np.errstate(all="ignore"):
        if name := tiled_algorithm(form, settings):
            return name, FusedSweep.name, "a large grid is solved in place, with no factors", {}
        driver = Driver(dual.form if dual else form, settings, Clock(np.inf))
        if driver.keeps_start:
            return *driver.source, "the starting point is already optimal", {}
        auto = make_plan(driver.task)
    assert isinstance(auto, Auto)
    prefix = "least squares over balls is solved through its dual, where " if dual else ""
    reason = prefix + auto.estimates[type(auto.current)].reason
    estimates = {method.name: one for method, one in auto.estimates.items()}
    if isinstance(auto.current, Pareto):
        return *plan(auto.current.penalised())[:2], reason, estimates
    return auto.current.name, auto.current.kernel, reason, estimates


def solve_on_clock(
    form: Form,
    settings: Settings,
    clock: Clock,
    earlier: Result | None,
    sign: float = 1.0,
    audit: Callable[[Array], float] | None = None,
) -> Result:
    """`solve`, for a caller whose set-up counts towards the time limit.

    The objective is reported times `sign`, which is -1 if the caller maximises. `audit` gives
    the relative error of an x in the caller's own problem, which counts as a primal residual.
    """
    if earlier is not None and not isinstance(earlier, Result):
        raise ValueError("warm_start must be None or the Result of an earlier solve.")
    earlier = earlier if earlier and form.has_layout_of(earlier.form) else None
    start = _last_point(earlier) if earlier else None
    if result := solve_in_tiles(form, settings, clock, start, sign):
        return result
    need = BYTES_PER_ENTRY * (form.size + form.rows)
    memory.require(need, "The solve", "Split the problem, or use a machine with more memory.")
    memory.keep_freed_pages()
    form, workspace = (form.reusing(earlier.form), earlier._workspace) if earlier else (form, {})
    start = _adapted(form, start) if start else None

    with using_threads(settings.threads), np.errstate(all="ignore"), ExitStack() as exits:
        dual = dualise(form) if settings.algorithm not in ("newton", "douglas_rachford") else None
        listeners = Listeners(settings, form.describe, exits)

        def invert(point: Point) -> Array:
            return dual.invert(point) if dual else point.x

        def progress(iteration: int, algorithm: str, now: Certificate) -> Progress:
            x, objective = invert(now.point), -now.objective if dual else now.objective
            errors = (now.gap, now.primal_residual, now.dual_residual)
            return Progress(
                iteration, clock.elapsed, algorithm, sign * objective, *errors, x.copy()
            )

        if dual and start:
            start = dual.apply(start.x)
        audited = None if audit is None else lambda point: audit(invert(point))
        driver = Driver(dual.form if dual else form, settings, clock, start, workspace, audited)
        status, answer = driver.run(lambda *state: listeners.tell(lambda: progress(*state)))
        algorithm, kernel = driver.source
        final = vars(progress(driver.iteration, algorithm, answer))
        result = Result(
            **final,
            y=[] if dual else answer.point.y,
            status=status,
            kernel=kernel,
            form=form,
            gap_is_bound=answer.gap_is_bound and status not in PROOFS,
            _workspace=workspace,
        )
        if answer.has_decrement is False and status not in PROOFS:
            listeners.note(NO_DECREMENT)
        listeners.finish(result)
        return result


def _last_point(earlier: Result) -> Point | None:
    """That of an earlier solve, unless it is a ray or has diverged."""
    is_point = earlier.status in (Status.OPTIMAL, Status.OPTIMAL_INACCURATE, Status.USER_LIMIT)
    is_finite = all(np.isfinite(part).all() for part in (earlier.x, *earlier.y))
    return Point(earlier.x, earlier.y) if is_point and is_finite else None


def _adapted(form: Form, earlier: Point) -> Point | None:
    """The earlier point, moved into the sets as they are now."""
    if not all(block.set.has_projection for block in form.blocks):
        return None
    duals = [block.set.project(y, 0.0) for block, y in zip(form.blocks, earlier.y, strict=True)]
    return Point(earlier.x.copy(), duals)
