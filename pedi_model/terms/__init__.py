"""What rules make of a problem. Each term says how it merges, and what it adds to the form."""

from solver_backend.arrays import repeated

from .builder import Builder
from .constraints import (
    Equalities,
    Inequalities,
    LinearConstraints,
    OneNormBalls,
    RotatedCones,
    SecondOrderCones,
    SemidefiniteCones,
)
from .losses import Losses
from .model import Model
from .nonsymmetric import ExponentialCones, PowerCones
from .norm_bounds import NormBound
from .penalties import HuberNorms, LargestEigenvalues, Maxima, NuclearNorms, interval, norms
from .smooth import LinearCost, QuadraticForm, Smooth, Squares
from .term import Cost, DualMap, Duals, Term, scattered

__all__ = [
    "Builder", "Cost", "DualMap", "Duals", "Equalities", "ExponentialCones", "HuberNorms",
    "Inequalities", "LargestEigenvalues", "LinearConstraints", "LinearCost", "Losses", "Maxima",
    "Model", "NormBound", "NuclearNorms", "OneNormBalls", "PowerCones", "QuadraticForm",
    "RotatedCones", "SecondOrderCones", "SemidefiniteCones", "Smooth", "Squares", "Term",
    "interval", "norms", "repeated", "scattered",
]  # fmt: skip
