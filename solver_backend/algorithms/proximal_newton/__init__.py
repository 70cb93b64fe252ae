"""Newton's method on smooth losses, with kinks and bounds kept exact."""

from .method import ProximalNewton

__all__ = ["ProximalNewton"]
