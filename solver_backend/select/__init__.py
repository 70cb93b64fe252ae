"""Choosing the algorithm: by its name, or by estimated cost."""

from collections.abc import Callable

from ..methods.algorithm import Algorithm, Plan, Task
from ..methods.douglas_rachford import DouglasRachford
from ..methods.first_order.admm import Admm
from ..methods.first_order.baselines import DualForwardBackward, pdhgm
from ..methods.first_order.pedi import Pedi
from ..methods.first_order.pedi_momentum import PediMomentum
from ..methods.first_order.recentred import Recentred
from ..methods.first_order.sliding import Sliding
from ..methods.glasso import Glasso
from ..methods.newton import Newton
from ..methods.proximal_newton import ProximalNewton, Sequential
from ..methods.working_set import WorkingSet
from ..problem.form import Form
from ..settings import Settings
from .auto import Auto

ALGORITHMS: dict[str, Callable[[Task], Algorithm]] = {
    "pedi": Pedi,
    "pedi_momentum": PediMomentum,
    "recentred": Recentred,
    "sliding": Sliding,
    "newton": Newton,
    "proximal_newton": ProximalNewton,
    "sequential": Sequential,
    "glasso": Glasso,
    "working_set": WorkingSet,
    "admm": Admm,
    "douglas_rachford": DouglasRachford,
    "pdhgm": pdhgm,
    "dual_fb": DualForwardBackward,
}


def prepared(form: Form, settings: Settings) -> Form:
    """The form to run. A working set has no use for a proof of curvature that reads all columns."""
    G = form.G.without_dear_proof()
    if G is form.G or settings.algorithm not in ("auto", "proximal_newton", "working_set"):
        return form
    is_spared = ProximalNewton.suits(form) or WorkingSet.suits(form)
    return Form(G, form.blocks, starts=form.starts) if is_spared else form


def make_plan(task: Task) -> Plan:
    name = task.settings.algorithm
    return Auto(task) if name == "auto" else Plan(ALGORITHMS[name](task))


__all__ = ["make_plan", "prepared"]
