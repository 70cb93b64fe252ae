"""What rules make of a problem. Each term says how it merges, and what it adds to the form."""

from .builder import Builder
from .constraints import (
    Equalities,
    ExponentialCones,
    Inequalities,
    LinearConstraints,
    NormBound,
    OneNormBalls,
    PowerCones,
    RotatedCones,
    SecondOrderCones,
    SemidefiniteCones,
)
from .model import Model
from .penalties import Functions, HuberNorms, Maxima, interval, norms
from .smooth import LinearCost, QuadraticForm, Smooth, Squares
from .term import Cost, DualMap, Duals, Term, scattered

__all__ = [
    "Builder", "Cost", "DualMap", "Duals", "Equalities", "ExponentialCones", "Functions",
    "HuberNorms", "Inequalities", "LinearConstraints", "LinearCost", "Maxima", "Model", "NormBound",
    "OneNormBalls", "PowerCones", "QuadraticForm", "RotatedCones", "SecondOrderCones",
    "SemidefiniteCones", "Smooth", "Squares", "Term", "interval", "norms", "scattered",
]  # fmt: skip
