"""The passes from the terms of a problem to those of the form, in the order that they run."""

from .bounds import Bounds
from .definitions import Definitions
from .interface import ModelPoint, Pass
from .merging import Merging
from .regions import Balls, Simplices
from .units import Units
from .whitening import Whitening

PASSES: list[type[Pass]] = [Merging, Definitions, Units, Whitening, Bounds, Simplices, Balls]

__all__ = ["PASSES", "ModelPoint", "Pass"]
