"""Path following on the form, with the cones eliminated."""

from .method import Newton

__all__ = ["Newton"]
