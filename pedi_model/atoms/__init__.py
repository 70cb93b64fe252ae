"""Affine atoms that CVXPY lacks. PEDI takes their products, and other solvers their matrices."""

from .convolve import convolve
from .fourier import fft
from .matrix_free import apply

__all__ = ["apply", "convolve", "fft"]
