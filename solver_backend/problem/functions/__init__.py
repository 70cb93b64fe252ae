"""The primal function G."""

from .coupling import Coupling
from .function import Descent, Function
from .proximable import Proximable
from .quadratic import Quadratic
from .regions import BallRegion, BudgetRegion, L1Region, Region
from .separable import Flat, Separable

__all__ = [
    "BallRegion",
    "BudgetRegion",
    "Coupling",
    "Descent",
    "Flat",
    "Function",
    "L1Region",
    "Proximable",
    "Quadratic",
    "Region",
    "Separable",
]
