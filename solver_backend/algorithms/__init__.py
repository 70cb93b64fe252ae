"""The algorithms. Each is a state and a step; the driver decides when to stop."""

from collections.abc import Callable

from .algorithm import Algorithm, Task
from .auto import Auto
from .baselines import DualForwardBackward, pdhgm
from .newton import Newton
from .pedi import Pedi
from .recentred import Recentred

ALGORITHMS: dict[str, Callable[[Task], Algorithm]] = {
    "auto": Auto,
    "pedi": Pedi,
    "recentred": Recentred,
    "newton": Newton,
    "pdhgm": pdhgm,
    "dual_fb": DualForwardBackward,
}

__all__ = ["ALGORITHMS", "Algorithm", "Task"]
