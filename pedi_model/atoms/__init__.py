"""Affine atoms that CVXPY lacks. PEDI takes their products, and other solvers their matrices."""

from .convolve import convolve

__all__ = ["convolve"]
