"""Solving a large problem through small ones, on the columns or the rows that matter."""

from .method import WorkingSet

__all__ = ["WorkingSet"]
