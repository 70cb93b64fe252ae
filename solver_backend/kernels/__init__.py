"""Numba loops over plain arrays. Each is compiled on first use and cached on disk."""
