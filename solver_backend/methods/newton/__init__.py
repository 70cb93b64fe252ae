"""The interior-point method, on the homogeneous self-dual embedding."""

from .method import Newton, data_changed
from .rays import farkas_rays

__all__ = ["Newton", "data_changed", "farkas_rays"]
