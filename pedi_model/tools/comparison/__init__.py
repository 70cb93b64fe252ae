"""Solve one problem with several solvers, and set the results side by side."""

from .api import compare
from .row import Row
from .table import Comparison

__all__ = ["Comparison", "Row", "compare"]
