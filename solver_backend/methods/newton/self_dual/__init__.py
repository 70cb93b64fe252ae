"""Path following on the homogeneous self-dual embedding, for problems that are small."""

from .method import SelfDual, farkas_rays, goes_on, is_small

__all__ = ["SelfDual", "farkas_rays", "goes_on", "is_small"]
