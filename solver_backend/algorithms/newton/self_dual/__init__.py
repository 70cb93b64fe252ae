"""Path following on the homogeneous self-dual embedding, for problems that are small."""

from .method import SelfDual, farkas_rays, is_small

__all__ = ["SelfDual", "farkas_rays", "is_small"]
