"""The sets that the dual variable of a block ranges over."""

from .ball import Ball, RaggedBall, SpectralBall, lift_ball
from .cone import Cone
from .dual_set import Box, DualSet, Lifting
from .interval import Interval
from .section import Section
from .simplex import Simplex, Spectraplex

__all__ = [
    "Ball",
    "Box",
    "Cone",
    "DualSet",
    "Interval",
    "Lifting",
    "RaggedBall",
    "Section",
    "Simplex",
    "SpectralBall",
    "Spectraplex",
    "lift_ball",
]
