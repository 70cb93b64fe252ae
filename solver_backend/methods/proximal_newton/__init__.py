"""Newton's method on smooth losses, with kinks and bounds kept exact."""

from .method import ProximalNewton
from .sequential import Sequential

__all__ = ["ProximalNewton", "Sequential"]
