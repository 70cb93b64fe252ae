"""The algorithms. Each is a state and a step; the driver decides when to stop."""

from collections.abc import Callable

from .algorithm import Algorithm, Plan, Task
from .auto import Auto
from .baselines import DualForwardBackward, pdhgm
from .newton import Newton
from .pedi import Pedi
from .pedi_momentum import PediMomentum
from .proximal_newton import ProximalNewton
from .recentred import Recentred

ALGORITHMS: dict[str, Callable[[Task], Algorithm]] = {
    "pedi": Pedi,
    "pedi_momentum": PediMomentum,
    "recentred": Recentred,
    "newton": Newton,
    "proximal_newton": ProximalNewton,
    "pdhgm": pdhgm,
    "dual_fb": DualForwardBackward,
}


def make_plan(task: Task) -> Plan:
    name = task.settings.algorithm
    return Auto(task) if name == "auto" else Plan(ALGORITHMS[name](task))


__all__ = ["Algorithm", "Task", "make_plan"]
