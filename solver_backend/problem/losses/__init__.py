"""Smooth losses. Each is a curved dual set, whose h is the conjugate of the loss."""

from ..sets.dual_set import Hessian, Loss
from .entropy import Entropy
from .exponential import Exponential
from .log_det import LogDet
from .log_sum_exp import LogSumExp
from .logarithm import Logarithm
from .logistic import Logistic
from .power import Power, Utility

__all__ = [
    "Entropy", "Exponential", "Hessian", "LogDet", "LogSumExp", "Logarithm", "Logistic", "Loss",
    "Power", "Utility",
]  # fmt: skip
