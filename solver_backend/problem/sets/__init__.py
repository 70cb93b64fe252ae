"""The sets that the dual variable of a block ranges over."""

from .ball import Ball, RaggedBall, SpectralBall, lift_ball
from .cone import Cone
from .curved_ball import CurvedBall
from .dual_set import Box, DualSet, Lifting
from .interval import Interval
from .nonsymmetric import ExponentialCone, PowerCone
from .norm_cone import NormCone
from .section import Section
from .simplex import Simplex, Spectraplex

__all__ = [
    "Ball",
    "Box",
    "Cone",
    "CurvedBall",
    "DualSet",
    "ExponentialCone",
    "Interval",
    "Lifting",
    "NormCone",
    "PowerCone",
    "RaggedBall",
    "Section",
    "Simplex",
    "SpectralBall",
    "Spectraplex",
    "lift_ball",
]
