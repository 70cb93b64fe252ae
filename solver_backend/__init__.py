"""PEDI's numerical backend, usable without CVXPY.

It solves  min over x of G(x) + the sum over blocks of max over y in Y of <K x + c, y>.
"""

from .cones import Orthant, Product, SecondOrder, Semidefinite
from .problem.block import Block
from .problem.form import Form
from .problem.functions import Proximable, Quadratic
from .problem.sets import (
    Ball,
    Cone,
    ExponentialCone,
    Interval,
    PowerCone,
    Section,
    Simplex,
    SpectralBall,
    Spectraplex,
    lift_ball,
)
from .result import Progress, Result, Status
from .run.denoising import denoise_tv
from .run.reporting import History
from .run.solver import solve

__all__ = [
    "Ball",
    "Block",
    "Cone",
    "ExponentialCone",
    "Form",
    "History",
    "Interval",
    "Orthant",
    "PowerCone",
    "Product",
    "Progress",
    "Proximable",
    "Quadratic",
    "Result",
    "SecondOrder",
    "Section",
    "Semidefinite",
    "Simplex",
    "SpectralBall",
    "Spectraplex",
    "Status",
    "denoise_tv",
    "lift_ball",
    "solve",
]
