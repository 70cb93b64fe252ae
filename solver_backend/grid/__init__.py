"""Total variation on a grid, held with no matrix and no index, in one tile or in many."""

from .problem import Difference, Grid, Norm, Plane

__all__ = ["Difference", "Grid", "Norm", "Plane"]
