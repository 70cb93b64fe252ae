"""The models of the speed suites, by name."""

from inspect import signature
from pathlib import Path

import cvxpy as cp

from benchmarks.applications import FITS, INVERSE_PROBLEMS, SMOOTH_LOSSES
from benchmarks.reported import REPORTED
from benchmarks.workloads import WORKLOADS

_SUITES = {
    "workloads": WORKLOADS,
    "inverse": INVERSE_PROBLEMS,
    "losses": SMOOTH_LOSSES,
    "fits": FITS,
    "reported": REPORTED,
}
SUITES = {suite: [builder.__name__ for builder in models] for suite, models in _SUITES.items()}
MODELS = {
    builder.__name__: (builder, small)
    for models in _SUITES.values()
    for builder, small in models.items()
}


def build(name: str, image: Path | None = None, small: bool = False) -> cp.Problem:
    """The named model, at its full size or its warm-up size."""
    builder, sizes = MODELS[name]
    picture = [image] if "image" in signature(builder).parameters else []
    return builder(*picture, **(sizes if small else {}))
