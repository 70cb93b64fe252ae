"""Solve one problem with several solvers, and set the results side by side."""

from pedi_model.comparison.api import compare
from pedi_model.comparison.row import Row
from pedi_model.comparison.table import Comparison

__all__ = ["Comparison", "Row", "compare"]
