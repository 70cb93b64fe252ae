"""Choosing the algorithm: by its name, or by estimated cost."""

from collections.abc import Callable, Hashable
from typing import Any

from ..methods.algorithm import Algorithm, Plan, Task
from ..methods.douglas_rachford import DouglasRachford
from ..methods.features import Features
from ..methods.first_order.admm import Admm
from ..methods.first_order.baselines import DualForwardBackward, pdhgm
from ..methods.first_order.pedi import Pedi
from ..methods.first_order.pedi_momentum import PediMomentum
from ..methods.first_order.recentred import Recentred
from ..methods.first_order.sliding import Sliding
from ..methods.glasso import Glasso
from ..methods.newton import Newton
from ..methods.pareto import Pareto
from ..methods.proximal_newton import ProximalNewton, Sequential
from ..methods.working_set import WorkingSet
from ..problem.form import Form
from ..settings import Settings
from .auto import Auto

METHODS: list[type[Algorithm]] = [
    Recentred, PediMomentum, Sliding, Admm, DouglasRachford, Newton, ProximalNewton, Sequential,
    Glasso, WorkingSet, Pedi,
]  # fmt: skip
"""Those that "auto" chooses among, with `Pareto`, which runs the others."""

ALGORITHMS: dict[str, Callable[[Task], Algorithm]] = {method.name: method for method in METHODS}
ALGORITHMS |= {"pdhgm": pdhgm, "dual_fb": DualForwardBackward}
TAKE_NORM_BOUNDS = ("newton", "douglas_rachford", "pedi", "pdhgm", "dual_fb")
"""The others meet a bound on norms by a search for the weight of their penalty."""


def features_of(
    form: Form, settings: Settings, target: float, workspace: dict[Hashable, Any]
) -> Features:
    """A working set has no use for a proof of curvature that reads all columns."""
    G = form.G.without_costly_proof()
    if G is not form.G and settings.algorithm in ("auto", "proximal_newton", "working_set"):
        spared = Features(Form(G, form.blocks, starts=form.starts), target, workspace)
        if ProximalNewton.estimate(spared) or WorkingSet.estimate(spared):
            return spared
    return Features(form, target, workspace)


def make_plan(task: Task) -> Plan:
    name = task.settings.algorithm
    if name == "auto":
        return Auto(task, [*METHODS, Pareto])
    if name not in TAKE_NORM_BOUNDS and Pareto.estimate(task.features):
        return Plan(Pareto(task), lambda: ALGORITHMS[name](task))
    return Plan(ALGORITHMS[name](task))


__all__ = ["features_of", "make_plan"]
