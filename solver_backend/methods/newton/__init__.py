"""The interior-point method, on the homogeneous self-dual embedding."""

from .method import Newton, data_changed
from .rays import rays_or_points

__all__ = ["Newton", "data_changed", "rays_or_points"]
