"""What a comparison records of one run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    """One solver's run. A field that the run did not produce is None.

    Attributes:
        solver: The solver's name, and any options that were paired with it.
        status: CVXPY's status, or "not_installed", "failed", "timed_out" or "out_of_memory".
        reason: Why there is no answer.
        tolerance: The tolerance asked for, in a comparison over `tolerances`.
        objective: The model's objective at the answer.
        violation: The largest violation of a constraint or of a variable's sign or bounds.
        relative_violation: The same, each over the largest entry of its sides or of the answer.
        objective_error: The relative difference from the best answer's objective.
        distance: The relative distance, in the 2-norm, from the best answer.
        iterations: The solver's own count.
        compile_time: Seconds spent turning the model into the solver's form.
        solve_time: The rest of `total_time`.
        total_time: The wall time of `problem.solve`, in seconds.
        peak_memory: The peak resident memory of the solver's process, in bytes.
        extra_stats: The solver's `solver_stats.extra_stats`.
        point: The entries of all the variables, as one vector.
    """

    solver: str
    status: str
    reason: str | None = None
    tolerance: float | None = None
    objective: float | None = None
    violation: float | None = None
    relative_violation: float | None = None
    objective_error: float | None = None
    distance: float | None = None
    iterations: int | None = None
    compile_time: float | None = None
    solve_time: float | None = None
    total_time: float | None = None
    peak_memory: int | None = None
    extra_stats: Any = field(default=None, repr=False, compare=False)
    point: np.ndarray | None = field(default=None, repr=False, compare=False)
