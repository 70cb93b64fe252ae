"""The primal function G."""

from .proximable import Proximable
from .quadratic import Quadratic
from .regions import BallRegion, BudgetRegion, L1Region, Region

__all__ = ["BallRegion", "BudgetRegion", "L1Region", "Proximable", "Quadratic", "Region"]
