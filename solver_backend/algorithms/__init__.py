"""The algorithms. Each is a state and a step; the driver decides when to stop."""

from collections.abc import Callable

from ..problem.form import Form
from ..settings import Settings
from .admm import Admm
from .algorithm import Algorithm, Plan, Task
from .auto import Auto
from .baselines import DualForwardBackward, pdhgm
from .evening import evened
from .glasso import Glasso
from .newton import Newton
from .pedi import Pedi
from .pedi_momentum import PediMomentum
from .proximal_newton import ProximalNewton, Sequential
from .recentred import Recentred
from .sliding import Sliding
from .working_set import WorkingSet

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
    "pdhgm": pdhgm,
    "dual_fb": DualForwardBackward,
}


def prepared(form: Form, settings: Settings) -> Form:
    """The form to run. A working set has no use for a proof of curvature that reads all columns."""
    form = evened(form) if settings.algorithm == "auto" else form
    G = form.G.without_dear_proof()
    if G is form.G or settings.algorithm not in ("auto", "proximal_newton", "working_set"):
        return form
    is_spared = ProximalNewton.suits(form) or WorkingSet.suits(form)
    return Form(G, form.blocks, starts=form.starts) if is_spared else form


def make_plan(task: Task) -> Plan:
    name = task.settings.algorithm
    return Auto(task) if name == "auto" else Plan(ALGORITHMS[name](task))


__all__ = ["Algorithm", "Task", "make_plan", "prepared"]
