"""The passes from the terms of a problem to those of the form, in the order that they run."""

from .bounds import Bounds
from .interface import Pass, Point
from .merging import Merging
from .names import Names
from .regions import Balls, Simplices
from .units import Units
from .whitening import Whitening

PASSES: list[type[Pass]] = [Merging, Names, Units, Whitening, Bounds, Simplices, Balls]

__all__ = ["PASSES", "Pass", "Point"]
